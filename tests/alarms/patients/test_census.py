from itertools import pairwise

import pytest

from emuwatch.messages.analysis import Detection, Findings
from emuwatch.messages.commands import Discharge, Transfer
from emuwatch.messages.signal import Quality
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Admission, Alarm, Occupancy
from tests.alarms.shift import CHAIN, PAGER, START, Shift
from tests.alarms.tapes import resting


def admission(shift, name):
    return [each for each in shift.all(Admission) if each.admission == name][-1]


def play(shift, tape, stream, acquired_at=None):
    for message in tape.beats(10):
        shift.give(message, stream, acquired_at)


def test_a_stream_with_no_admission_is_monitored_and_flagged():
    shift = Shift()
    bed = shift.stream("4")
    shift.run(30)
    bed.bpm = 0
    assert shift.run(10).paged() == [("4", "asystole")]
    assert not shift.status().beds[0].admitted
    assert not admission(shift, "unadmitted-4").admitted


def test_an_empty_bed_whose_amplifier_is_left_on_or_switched_off_pages_nobody():
    shift = Shift()
    bed = shift.stream("4")
    bed.bpm, bed.quality = 0, Quality.LEAD_OFF
    assert shift.run(600).alarm("lead_off").withheld == "empty bed"
    bed.sending = False
    assert (shift.run(100).pages, shift.open()) == ([], [])


def test_admitting_over_a_stream_keeps_its_unacknowledged_seizure_and_its_watch():
    shift = Shift()
    shift.stream("4")
    shift.run(30).seize("4")
    shift.admit("4")
    assert shift.run(100).open() == [("4", "seizure")]
    assert 795 < shift.status().beds[0].postictal_left_s < 805
    assert admission(shift, "unadmitted-4").stays[0].until_at == START + 60


def test_the_next_patient_inherits_no_alarm_limit_or_watch():
    shift = Shift()
    bed = shift.admit("4", preset="child")
    shift.run(30).seize("4")
    shift.ask(Discharge, bed="4")
    shift.run(5).admit("4")
    assert shift.open() == []
    bed.bpm = 47
    (status,) = shift.run(600).status().beds
    assert (status.preset, status.postictal_left_s) == ("adult", 0)
    assert shift.paged() == [("4", "seizure")]


def test_late_data_of_a_discharged_patient_is_stored_under_them_and_pages_nobody():
    shift = Shift()
    old = shift.admit("4").stream
    shift.beds["4"].sending = False
    shift.run(5).ask(Discharge, bed="4")
    shift.admit("4").sending = True
    play(shift.run(60), resting().silent(10), old, acquired_at=START + 3)
    alarm = shift.run(100).alarm("asystole")
    assert (alarm.admission, alarm.withheld, alarm.open) == (old.admission, "discharged", False)
    assert alarm.ended_s is not None
    assert shift.pages == []
    assert admission(shift, old.admission).stays[-1].until_at == START + 5


def test_signal_still_stamped_with_the_old_id_just_after_a_discharge_is_dropped():
    shift = Shift()
    old = shift.admit("4").stream
    shift.run(30).ask(Discharge, bed="4")
    play(shift.run(1), resting().silent(10), old)
    assert shift.run(100).alarms() == []


def test_a_publisher_that_never_restamps_still_has_the_new_patient_watched():
    shift = Shift()
    bed = shift.stream("4", "vendor-id")
    bed.restamps = False
    shift.run(30).admit("4")
    shift.run(60)
    bed.bpm = 0
    assert shift.run(10).paged() == [("4", "asystole")]
    assert shift.pages[0].alarm.admission == shift.status().beds[0].admission != "vendor-id"


def test_open_alarms_limits_and_the_watch_follow_a_transfer():
    shift = Shift(CHAIN)
    old = shift.admit("4", limits={"tachycardia": {"above_bpm": 100}}).stream
    shift.run(30).seize("4", 10)
    new = shift.stream("5")
    assert shift.ask(Transfer, bed="4", to_bed="5").accepted
    shift.beds["4"].sending = False
    shift.run(3)
    assert new.stream.admission == old.admission
    assert shift.run(52).paged() == [("4", "seizure"), ("5", "seizure")]
    assert shift.status().beds[0].postictal_left_s == pytest.approx(847, abs=2)
    assert [stay.bed for stay in admission(shift, old.admission).stays] == ["4", "5"]
    (forwarded,) = [each for each in shift.said if isinstance(each.payload, Transfer)]
    assert forwarded.stream == old
    vacated = [each for each in shift.all(Occupancy) if each.bed == "4"][-1]
    assert vacated.changes[-1][1].startswith("unadmitted-")
    new.bpm = 120
    assert ("5", "tachycardia") in shift.run(40).paged()


def test_a_bradycardia_carried_to_a_new_bed_stays_open_until_that_bed_shows_the_heart():
    shift = Shift()
    shift.admit("4").bpm = 30
    shift.run(30).ask(Transfer, bed="4", to_bed="5")
    stream = shift.beds.pop("4").stream
    assert shift.run(100).open() == [("5", "bradycardia"), ("5", "no_data")]
    shift.stream("5", stream.admission)
    assert shift.run(20).open() == []


