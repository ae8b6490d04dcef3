"""The policy's table: its soundness, and the copy of it in the manual."""

import math
from pathlib import Path

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.policy import POLICY
from emuwatch.config.limits import ADULT
from emuwatch.messages.channels import Sensor
from emuwatch.messages.commands import Pause
from emuwatch.messages.kinds import AlarmKind
from tests.alarms.test_timelines import attended
from tests.alarms.wired_up import Wired

MANUAL = Path(__file__).parents[3] / "docs" / "alarms.md"
AT_ONCE = {
    ("deep",): "if deep",
    ("desaturation", "bradycardia", "asystole", "ventricular_fibrillation"): (
        "with desaturation, bradycardia, asystole or ventricular fibrillation"
    ),
}


def span(seconds):
    if seconds in (0, math.inf):
        return ""
    return f"{seconds / 60:g} min" if seconds >= 60 else f"{seconds:g} s"


def cells(row):
    declared = row.kind.declared
    priority = "high" if policy.may_be_the_heart(row) else declared.priority
    after = span(policy.page_after_s(row, ADULT))
    after = f"after {after}" if after else "at once"
    if row.at_once_with:
        after += f"; at once {AT_ONCE[row.at_once_with]}"
    repeat = span(row.repeat_pages_s)
    if row.recurs and row.repeat_pages_s > policy.page_after_s(row, ADULT):
        repeat = f"{policy.LONGER:g} times the longest before, or {repeat}"
    if row.answer_covers_s:
        repeat = f"always, from {span(row.answer_covers_s)} after an acknowledgement"
    if row.watched_priority:
        priority += f"; {row.watched_priority} under watch"
    pause = "yes" if policy.pause_holds(row, postictal=True) else "not under watch"
    inhibitors = [
        f"{by.replace('_', ' ')} ({span(longest_s)})".removesuffix(" ()")
        + f", unless it is {unless}" * bool(unless)
        for by, longest_s, _, _, unless in row.inhibitors
    ]
    return [
        f"`{row.kind}` {'for a source' if row.of_source else row.grave}".strip(),
        f"{'medium or high' if row.kind == 'system' else priority}{', latches' * declared.latches}",
        "no" if not policy.pages(row, ADULT) else after,
        ", ".join(inhibitors),
        pause if row.pause_holds else "no",
        row.standby_holds.value,
        span(row.remind_s) + ", unbroken" * row.recurs,
        span(row.group_s),
        repeat,
    ]


def table():
    return [f"| {' | '.join(cells(row))} |".replace("|  ", "| ") for row in POLICY]


def test_the_manual_opens_with_the_table_that_the_code_follows():
    tables = [part for part in MANUAL.read_text().split("\n\n") if part.startswith("|")]
    assert tables[0].splitlines()[2:] == table()


def test_the_manual_then_lists_every_other_hold():
    tables = [part for part in MANUAL.read_text().split("\n\n") if part.startswith("|")]
    listed = [line.split("|")[1:4] for line in tables[1].splitlines()[2:]]
    assert [[cell.strip() for cell in row] for row in listed] == [
        [hold.capitalize(), ", ".join(f"`{kind}`" for kind in row.kinds), span(row.longest_s)]
        for hold, row in policy.HOLDS.items()
    ]


def test_every_kind_has_its_row():
    assert {row.kind for row in POLICY} == set(AlarmKind)


def test_an_inhibitor_has_a_longest_time_unless_it_reminds_at_least_as_often():
    for row in POLICY:
        for by, longest_s, *_ in row.inhibitors:
            assert longest_s < math.inf or policy.row_of(by).remind_s <= max(row.remind_s, 1800)


def test_triage_has_decided_on_an_inhibitor_before_it_comes_to_what_that_inhibits():
    for row in POLICY:
        for by in {each.by for each in row.inhibitors} - {policy.CONVULSION, "system"}:
            assert policy.rank(by) < policy.rank(row.kind)


def test_whatever_groups_its_repeats_also_reminds_or_pages_them_afresh():
    assert all(row.remind_s < math.inf or row.answer_covers_s for row in POLICY if row.group_s)


def test_the_reply_to_a_pause_says_what_it_holds_back():
    shift = Wired()
    held, paged = shift.ask(Pause, bed="7", duration_s=60).detail.split("Still paged: ")
    assert held.endswith(
        "Held back: apnoea, desaturation, bradycardia, seizure, EEG seizure, tachycardia, "
        "lead off, no data, poor signal, sensor off. "
    )
    assert "event button" in paged
    assert "lead off that may be the heart" in paged
    assert "seizure that is convulsive" in paged
    shift.seize("7")
    detail = shift.ask(Pause, bed="7", duration_s=60).detail
    assert "watch. Held back: seizure, EEG seizure, sensor off. Still" in detail


def test_it_promises_no_page_from_a_sensor_that_the_patient_does_not_have():
    shift = attended()
    shift.seize("7")
    detail = shift.ask(Pause, bed="7", duration_s=60).detail
    assert not any(words in detail for words in ("apnoea", "desaturation", "sensor off"))
    shift.beds["7"].beside.probe = Sensor.GOOD
    detail = shift.run(5).ask(Pause, bed="7", duration_s=60).detail
    assert ("apnoea" in detail, "desaturation" in detail) == (False, True)
