"""`emuwatch drill`."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.listing import plain
from emuwatch.cli.ward_commands import Bed, User, send, signed_by, tell
from emuwatch.errors import InputError
from emuwatch.messages.kinds import AlarmKind

if TYPE_CHECKING:
    from emuwatch.messages.envelope import Payload
    from emuwatch.messages.ward import Alarm

commands = typer.Typer()


@commands.command()
def drill(
    bed: Bed,
    kind: Annotated[str, typer.Option(help="Which alarm to rehearse.")] = AlarmKind.ASYSTOLE.value,
    wait: Annotated[
        bool,
        typer.Option("--wait", help="Show each page, and who answers. Exit 1 if nobody does."),
    ] = False,
    user: User = None,
) -> None:
    """Send a marked test alarm through a bed's real escalation. It pages even in shadow mode."""
    from emuwatch.messages.commands import StartDrill

    if kind not in list(AlarmKind):
        raise InputError(f"no alarm is called {kind!r}; choose from {', '.join(AlarmKind)}")
    command = StartDrill(**signed_by(user), bed=bed, kind=AlarmKind(kind))
    if not wait:
        tell(send(command))
        return
    reply = send(command, follow=(progress := _Progress()).hear)
    if not reply.accepted:
        raise InputError(reply.detail)
    raise typer.Exit(0 if progress.answered else 1)


class _Progress:
    """Prints what becomes of the drill that the reply names."""

    def __init__(self) -> None:
        self.answered = False
        self._alarm_id: str | None = None
        self._said: set[str] = set()

    def hear(self, message: "Payload") -> bool:
        """Whether it is over. The first message is the reply."""
        from emuwatch.messages.commands import Reply
        from emuwatch.messages.ward import Alarm, Delivery

        if isinstance(message, Reply) and self._alarm_id is None:
            self._alarm_id = message.alarm_id
            if message.accepted:
                typer.echo(message.detail)
            return not message.accepted
        if isinstance(message, Delivery) and message.alarm_id == self._alarm_id:
            outcome = "ok" if message.delivered else "FAILED"
            what = f"{message.recipient}, by {message.route}: {outcome} ({message.occasion})"
            self._say(message.at, what, once=message.delivery_id)
        if isinstance(message, Alarm) and message.alarm_id == self._alarm_id:
            return self._note(message)
        return False

    def _note(self, alarm: "Alarm") -> bool:
        for name, revision in alarm.declined.items():
            self._say(None, f"{name} cannot attend", once=f"{name} {revision}")
        if (at := alarm.acknowledged_at) is not None:
            self.answered, after_s = True, at - (alarm.announced_at or at)
            self._say(at, f"acknowledged by {alarm.acknowledged_by} after {after_s:.0f} s")
        elif not alarm.open:
            self._say(None, "NOBODY acknowledged, and the drill is over")
        return self.answered or not alarm.open

    def _say(self, at: float | None, what: str, once: str = "") -> None:
        if once not in self._said:
            self._said.add(once)
            when = datetime.now(UTC) if at is None else datetime.fromtimestamp(at, UTC)
            typer.echo(f"{when.astimezone():%H:%M:%S} {plain(what)}")