@pytest.mark.parametrize("beds", ["45", "456"])
def test_an_asystole_that_goes_on_in_a_new_bed_reminds_as_one_and_ends_only_with_a_heartbeat(beds):
    shift = Shift(PAGER + "updates = true\n")
    shift.answers_after_s, bed = 10, shift.admit("4")
    shift.run(60)
    for old, new in pairwise(beds):
        bed.bpm = 0
        assert shift.run(30).ask(Transfer, bed=old, to_bed=new).accepted
        bed.sending, bed = False, shift.stream(new, "stay-0")
    bed.bpm = 0
    shift.run(300)
    assert [page for page in shift.pages if page.event == "ended"] == []
    assert sum(page.reminder and page.event == "repeated" for page in shift.pages) == 2
    bed.bpm = 70
    assert shift.run(30).open() == []


@pytest.mark.parametrize("answered", [False, True])
def test_a_discharge_closes_an_asystole_only_if_it_was_answered_in_the_new_bed(answered):
    shift = Shift()
    bed = shift.admit("4")
    shift.run(60)
    shift.answers_after_s, bed.bpm = 10, 0
    assert shift.run(20).ask(Transfer, bed="4", to_bed="5").accepted
    shift.answers_after_s = 10 if answered else None
    bed.sending, shift.stream("5", "stay-0").bpm = False, 0
    assert shift.run(130).ask(Discharge, bed="5").accepted
    shift.pages.clear()
    assert set(shift.run(300).paged()) == (set() if answered else {("5", "asystole")})


def test_a_repeat_that_went_on_in_a_new_bed_does_not_remind_when_the_heart_beats_again():
    shift = Shift()
    shift.answers_after_s, bed = 10, shift.admit("4")
    for bpm, seconds in [(70, 60), (0, 7), (70, 20), (0, 6)]:
        bed.bpm = bpm
        shift.run(seconds)
    assert shift.alarm("asystole").count == 2
    assert shift.ask(Transfer, bed="4", to_bed="5").accepted
    bed.sending, bed = False, shift.stream("5", "stay-0")
    bed.bpm = 0
    assert sum(page.reminder for page in shift.run(330).pages) == 2
    bed.bpm = 70
    shift.pages.clear()
    assert (shift.run(200).paged(), shift.open()) == ([], [])


def test_a_patient_can_return_to_their_first_bed():
    shift = Shift()
    first = shift.admit("4")
    shift.stream("5")
    shift.run(30).ask(Transfer, bed="4", to_bed="5")
    shift.run(100).ask(Transfer, bed="5", to_bed="4")
    assert shift.run(100).alarms() == []
    first.bpm = 0
    assert shift.run(10).pages[0].alarm.admission == "stay-0"


def test_a_replay_is_admitted_and_is_over_after_both_ends_with_its_alarms_published_first():
    shift = Shift().run(30)
    stream, tape = Stream("sz", "replay-1", Origin.REPLAY, shift.now), resting().loose_lead(20)
    play(shift, tape, stream)
    beats_end, findings_end = tape.ends()
    shift.give(beats_end, stream)
    assert admission(shift.run(100), "replay-1").stays[-1].until_at is None
    shift.give(findings_end, stream)
    closed = shift.said[-1].payload
    assert (closed.admitted, closed.stays[-1].until_at) == (True, shift.now)
    assert shift.all(Alarm)[-1].ended_s is not None
    said = len(shift.said)
    play(shift, tape, stream)
    assert len(shift.run(100).said) == said
    assert shift.paged() == [("sz", "lead_off")]


def test_a_replay_that_starts_again_takes_the_place_of_the_one_that_broke_off():
    shift = Shift().run(30)
    shift.stream("sz", "replay-1", Origin.REPLAY)
    shift.run(10).beds.clear()
    assert shift.run(30).open() == [("sz", "no_data")]
    shift.stream("sz", "replay-2", Origin.REPLAY)
    assert shift.run(5).open() == []
    assert admission(shift, "replay-1").stays[-1].until_at is not None


@pytest.mark.long
def test_saved_state_does_not_grow_with_the_patients_who_have_gone():
    shift, sizes = Shift(), []
    for _ in range(320):
        shift.admit("4")
        shift.run(2).seize("4", 1)
        shift.ask(Discharge, bed="4")
        shift.now += 86_400
        sizes.append(len(shift.ward.save()))
        shift.said.clear()
    assert sizes[-1] - sizes[260] < 0.05 * (sizes[100] - sizes[40])


def test_a_seizure_still_in_the_pipeline_when_the_patient_is_admitted_is_paged():
    shift = Shift()
    before = shift.stream("4").stream
    shift.run(30).admit("4")
    shift.run(2)
    seizure = Detection(START + 29, "ictal", True, START + 20)
    shift.give(Findings(START + 29, detections=[seizure]), before, acquired_at=START + 29)
    assert shift.paged() == [("4", "seizure")]
    assert shift.pages[0].admitted
    assert shift.run(5).status().beds[0].postictal_left_s > 880


def test_an_alarm_from_before_the_admission_follows_a_transfer_and_ends_at_discharge():
    shift = Shift(CHAIN)
    shift.stream("4"), shift.stream("5")
    shift.run(30).seize("4", 5)
    shift.admit("4")
    shift.run(10).ask(Transfer, bed="4", to_bed="5")
    assert shift.run(50).paged() == [("4", "seizure"), ("5", "seizure")]
    shift.loosen_lead("5")
    shift.run(5).ask(Discharge, bed="5")
    assert shift.open() == []


def test_a_stream_that_was_taken_for_gone_is_paged_again_when_it_comes_back():
    shift = Shift().run(30)
    live = shift.stream("4")
    shift.run(30)
    live.sending = False
    play(shift.run(10), resting(), Stream("4", "replay-1", Origin.REPLAY, shift.now))
    live.sending = True
    shift.run(10)
    live.bpm = 0
    assert ("4", "asystole") in shift.run(8).paged()
