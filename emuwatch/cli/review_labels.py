"""`emuwatch review label`, `withdraw`, and the commands that change a seizure's record."""

from collections.abc import Callable
from datetime import datetime
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.listing import plain
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError
from emuwatch.messages.kinds import Concern, kinds_about

if TYPE_CHECKING:
    from emuwatch.messages.commands import LabelEvent
    from emuwatch.store.queries.seizures import Saved

subcommands = typer.Typer()

Note = Annotated[str, typer.Option(help="Kept with the label, and shown in the report.")]
SeizureId = Annotated[str, typer.Argument(help="An id from `emuwatch review seizures`.")]
Onset = Annotated[str | None, typer.Option(help="The true onset, from the video-EEG.")]
End = Annotated[str | None, typer.Option(help="The true end.")]
Type = Annotated[str | None, typer.Option(help="SzCORE's code, such as sz_foc_ia or sz_foc_f2b.")]
Vigilance = Annotated[str | None, typer.Option(help="awake or asleep.")]


class Verdict(StrEnum):
    TRUE = "true"
    FALSE = "false"
    ARTEFACT = "artefact"


@subcommands.command()
def label(
    alarm: Annotated[str, typer.Argument(help="An id from `emuwatch review alarms`.")],
    verdict: Annotated[Verdict, typer.Argument(help="What the alarm was.")],
    onset: Onset = None,
    end: End = None,
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Mark an alarm true, false or artefact. A later label replaces it, and both are kept."""
    from emuwatch.store.queries.labels import label_alarm

    reviewer = Reviewer(user, timezone)
    onset_at, offset_at = _times(reviewer, onset, end)
    audited = {"action": "label", "alarm_id": alarm, "verdict": verdict.value}
    given = {"note": note, "onset_at": onset_at, "offset_at": offset_at}
    saved = _save(reviewer, audited, label_alarm, alarm, verdict.value, **given)
    _announce(reviewer, f"Labelled the {saved.labels[0].kind} alarm {verdict}", saved)


@subcommands.command()
def missed(
    admission: Admission,
    onset: Annotated[str, typer.Option(help="Such as '2026-03-01 22:30:05'.")],
    end: Annotated[str, typer.Option(help="In the same form as --onset.")],
    type: Type = None,
    vigilance: Vigilance = None,
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Add a seizure that raised no alarm."""
    from emuwatch.store.queries.labels import add_missed_seizure

    reviewer = Reviewer(user, timezone)
    about = admission, *_times(reviewer, onset, end)
    given = {"note": note, "type": type, "vigilance": vigilance}
    saved = _save(reviewer, {"action": "add_missed_seizure"}, add_missed_seizure, *about, **given)
    _announce(reviewer, f"Added the seizure {saved.labels[0].event_id}", saved)


@subcommands.command()
def confirm(
    seizure: SeizureId,
    onset: Onset = None,
    end: End = None,
    type: Type = None,
    vigilance: Vigilance = None,
    note: Annotated[str | None, typer.Option(help="Replaces the seizure's note.")] = None,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Confirm a seizure, or correct it. If only one time is given, the other is not known."""
    from emuwatch.store.queries.seizures import confirm_seizure

    reviewer = Reviewer(user, timezone)
    onset_at, end_at = _times(reviewer, onset, end)
    given = {"onset_at": onset_at, "end_at": end_at, "type": type, "vigilance": vigilance}
    audited = {"action": "confirm_seizure"}
    saved = _save(reviewer, audited, confirm_seizure, seizure, note=note, **given)
    _announce(reviewer, "Confirmed the seizure", saved)


@subcommands.command()
def reject(seizure: SeizureId, note: Note = "", timezone: Zone = None, user: User = None) -> None:
    """Say that a marked or confirmed seizure was not one."""
    from emuwatch.store.queries.seizures import reject_seizure

    reviewer = Reviewer(user, timezone)
    saved = _save(reviewer, {"action": "reject_seizure"}, reject_seizure, seizure, note=note)
    _announce(reviewer, "Rejected the seizure", saved)


@subcommands.command()
def withdraw(
    event: Annotated[str, typer.Argument(help="An id from `emuwatch review labels`.")],
    note: Note = "",
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Take back a label, or a seizure that was added."""
    from emuwatch.store.queries.labels import withdraw_label

    reviewer = Reviewer(user, timezone)
    audited = {"action": "withdraw_label", "event_id": event}
    saved = _save(reviewer, audited, withdraw_label, event, note=note)
    _announce(reviewer, "Withdrew the label", saved)


@subcommands.command()
def join(seizure: SeizureId, other: SeizureId, timezone: Zone = None, user: User = None) -> None:
    """Say that two seizures are one. The first keeps its id."""
    from emuwatch.store.queries.seizures import join_seizures

    reviewer = Reviewer(user, timezone)
    audited = {"action": "join_seizures", "other_id": other}
    saved = _save(reviewer, audited, join_seizures, seizure, other)
    _announce(reviewer, "Joined the seizures", saved, times=False)


@subcommands.command()
def part(
    seizure: SeizureId,
    events: Annotated[list[str], typer.Argument(help="The ids of some of its alarms and marks.")],
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Make another seizure of some of a seizure's alarms and marks."""
    from emuwatch.store.queries.seizures import part_seizure

    reviewer = Reviewer(user, timezone)
    audited = {"action": "part_seizure", "other_id": seizure}
    saved = _save(reviewer, audited, part_seizure, seizure, events)
    _announce(reviewer, f"They are now the seizure {saved.seizure_id}", saved, times=False)


@subcommands.command()
def restore(
    seizure: SeizureId,
    revision: Annotated[int, typer.Argument(help="One from `emuwatch review history`.")],
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Put a seizure back as it was, also after it has been removed, joined or parted."""
    from emuwatch.store.queries.seizures import restore_seizure

    reviewer = Reviewer(user, timezone)
    audited = {"action": "restore_seizure", "revision": revision}
    saved = _save(reviewer, audited, restore_seizure, seizure, revision)
    _announce(reviewer, f"Restored revision {revision}", saved, times=False)


def _times(reviewer: Reviewer, onset: str | None, end: str | None) -> list[datetime | None]:
    given = (("--onset", onset), ("--end", end))
    return [None if text is None else reviewer.moment(option, text) for option, text in given]


def _save(
    reviewer: Reviewer,
    audited: dict[str, Any],
    act: "Callable[..., Saved]",
    *about: Any,
    **given: Any,
) -> "Saved":
    with reviewer.database() as connection:
        saved = act(connection, *about, user=reviewer.user, zone=reviewer.zone, **given)
        reviewer.audit(
            connection, admission=saved.admission, seizure_id=saved.seizure_id, **audited
        )
    return saved


def _announce(reviewer: Reviewer, done: str, saved: "Saved", *, times: bool = True) -> None:
    """Say that it is stored, then pass its labels to the live calibration."""
    from emuwatch.review.calibration import label_event

    for first in saved.labels[:1] if times else ():
        onset, end = (
            plain(at.astimezone(reviewer.zone)) if at else "not known" for at in first.times
        )
        if all(first.times):
            done += f", from {onset} to {end} {reviewer.zone}"
        elif first.verdict == "true" and first.kind in kinds_about(Concern.SEIZURE, Concern.MARKER):
            done += f". Onset: {onset}. End: {end}"
    typer.echo(plain(f"{done}."))
    for warning in saved.warnings:
        typer.echo(plain(f"warning: {warning}"), err=True)
    commands = list(filter(None, map(label_event, saved.labels)))
    if commands and reviewer.settings.kafka is None:
        typer.echo("EMUWATCH_KAFKA is not set, so no live calibration has been told.")
        return
    for command in commands:
        _pass_on(reviewer, command)


def _pass_on(reviewer: Reviewer, command: "LabelEvent") -> None:
    try:
        reply = entry_points.operation("command")(reviewer.settings, command)
        if not reply.accepted:
            raise InputError(reply.detail)
    except InputError as error:
        warning = f"warning: the label is stored, but may not have reached the calibration: {error}"
        typer.echo(plain(warning), err=True)
    else:
        typer.echo(plain(f"The ward answered: {reply.detail}"))
