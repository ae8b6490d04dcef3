"""`emuwatch status`."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli import entry_points
from emuwatch.cli.listing import print_table
from emuwatch.config.settings import Settings
from emuwatch.messages.kinds import Concern, kinds_about

if TYPE_CHECKING:
    from emuwatch.messages.ward import Alarm, BedStatus, WardStatus

commands = typer.Typer()


@commands.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="For a script to read.")] = False,
) -> None:
    """Show every bed and every open alarm."""
    import msgspec

    ward = ward_status()
    if as_json:
        typer.echo(msgspec.json.encode(ward).decode())
        return
    beds = [
        [bed.bed, f"{bed.preset} {bed.own_limits}", _bed_state(bed, ward.at)] for bed in ward.beds
    ]
    _print_table(["Bed", "Limits", "State"], beds, "No beds.")
    typer.echo()
    advisory = kinds_about(Concern.ADVISORY)
    shown = [each for each in ward.alarms if each.paged or each.kind not in advisory]
    alarms = [_alarm_row(each) for each in sorted(shown, key=lambda a: a.ended_s is not None)]
    headings = ["Alarm", "Bed", "Kind", "Priority", "Raised", "State", "Reason"]
    _print_table(headings, alarms, "No open alarms.")
    if ward.pages_failing:
        typer.echo(f"\nPages that every route has FAILED to deliver: {ward.pages_failing}")


def ward_status() -> "WardStatus":
    ward: WardStatus = entry_points.operation("command")(Settings.from_environment(), None)
    return ward


def _bed_state(bed: "BedStatus", now: float) -> str:
    if bed.admission is None or bed.empty:
        return "empty"
    notes = ["admitted" if bed.admitted else "NOT ADMITTED"]
    if bed.connected_at is not None:
        notes.append(f"connected for {max(1, round((now - bed.connected_at) / 60))} min")
    if bed.moving_to is not None:
        notes.append(f"moving from {bed.moving_from} to {bed.moving_to}")
    if bed.origin != "live":
        notes.append(bed.origin)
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
        state + ended + f", {alarm.count} times" * (alarm.count > 1),
        alarm.reason,
    ]


def _print_table(headings: list[str], rows: list[list[str]], if_empty: str) -> None:
    if rows:
        print_table([headings, *rows])
    else:
        typer.echo(if_empty)
