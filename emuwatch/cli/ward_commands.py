"""Commands to a running ward. The alerts service checks each one, answers it and records it."""

import getpass
import tomllib
import uuid
from time import time
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.audit_entry import audit_change
from emuwatch.cli.recording_options import SENSITIVITY_HELP
from emuwatch.cli.status import ward_status
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.messages.detectors import Sensitivity

if TYPE_CHECKING:
    from emuwatch.messages.commands import AnyCommand, Reply

commands = typer.Typer()

Bed = Annotated[str, typer.Argument(help="The bed's name.")]
User = Annotated[
    str | None, typer.Option(help="Who is asking, for the record. By default your login name.")
]
SensitivityOption = Annotated[Sensitivity | None, typer.Option(help=SENSITIVITY_HELP)]
Reason = Annotated[str, typer.Option(help="The reason. Do not name the patient.")]
SamePatient = Annotated[
    bool | None,
    typer.Option(
        "--same-patient/--other-patient",
        help="Whether this is the person already on that bed's leads, as `status` shows. If so, "
        "their ECG, alarms, notes and doses become this admission's.",
    ),
]
_PRESETS = "infant, toddler, child, adolescent, adult, or one of the ward's own."
_TEST_PAGE_S = 45.0


@commands.command()
def admit(
    bed: Bed,
    patient: Annotated[str, typer.Option(help="Their name. It is kept only in the database.")] = "",
    record_number: Annotated[str, typer.Option(help="It is kept only in the database.")] = "",
    preset: Annotated[str | None, typer.Option(help=_PRESETS)] = None,
    sensitivity: SensitivityOption = None,
    limit: Annotated[
        list[str] | None,
        typer.Option(help="A limit of their own, such as bradycardia.below_bpm=35. Repeatable."),
    ] = None,
    same_patient: SamePatient = None,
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
    limits = _parse_limits(limit or [], sensitivity)
    signed = signed_by(user)
    signed["command_id"] = admission  # by which a late refusal finds the name
    command = Admit(
        **signed,
        bed=bed,
        admission=admission,
        preset=preset,
        limits=limits,
        same_patient=same_patient,
    )
    try:
        reply = send(command)
    except InputError as error:
        if not (patient or record_number):
            raise
        try:
            _set_patient(admission, patient, record_number, unconfirmed=True)
        except InputError:
            name = "store the name with `emuwatch identify`"
        else:
            name = "the name is kept"
        raise InputError(f"{error}. If the admission took effect, {name}") from None
    tell(reply)
    typer.echo(f"Admission {admission}")
    if patient or record_number:
        _store_identity(admission, patient, record_number)


@commands.command()
def identify(
    bed: Bed,
    patient: Annotated[str, typer.Option(help="Their name. It is kept only in the database.")] = "",
    record_number: Annotated[str, typer.Option(help="It is kept only in the database.")] = "",
) -> None:
    """Set or correct who is admitted to a bed."""
    if not (patient or record_number):
        raise InputError("give --patient, --record-number or both")
    found = [each.admission for each in ward_status().beds if each.bed == bed and each.admitted]
    if not found or found[0] is None:
        raise InputError(f"nobody is admitted to bed {bed}")
    _set_patient(found[0], patient, record_number)
    typer.echo(f"Stored who is in bed {bed}.")


@commands.command("limits")
def set_limits(
    bed: Bed,
    limits: Annotated[
        list[str] | None, typer.Argument(help="Such as bradycardia.below_bpm=35.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="First go back to the preset's.")] = False,
    preset: Annotated[
        str | None, typer.Option(help=f"First change to this preset: {_PRESETS}")
    ] = None,
    sensitivity: SensitivityOption = None,
    user: User = None,
) -> None:
    """Change an admitted patient's alarm limits."""
    from emuwatch.messages.commands import SetLimits

    changes = _parse_limits(limits or [], sensitivity)
    _ask(SetLimits(**signed_by(user), bed=bed, limits=changes, reset=reset, preset=preset))


@commands.command()
def transfer(
    bed: Bed,
    to_bed: Annotated[str, typer.Argument(help="Where they go.")],
    same_patient: SamePatient = None,
    user: User = None,
) -> None:
    """Move a patient, with their limits, calibration, open alarms and postictal watch."""
    from emuwatch.messages.commands import Transfer

    _ask(Transfer(**signed_by(user), bed=bed, to_bed=to_bed, same_patient=same_patient))


@commands.command()
def discharge(bed: Bed, user: User = None) -> None:
    """End an admission. A heart that is still connected keeps its alarms and its watch."""
    from emuwatch.messages.commands import Discharge

    _ask(Discharge(**signed_by(user), bed=bed))


@commands.command()
def acknowledge(
    alarm: Annotated[str, typer.Argument(help="An alarm's id, or a bed for all of its alarms.")],
    user: User = None,
) -> None:
    """Take on an alarm, which stops its escalation."""
    from emuwatch.messages.commands import Acknowledge

    ward = ward_status()
    beds = {alarm} | {each.moving_from for each in ward.beds if each.moving_to == alarm}
    at_bed = [each for each in ward.alarms if each.bed in beds]
    waiting = [each.alarm_id for each in at_bed if each.acknowledged_at is None]
    if not waiting and (at_bed or any(each.bed == alarm for each in ward.beds)):
        if ward.alarms_left_out:
            raise InputError(
                f"bed {alarm} may have one of the {ward.alarms_left_out} open alarms that are not "
                "shown; give its id, or acknowledge others first"
            )
        raise InputError(f"no alarm at bed {alarm} is waiting to be acknowledged")
    for alarm_id in waiting or [alarm]:
        _ask(Acknowledge(**signed_by(user), alarm_id=alarm_id))


@commands.command()
def pause(
    bed: Bed,
    minutes: Annotated[float, typer.Option(help="How long for. 0 ends a pause.")] = 5,
    reason: Reason = "",
    user: User = None,
) -> None:
    """Hold back most of a bed's pages for a while. The reply says which."""
    from emuwatch.messages.commands import Pause

    _ask(Pause(**signed_by(user), bed=bed, duration_s=minutes * 60, reason=reason))


@commands.command()
def standby(
    bed: Bed,
    minutes: Annotated[float, typer.Option(help="The longest it may last. 0 ends it.")] = 60,
    reason: Reason = "",
    user: User = None,
) -> None:
    """Take a patient off the leads without a page. It ends when their heartbeat returns."""
    from emuwatch.messages.commands import Standby

    _ask(Standby(**signed_by(user), bed=bed, duration_s=minutes * 60, reason=reason))


@commands.command("remove-sensor")
def remove_sensor(
    bed: Bed,
    channel: Annotated[str, typer.Argument(help="`belt`, or `spo2` for the oximeter.")],
    user: User = None,
) -> None:
    """Say that a belt or an oximeter was taken off on purpose. It counts again once it works."""
    from emuwatch.messages.commands import RemoveSensor

    _ask(RemoveSensor(**signed_by(user), bed=bed, channel=channel))


@commands.command("mark-seizure")
def mark_seizure(
    bed: Bed,
    ended: Annotated[bool, typer.Option("--ended", help="It is over.")] = False,
    user: User = None,
) -> None:
    """Mark a seizure that you see. It starts the postictal watch, and pages if it is prolonged.

    One that the detector has found is marked from its onset, and needs only `--ended`.
    """
    from emuwatch.messages.commands import MarkSeizure

    _ask(MarkSeizure(**signed_by(user), bed=bed, ended=ended))


@commands.command("withdraw-mark")
def withdraw_mark(bed: Bed, user: User = None) -> None:
    """Withdraw a bed's latest seizure mark as a mistake, until 15 minutes after its end."""
    from emuwatch.messages.commands import WithdrawMark

    _ask(WithdrawMark(**signed_by(user), bed=bed))


@commands.command("test-page")
def send_test_page(
    recipient: Annotated[str | None, typer.Argument(help="By default, everyone.")] = None,
    user: User = None,
) -> None:
    """Send a test page by every route, and say which arrived."""
    from emuwatch.messages.commands import SendTestPage

    _ask(SendTestPage(**signed_by(user), recipient=recipient), timeout_s=_TEST_PAGE_S)


@commands.command()
def recalibrate(
    bed: Bed,
    detector: Annotated[str | None, typer.Option(help="By default, every detector.")] = None,
    user: User = None,
) -> None:
    """Have the seizure detectors forget what they have learnt of a patient."""
    from emuwatch.messages.commands import Recalibrate

    _ask(Recalibrate(**signed_by(user), bed=bed, detector=detector))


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
        OverrideLimit(
            **signed_by(user), bed=bed, detector=detector, statistic=statistic, limit=value
        )
    )


def signed_by(user: str | None) -> dict[str, Any]:
    try:
        name = getpass.getuser() if user is None else user
    except (OSError, KeyError):
        raise InputError("this account has no name; say who you are with --user") from None
    return {"command_id": uuid.uuid4().hex, "user": name, "issued_at": time()}


def _ask(command: "AnyCommand", **options: Any) -> None:
    tell(send(command, **options))


def send(command: "AnyCommand", **options: Any) -> "Reply":
    submit = entry_points.operation("command")
    try:
        reply: Reply = submit(Settings.from_environment(), command, **options)
    except UnicodeEncodeError:
        raise InputError("an argument is not valid UTF-8") from None
    return reply


def tell(reply: "Reply") -> None:
    if not reply.accepted:
        raise InputError(reply.detail)
    typer.echo(reply.detail)


def _parse_limits(given: list[str], sensitivity: Sensitivity | None) -> dict[str, Any]:
    limits: dict[str, Any] = {"seizure": {"sensitivity": sensitivity}} if sensitivity else {}
    for text in given:
        name, equals, written = text.partition("=")
        kind, dot, key = name.strip().partition(".")
        if not (equals and dot):
            raise InputError(f"{text!r} is not a limit; write one like bradycardia.below_bpm=35")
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


def _set_patient(admission: str, name: str, record_number: str, unconfirmed: bool = False) -> None:
    from emuwatch.store.database import transaction
    from emuwatch.store.queries.admissions import note_unconfirmed
    from emuwatch.store.queries.patients import Patient, get_patient, set_patient

    with transaction(Settings.from_environment().require("database_url")) as connection:
        known = get_patient(connection, admission) or Patient()
        set_patient(connection, admission, name or known.name, record_number or known.record_number)
        if unconfirmed:
            note_unconfirmed(connection, admission)
        audit_change(connection, "identify", admission)
