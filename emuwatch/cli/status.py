"""`emuwatch status`."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.cover_words import who_is_paged
from emuwatch.cli.listing import print_table
from emuwatch.config.settings import Settings
from emuwatch.messages.channels import ChannelName, Sensor
from emuwatch.messages.kinds import Concern

if TYPE_CHECKING:
    from emuwatch.messages.ward import Alarm, BedStatus, WardStatus

commands = typer.Typer()

_SENSOR_WORDS = {
    Sensor.GOOD: "on",
    Sensor.UNSURE: "unsure",
    Sensor.OFF: "OFF",
    Sensor.IMPLAUSIBLE: "FAULTY",
}


@commands.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for a script.")] = False,
) -> None:
    """Show every bed, who is paged about it, and every open alarm."""
    import msgspec

    ward = ward_status()
    if as_json:
        typer.echo(msgspec.json.encode(ward).decode())
        return
    if ward.shadow:
        typer.echo("SHADOW MODE: alarms are judged and stored, but NO NURSE IS PAGED.\n")
    beds = [
        [bed.bed, f"{bed.preset} {bed.own_limits}", _bed_state(bed, ward.at), who_is_paged(bed)]
        for bed in ward.beds
    ]
    _print_table(["Bed", "Limits", "State", "Pages"], beds, "No beds.")
    typer.echo()
    shown = [each for each in ward.alarms if not each.unpaged_advisory]
    alarms = [_alarm_row(each) for each in sorted(shown, key=_is_over)]
    headings = ["Alarm", "Bed", "Kind", "Priority", "Raised", "State", "Reason"]
    _print_table(headings, alarms, "No open alarms.")
    if ward.alarms_left_out:
        typer.echo(f"\n{ward.alarms_left_out} more open alarms are NOT SHOWN. They still page.")
    if ward.pages_failing:
        typer.echo(f"\nPages that every route has FAILED to deliver: {ward.pages_failing}")


def ward_status() -> "WardStatus":
    ward: WardStatus = entry_points.operation("command")(Settings.from_environment(), None)
    return ward


def _bed_state(bed: "BedStatus", now: float) -> str:
    if bed.admission is None or bed.empty:
        return "empty"
    notes = ["admitted" if bed.admitted else "NOT ADMITTED"]
    if bed.late_s is not None:
        notes.append(f"NOT WATCHED: its ECG is {bed.late_s:.0f} s behind")
    if bed.connected_at is not None:
        notes.append(f"connected for {max(1, round((now - bed.connected_at) / 60))} min")
    if bed.moving_to is not None:
        notes.append(f"moving from {bed.moving_from} to {bed.moving_to}")
    if bed.origin != "live":
        notes.append(bed.origin)
    for name in ChannelName:
        if name in bed.sensors:
            notes.append(f"{name.declared.sensor} {_SENSOR_WORDS[bed.sensors[name]]}")
    if bed.postictal_left_s:
        notes.append(f"postictal watch for {max(1, round(bed.postictal_left_s / 60))} min")
    if bed.marked_seizure_at is not None:
        notes.append(f"SEIZURE marked {(now - bed.marked_seizure_at) // 60:.0f} min ago")
    if bed.detected_seizure_at is not None:
        notes.append(f"seizure alarm from {now - bed.detected_seizure_at:.0f} s ago, no end marked")
    for what, until_at, user, reason in (
        ("PAUSED", bed.paused_until_at, bed.paused_by, bed.pause_reason),
        ("STANDBY, NOT WATCHED,", bed.standby_until_at, bed.standby_by, bed.standby_reason),
    ):
        if until_at is not None:
            minutes = max(1, round((until_at - now) / 60))
            notes.append(f"{what} for {minutes} min by {user}" + f" ({reason})" * bool(reason))
    return ", ".join(notes)


def _alarm_state(alarm: "Alarm") -> str:
    if alarm.acknowledged_by is not None:
        return f"acknowledged by {alarm.acknowledged_by}"
    if alarm.withheld:
        return f"page held: {alarm.withheld}"
    if not alarm.paged:
        return "not paged"
    if alarm.shadow:
        return "SHADOW, no nurse paged"
    if alarm.nobody_coming:
        return f"NOBODY IS COMING: {', '.join(alarm.declined)} cannot attend"
    if not alarm.delivered_at:
        return "NOT YET DELIVERED"
    return f"paged {', '.join(alarm.paged_to)}".strip()


def _is_over(alarm: "Alarm") -> bool:
    """A marker does not say when what it tells of ends."""
    return alarm.ended_s is not None and alarm.kind.declared.concern is not Concern.MARKER


def _alarm_row(alarm: "Alarm") -> list[str]:
    raised = datetime.fromtimestamp(alarm.announced_at or 0, UTC).astimezone()
    ended = ", ended" if _is_over(alarm) else ""
    when = f"{raised:%H:%M:%S}"
    return [
        alarm.alarm_id,
        alarm.bed or "-",
        f"DRILL {alarm.kind}" if alarm.drill else alarm.kind,
        alarm.priority,
        when,
        _alarm_state(alarm) + ended + f", {alarm.count} times" * (alarm.count > 1),
        alarm.reason,
    ]


def _print_table(headings: list[str], rows: list[list[str]], if_empty: str) -> None:
    if rows:
        print_table([headings, *rows])
    else:
        typer.echo(if_empty)
