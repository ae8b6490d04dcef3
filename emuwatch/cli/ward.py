"""Commands to a running ward. The alerts service checks each one, answers it and records it."""

import getpass
import tomllib
import uuid
from datetime import UTC, datetime
from time import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli import entry_points
from emuwatch.errors import InputError
from emuwatch.settings import Settings

if TYPE_CHECKING:
    from emuwatch.messages.commands import AnyCommand
    from emuwatch.messages.ward import Alarm, BedStatus, WardStatus

commands = typer.Typer()

Bed = Annotated[str, typer.Argument(help="The bed's name.")]
User = Annotated[
    str | None, typer.Option(help="Who is asking, for the record. By default your login name.")
]
_TEST_PAGE_S = 45.0


@commands.command()
def admit(
    bed: Bed,
    patient: Annotated[str, typer.Option(help="Their name. It is kept only in the database.")] = "",
    record_number: Annotated[str, typer.Option(help="Likewise kept only in the database.")] = "",
    preset: Annotated[str | None, typer.Option(help="adult, child, or the ward's own.")] = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(help="A limit of their own, such as bradycardia.below_bpm=35. Repeatable."),
    ] = None,
    user: User = None,
) -> None:
    """Admit a patient to a bed. They inherit nothing from the one before."""
    from emuwatch.messages.commands import Admit

    for option, text, longest in (
        ("--patient", patient, 200),
        ("--record-number", record_number, 64),
    ):
        if len(text) > longest:
            raise InputError(f"{option} is {len(text)} characters long; the limit is {longest}")
    admission = uuid.uuid4().hex
    limits = _parse_limits(limit or [])
    _ask(Admit(**_signed(user), bed=bed, admission=admission, preset=preset, limits=limits))
    typer.echo(f"Admission {admission}")
    if patient or record_number:
        _store_identity(admission, patient, record_number)


@commands.command()
def identify(
    bed: Bed,
    patient: Annotated[str, typer.Option(help="Their name. It is kept only in the database.")] = "",
    record_number: Annotated[str, typer.Option(help="Likewise kept only in the database.")] = "",
) -> None:
    """Set or correct who is admitted to a bed."""
    if not (patient or record_number):
        raise InputError("give --patient, --record-number or both")
    found = [each.admission for each in _status().beds if each.bed == bed and each.admitted]
    if not found or found[0] is None:
        raise InputError(f"nobody is admitted to bed {bed}")
    _set_patient(found[0], patient, record_number)
    typer.echo(f"Stored who is in bed {bed}.")


@commands.command()
def transfer(
    bed: Bed, to_bed: Annotated[str, typer.Argument(help="Where they go.")], user: User = None
) -> None:
    """Move a patient, with their limits, calibration, open alarms and postictal watch."""
    from emuwatch.messages.commands import Transfer

    _ask(Transfer(**_signed(user), bed=bed, to_bed=to_bed))


@commands.command()
def discharge(bed: Bed, user: User = None) -> None:
    """End an admission and close its alarms."""
    from emuwatch.messages.commands import Discharge

    _ask(Discharge(**_signed(user), bed=bed))


@commands.command()
def acknowledge(
    alarm: Annotated[str, typer.Argument(help="An alarm's id, or a bed for all of its alarms.")],
    user: User = None,
) -> None:
    """Take on an alarm, which stops its escalation."""
    from emuwatch.messages.commands import Acknowledge

    ward = _status()
    at_bed = [each for each in ward.alarms if each.bed == alarm]
    waiting = [each.alarm_id for each in at_bed if each.acknowledged_at is None]
    if not waiting and (at_bed or any(each.bed == alarm for each in ward.beds)):
        raise InputError(f"no alarm at bed {alarm} is waiting to be acknowledged")
    for alarm_id in waiting or [alarm]:
        _ask(Acknowledge(**_signed(user), alarm_id=alarm_id))


@commands.command()
def pause(
    bed: Bed,
    minutes: Annotated[float, typer.Option(help="How long for. 0 ends a pause.")] = 5,
    reason: Annotated[str, typer.Option(help="Why. Do not name the patient.")] = "",
    user: User = None,
) -> None:
    """Hold back a bed's pages for a while. Asystole and the postictal watch still page."""
    from emuwatch.messages.commands import Pause

    _ask(Pause(**_signed(user), bed=bed, duration_s=minutes * 60, reason=reason))


@commands.command("test-page")
def send_test_page(
    recipient: Annotated[str | None, typer.Argument(help="By default, everyone.")] = None,
    user: User = None,
) -> None:
    """Send a test page by every route, and say which arrived."""
    from emuwatch.messages.commands import SendTestPage

    _ask(SendTestPage(**_signed(user), recipient=recipient), timeout_s=_TEST_PAGE_S)


@commands.command()
def recalibrate(
    bed: Bed,
    detector: Annotated[str | None, typer.Option(help="By default, every detector.")] = None,
    user: User = None,
) -> None:
    """Have the seizure detectors forget what they have learnt of a patient."""
    from emuwatch.messages.commands import Recalibrate

    _ask(Recalibrate(**_signed(user), bed=bed, detector=detector))


