from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuwatch.messages.commands import (
    Acknowledge,
    Admit,
    Discharge,
    Pause,
    SendTestPage,
    SetLimits,
    SetSensitivity,
    Transfer,
)
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Quality
from emuwatch.messages.stream import Origin
from tests.alarms.shift import CHAIN, PAGER, Shift

BEDS = "123"
FIRST_RELEASE = Path(__file__).with_name("ward_state_1.msgpack")


def do_something(shift, random):
    name = random.choice(BEDS)
    bed, coin = shift.beds[name], random.random() < 0.5
    actions = [
        lambda: shift.ask(Admit, bed=name, admission=f"stay-{len(shift.said)}"),
        lambda: shift.ask(Transfer, bed=name, to_bed=random.choice(BEDS)),
        lambda: shift.ask(Discharge, bed=name),
        lambda: shift.ask(Pause, bed=name, duration_s=60),
        lambda: shift.ask(SetLimits, bed=name, limits={"bradycardia": {"enabled": coin}}),
        lambda: shift.detect(name, coin, random.choice(["ictal", "csi"])),
        lambda: shift.give(Fault(random.choice(["rpeak", "predictor"]), "broken"), bed.stream),
        lambda: shift.restart(down_s=50 * coin),
        lambda: setattr(shift, "broken", {"pager"} if coin else set()),
        lambda: setattr(bed, "bpm", random.choice([0, 30, 70, 170])),
        lambda: setattr(bed, "quality", random.choice(list(Quality))),
        lambda: setattr(bed, "sending", coin),
    ]
    random.choice(actions)()
    shift.run(random.choice([0, 1, 3, 8, 20]))


@pytest.mark.histories
@settings(max_examples=10)
@given(st.randoms(use_true_random=True))
def test_whatever_has_happened_every_alarm_can_end_and_every_bed_is_still_watched(random):
    shift = Shift(CHAIN)
    for name in BEDS:
        origin = random.choice([Origin.LIVE, Origin.SIMULATED])
        shift.stream(name, origin=origin).restamps = random.random() < 0.8
    for _ in range(50):
        do_something(shift, random)

    shift.broken.clear()
    for bed in shift.beds.values():
        bed.bpm, bed.quality, bed.sending = 70, Quality.GOOD, True
    shift.run(10).ask(SendTestPage)
    for name in BEDS:
        shift.detect(name, False)
        shift.detect(name, False, "csi")
    for alarm in shift.run(330).status().alarms:
        shift.ask(Acknowledge, alarm_id=alarm.alarm_id)
    assert shift.open() == []
    assert all(alarm.ended_s is not None for alarm in shift.alarms())

    shift.pages.clear()
    for bed in shift.beds.values():
        bed.bpm = 0
    paged = {(page.alarm.bed, page.alarm.admission) for page in shift.run(10).pages}
    assert paged == {(bed.bed, bed.admission) for bed in shift.status().beds}
    assert len(paged) == len(BEDS)


def busy_shift():
    shift = Shift(CHAIN)
    shift.admit("1", limits={"bradycardia": {"below_bpm": 35}})
    shift.admit("2")
    shift.run(30).seize("1", 10)
    shift.ask(Pause, bed="2", duration_s=600)
    shift.broken.add("pager")
    shift.beds["2"].bpm = 0
    return shift.run(10)


def test_the_state_that_the_first_release_saved_still_opens_and_carries_on():
    shift = busy_shift()
    before = shift.status()
    shift.restart(saved=FIRST_RELEASE.read_bytes())
    assert shift.status().beds == before.beds
    ids = [*(alarm.alarm_id for alarm in before.alarms[:2]), "2d45d631d075f326"]
    assert [(a.alarm_id, a.reason, a.paged) for a in shift.status().alarms] == [
        (alarm_id, a.reason, a.paged) for alarm_id, a in zip(ids, before.alarms, strict=True)
    ]
    shift.broken.clear()
    paged = {(page.alarm.kind, page.recipient) for page in shift.run(60).pages}
    assert {("asystole", "nurse"), ("seizure", "charge")} <= paged


def test_a_running_predictor_is_told_when_the_ward_file_changes_its_beds_preset():
    shift = Shift()
    shift.stream("7")
    assert shift.run(700).all(SetSensitivity) == []
    shift.follow(f'{PAGER}[limits]\nseizure.sensitivity = "high"')
    assert [told.sensitivity for told in shift.run(700).all(SetSensitivity)] == ["high"]
