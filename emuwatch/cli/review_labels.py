"""`emuwatch review label`, `missed`, `confirm`, `reject` and `withdraw`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.listing import plain
from emuwatch.cli.reviewer import Admission, Reviewer, Zone
from emuwatch.cli.ward_commands import User
from emuwatch.errors import InputError
from emuwatch.messages.kinds import Concern, kinds_about

if TYPE_CHECKING:
    from emuwatch.store.queries.labels import Label

subcommands = typer.Typer()

Note = Annotated[str, typer.Option(help="Kept with the label, and shown in the report.")]
SeizureId = Annotated[str, typer.Argument(help="An id from `emuwatch review seizures`.")]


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
    from emuwatch.store.queries.labels import label_alarm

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
    _announce(reviewer, f"Labelled the {given.kind} alarm {verdict}", given)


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
    from emuwatch.store.queries.labels import add_missed_seizure

    reviewer = Reviewer(user, timezone)
    span = reviewer.moment("--onset", onset), reviewer.moment("--end", end)
    with reviewer.database() as connection:
        given = add_missed_seizure(connection, admission, *span, user=reviewer.user, note=note)
        reviewer.audit(connection, "add_missed_seizure", admission, event_id=given.event_id)
    _announce(reviewer, f"Added the seizure {given.event_id}", given)


@subcommands.command()
def confirm(
    seizure: SeizureId,
    onset: Annotated[str | None, typer.Option(help="The true onset, from the video-EEG.")] = None,
    end: Annotated[str | None, typer.Option(help="The true end.")] = None,
    note: Annotated[str | None, typer.Option(help="Replaces the seizure's note.")] = None,
    timezone: Zone = None,
    user: User = None,
) -> None:
    """Confirm a seizure, or correct its times. A time that is left out is not known."""
    from emuwatch.store.queries.seizures import confirm_seizure

    reviewer = Reviewer(user, timezone)
    onset_at = None if onset is None else reviewer.moment("--onset", onset)
    end_at = None if end is None else reviewer.moment("--end", end)
    with reviewer.database() as connection:
        given = confirm_seizure(
            connection, seizure, user=reviewer.user, onset_at=onset_at, end_at=end_at, note=note
        )
        reviewer.audit(connection, "confirm_seizure", given[0].admission, seizure_id=seizure)
    _announce(reviewer, "Confirmed the seizure", *given)


@subcommands.command()
def reject(seizure: SeizureId, note: Note = "", timezone: Zone = None, user: User = None) -> None:
    """Say that a marked or confirmed seizure was not one."""
    from emuwatch.store.queries.seizures import reject_seizure

    reviewer = Reviewer(user, timezone)
    with reviewer.database() as connection:
        given = reject_seizure(connection, seizure, user=reviewer.user, note=note)
        reviewer.audit(connection, "reject_seizure", given[0].admission, seizure_id=seizure)
    _announce(reviewer, "Rejected the seizure", *given)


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
    with reviewer.database() as connection:
        given = withdraw_label(connection, event, user=reviewer.user, note=note)
        reviewer.audit(connection, "withdraw_label", given.admission, event_id=event)
    _announce(reviewer, "Withdrew the label", given)


def _announce(reviewer: Reviewer, done: str, *labels: "Label") -> None:
    """Say that they are stored, then pass them to the live calibration."""
    first = labels[0]
    onset, end = (
        plain(at.astimezone(reviewer.zone)) if given else "not known"
        for at, given in (
            (first.onset_at, first.onset_given),
            (first.offset_at, first.offset_given),
        )
    )
    if first.onset_given and first.offset_given:
        done += f", from {onset} to {end} {reviewer.zone}"
    elif first.verdict == "true" and first.kind in kinds_about(Concern.SEIZURE):
        done += f". Onset: {onset}. End: {end}"
    typer.echo(plain(f"{done}."))
    for given in labels:
        _pass_on(reviewer, given)


def _pass_on(reviewer: Reviewer, given: "Label") -> None:
    from emuwatch.review.calibration import label_event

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