@commands.command()
def override(
    bed: Bed,
    detector: Annotated[str, typer.Argument(help="Such as mspc.")],
    statistic: Annotated[str, typer.Argument(help="Which of its scores.")],
    limit: Annotated[str, typer.Argument(help="A number, or `learnt` to undo an override.")],
    user: User = None,
) -> None:
    """Set a seizure detector's limit for one patient."""
    from emuwatch.messages.commands import OverrideLimit

    try:
        value = None if limit in ("learnt", "learned") else float(limit)
    except ValueError:
        raise InputError(f"the limit is {limit!r}; write a number, or `learnt`") from None
    _ask(
        OverrideLimit(**_signed(user), bed=bed, detector=detector, statistic=statistic, limit=value)
    )


@commands.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="For a script to read.")] = False,
) -> None:
    """Show every bed and every open alarm."""
    import msgspec

    ward = _status()
    if as_json:
        typer.echo(msgspec.json.encode(ward).decode())
        return
    beds = [[bed.bed, bed.preset, _bed_state(bed, ward.at)] for bed in ward.beds]
    _print_table(["Bed", "Limits", "State"], beds, "No beds.")
    typer.echo()
    alarms = [_alarm_row(alarm) for alarm in ward.alarms]
    headings = ["Alarm", "Bed", "Kind", "Priority", "Raised", "State", "Reason"]
    _print_table(headings, alarms, "No open alarms.")
    if ward.pages_failing:
        typer.echo(f"\nPages that every route has FAILED to deliver: {ward.pages_failing}")


def _signed(user: str | None) -> dict[str, Any]:
    try:
        name = getpass.getuser() if user is None else user
    except (OSError, KeyError):
        raise InputError("this account has no name; say who you are with --user") from None
    return {"command_id": uuid.uuid4().hex, "user": name, "issued_at": time()}


def _ask(command: "AnyCommand", **options: float) -> None:
    try:
        reply = entry_points.operation("command")(Settings.from_environment(), command, **options)
    except UnicodeEncodeError:
        raise InputError("an argument is not valid UTF-8") from None
    if not reply.accepted:
        raise InputError(reply.detail)
    typer.echo(reply.detail)


def _status() -> "WardStatus":
    ward: WardStatus = entry_points.operation("command")(Settings.from_environment(), None)
    return ward


def _parse_limits(given: list[str]) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for text in given:
        name, equals, written = text.partition("=")
        kind, dot, key = name.strip().partition(".")
        if not (equals and dot):
            raise InputError(f"--limit is {text!r}; write one like bradycardia.below_bpm=35")
        try:
            value = tomllib.loads(f"value = {written}")["value"]
        except ValueError:
            value = None
        usable = isinstance(value, int | float | str) and len(written) < 18
        limits.setdefault(kind, {})[key] = value if usable else written.strip()
    return limits


def _store_identity(admission: str, name: str, record_number: str) -> None:
    """Monitoring matters more than the name, so it has begun whatever happens here."""
    try:
        _set_patient(admission, name, record_number)
    except InputError as error:
        typer.echo(
            f"warning: the patient is monitored, but their name was not stored ({error}). "
            "Store it later with `emuwatch identify`.",
            err=True,
        )


def _set_patient(admission: str, name: str, record_number: str) -> None:
    from emuwatch.store.database import transaction
    from emuwatch.store.patients import Patient, get_patient, set_patient

    with transaction(Settings.from_environment().require("database_url")) as connection:
        known = get_patient(connection, admission) or Patient()
        set_patient(connection, admission, name or known.name, record_number or known.record_number)


def _bed_state(bed: "BedStatus", now: float) -> str:
    if bed.admission is None:
        return "empty"
    notes = ["admitted" if bed.admitted else "NOT ADMITTED"]
    if bed.origin != "live":
        notes.append(bed.origin)
    if bed.postictal_left_s:
        notes.append(f"postictal watch for {max(1, round(bed.postictal_left_s / 60))} min")
    if bed.paused_until_at is not None:
        why = f" ({bed.pause_reason})" if bed.pause_reason else ""
        minutes = max(1, round((bed.paused_until_at - now) / 60))
        notes.append(f"PAUSED for {minutes} min by {bed.paused_by}{why}")
    return ", ".join(notes)


def _alarm_row(alarm: "Alarm") -> list[str]:
    if alarm.acknowledged_by is not None:
        state = f"acknowledged by {alarm.acknowledged_by}"
    elif alarm.withheld:
        state = f"page held: {alarm.withheld}"
    elif alarm.paged:
        state = "paged" if alarm.delivered_at else "NOT YET DELIVERED"
    else:
        state = "not paged"
    raised = datetime.fromtimestamp(alarm.announced_at or 0, UTC).astimezone()
    ended = "" if alarm.ended_s is None else ", ended"
    when = f"{raised:%H:%M:%S}"
    return [
        alarm.alarm_id,
        alarm.bed or "-",
        alarm.kind,
        alarm.priority,
        when,
        state + ended,
        alarm.reason,
    ]


def _print_table(headings: list[str], rows: list[list[str]], if_empty: str) -> None:
    """Never wrapped or cut, so that an id can be copied and a row can be searched for."""
    if not rows:
        typer.echo(if_empty)
        return
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, *rows):
        typer.echo("  ".join(map(str.ljust, row, widths)).rstrip())
