"""`emuwatch review label`, `missed` and `withdraw`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.listing import plain
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from emuwatch.store.labels import Label

subcommands = typer.Typer()

Note = Annotated[str, typer.Option(help="Kept with the label, and shown in the report.")]


class Verdict(StrEnum):
    TRUE = "true"
    FALSE = "false"
    ARTEFACT = "artefact"


@subcommands.command()
def label(
    alarm: Annotated[str, typer.Argument(help="An id from `emuwatch review alarms`.")],
    verdict: Verdict,
    onset: Annotated[str | None, typer.Option(help="The true onset, from the video-EEG.")] = None,
    end: Annotated[str | None, typer.Option(help="The true end.")] = None,
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Mark an alarm true, false or artefact. A later label replaces it, and both are kept."""
    from emuwatch.store.labels import label_alarm

    reviewer = Reviewer(user, timezone)
    onset_at = None if onset is None else reviewer.moment("--onset", onset)
    offset_at = None if end is None else reviewer.moment("--end", end)
    with reviewer.database() as connection:
        given = label_alarm(
            connection,
            alarm,
            verdict.value,
            user=reviewer.user,
            note=note,
            onset_at=onset_at,
            offset_at=offset_at,
        )
        reviewer.audit(connection, "label", given.admission, alarm_id=alarm, verdict=given.verdict)
    _announce(reviewer, given, f"Labelled the {given.kind} alarm {verdict}")


@subcommands.command()
def missed(
    admission: Admission,
    onset: Annotated[str, typer.Option(help="Such as '2026-03-01 22:30:05'.")],
    end: Annotated[str, typer.Option(help="Likewise.")],
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Add a seizure that raised no alarm."""
    from emuwatch.store.labels import add_missed_seizure

    reviewer = Reviewer(user, timezone)
    span = reviewer.moment("--onset", onset), reviewer.moment("--end", end)
    with reviewer.database() as connection:
        given = add_missed_seizure(connection, admission, *span, user=reviewer.user, note=note)
        reviewer.audit(connection, "add_missed_seizure", admission, event_id=given.event_id)
    _announce(reviewer, given, f"Added the seizure {given.event_id}")


@subcommands.command()
def withdraw(
    event: Annotated[str, typer.Argument(help="An id from `emuwatch review labels`.")],
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Take back a label, or a seizure that was added."""
    from emuwatch.store.labels import withdraw_label

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        given = withdraw_label(connection, event, user=reviewer.user, note=note)
        reviewer.audit(connection, "withdraw_label", given.admission, event_id=event)
    _announce(reviewer, given, "Withdrew the label")


def _announce(reviewer: Reviewer, given: "Label", done: str) -> None:
    """Say that it is stored, then pass it to the live calibration."""
    from emuwatch.review.calibration import label_event

    onset, end = (plain(at.astimezone(reviewer.zone)) for at in (given.onset_at, given.offset_at))
    typer.echo(plain(f"{done}, from {onset} to {end} {reviewer.zone}."))
    if (command := label_event(given)) is None:
        return
    if reviewer.settings.kafka is None:
        typer.echo("EMUWATCH_KAFKA is not set, so no live calibration has been told.")
        return
    try:
        reply = entry_points.operation("command")(reviewer.settings, command)
        if not reply.accepted:
            raise InputError(reply.detail)
    except InputError as error:
        warning = f"warning: the label is stored, but may not have reached the calibration: {error}"
        typer.echo(plain(warning), err=True)
    else:
        typer.echo(plain(f"The ward answered: {reply.detail}"))
