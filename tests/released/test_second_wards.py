"""An upgrade from the second release, at moments when staff rely on the ward to remember."""

import pytest

from emuwatch.messages.commands import Acknowledge, MarkSeizure
from emuwatch.messages.signal import Quality
from tests.alarms.shift import CHAIN, START, Shift
from tests.alarms.streams.test_backlog import Outage
from tests.alarms.tapes import Tape
from tests.released.files import SECOND, lost, read, read_json

RELEASED = read_json("wards/contents.json.gz", SECOND)


def restart(shift, name):
    """From the release's checkpoint, and then from the one that today's code makes of it."""
    shift.now = RELEASED[name]["status"]["at"]
    shift.restart(saved=read(f"wards/{name}.msgpack.gz", SECOND))
    shift.restart()
    shift.said, shift.pages = [], []
    return shift


def upgraded(name):
    """The beds go on as they were."""
    shift = restart(Shift(CHAIN), name)
    for place, signal in RELEASED[name]["signal"].items():
        bed = shift.stream(place, signal["admission"])
        bed.bpm, bed.sending, bed.beat_s = signal["bpm"], signal["sending"], signal["beat_s"]
        bed.quality = Quality(signal["quality"])
    return shift


def calls(shift, kind):
    """Who was asked to come to which bed, and when, in seconds from the start of the shift."""
    pages = [page for page in shift.pages if not page.event.is_update]
    return [
        (page.recipient, page.alarm.bed, pytest.approx(page.at - START, abs=2))
        for page in pages
        if kind in [alarm.kind for alarm in (page.alarm, *page.others)]
    ]


def until(shift, elapsed_s):
    return shift.run(round(elapsed_s - shift.elapsed_s))


def acknowledge_all(shift):
    for alarm in shift.status().alarms:
        assert shift.ask(Acknowledge, alarm_id=alarm.alarm_id).accepted


def watch_left_s(shift):
    (left_s,) = [bed.postictal_left_s for bed in shift.status().beds if bed.admission]
    return left_s


@pytest.mark.parametrize("name", RELEASED)
def test_the_screens_show_the_same_beds_and_alarms(name):
    released, status = RELEASED[name]["status"], restart(Shift(CHAIN), name).status()
    beds = [
        bed | {"postictal_left_s": pytest.approx(bed["postictal_left_s"], abs=2)}
        for bed in released["beds"]
    ]
    assert lost(beds, status.beds) == []
    alarms = {
        alarm["alarm_id"]: {k: v for k, v in alarm.items() if k not in ("type", "revision")}
        for alarm in released["alarms"]
    }
    assert lost(alarms, {alarm.alarm_id: alarm for alarm in status.alarms}) == []
    assert len(status.alarms) == len(alarms)


def test_an_escalation_reaches_the_doctor_a_minute_after_the_charge_nurse():
    shift = until(upgraded("escalating"), 240)
    assert calls(shift, "asystole") == [("doctor", "1", 184)]
    (released,) = RELEASED["escalating"]["status"]["alarms"]
    assert [page.alarm.alarm_id for page in shift.pages] == [released["alarm_id"]]


def test_an_escalating_asystole_ends_with_a_heartbeat_and_closes_when_acknowledged():
    shift = upgraded("escalating")
    shift.beds["1"].bpm = 70
    (alarm,) = shift.run(20).status().alarms
    assert 145 <= alarm.ended_s - START < 160
    acknowledge_all(shift)
    assert (shift.run(120).open(), shift.pages) == ([], [])


def test_an_acknowledged_asystole_reminds_two_minutes_after_it_was_acknowledged():
    assert calls(until(upgraded("acknowledged"), 230), "asystole") == [("nurse", "1", 200)]


def test_a_discharged_patients_bradycardia_lasts_by_their_own_limit_and_escalates():
    shift = until(upgraded("discharged"), 380)
    assert ("1", "bradycardia") in shift.open()
    assert ("charge", "1") in [call[:2] for call in calls(shift, "bradycardia")]
    shift.beds["1"].bpm = 70
    acknowledge_all(shift.run(40))
    assert shift.run(2).open() == []


def test_a_discharged_patient_stays_under_watch_and_their_asystole_pages():
    shift = upgraded("discharged")
    assert watch_left_s(shift.run(60)) == pytest.approx(793 - 60, abs=2)
    shift.beds["1"].bpm = 0
    assert calls(shift.run(10), "asystole") == [("nurse", "1", 261)]


def test_a_convulsion_is_timed_from_its_start_in_the_last_bed():
    """The seizure's onset was at 52 s."""
    shift = upgraded("transferred").run(5)
    shift.stream("2", "patient-1")
    until(shift.convulse("2", 270), 378)
    assert calls(shift, "prolonged_seizure") == [("nurse", "2", 352)]
    assert calls(shift, "seizure")[0][:2] == ("charge", "2")
    assert {page.alarm.bed for page in shift.pages} == {"2"}


def test_a_moved_patients_seizure_ends_in_the_new_bed_and_the_watch_goes_on():
    shift = upgraded("transferred").run(5)
    shift.stream("2", "patient-1")
    acknowledge_all(shift.run(120))
    assert shift.run(2).open() == []
    assert 770 < watch_left_s(shift) < 900


def test_a_moved_patient_whose_signal_never_comes_is_paged_at_the_new_bed():
    shift = upgraded("transferred").run(60)
    assert calls(shift, "no_data")[0][:2] == ("nurse", "2")
    assert {page.alarm.bed for page in shift.pages} == {"2"}


def test_a_mark_pages_as_prolonged_five_minutes_after_it_was_made():
    shift = until(upgraded("marked"), 380)
    assert calls(shift, "prolonged_seizure") == [("nurse", "1", 360)]
    assert len(shift.pages) == 1


def test_a_mark_can_be_ended_and_the_watch_runs_from_then():
    shift = upgraded("marked").run(10)
    reply = shift.ask(MarkSeizure, bed="1", ended=True)
    assert (reply.accepted, reply.admission) == (True, "patient-1")
    assert (shift.run(200).open(), shift.pages) == ([], [])
    assert shift.status().beds[0].marked_seizure_at is None
    assert watch_left_s(shift) == pytest.approx(700, abs=2)


def test_a_pause_and_a_standby_hold_their_pages_until_they_run_out():
    shift = until(upgraded("held"), 355)
    assert shift.pages == []
    until(shift, 670)
    assert calls(shift, "bradycardia")[0] == ("nurse", "2", 360)
    assert calls(shift, "lead_off") == [("nurse", "1", 660)]


def test_a_heartbeat_ends_the_standby_and_an_asystole_pages_through_the_pause():
    shift = upgraded("held")
    shift.beds["1"].bpm, shift.beds["1"].quality, shift.beds["2"].bpm = 70, Quality.GOOD, 0
    assert shift.run(30).status().beds[0].standby_until_at is None
    assert shift.paged() == [("2", "asystole")]
    assert ("1", "lead_off") not in shift.open()


@pytest.mark.parametrize(("name", "at_s"), [("backlog", 500), ("backlog_seam", 597)])
def test_an_asystole_in_the_unjudged_half_of_a_backlog_pages(name, at_s):
    """At 597 s, neither the backlog nor the preview that began at 600 s holds enough of it."""
    tape = Tape().beating(70, at_s).silent(5).beating(70, 1195 - at_s).fires("ictal", 150, 200)
    outage = Outage(tape, config=CHAIN).until(675)
    shift = restart(outage.shift, name)
    assert [(kind, late) for kind, _, late in outage.until(740).paged()] == [("asystole", True)]
    alarm = shift.alarm("asystole")
    assert at_s + 2 < alarm.raised_s < alarm.ended_s < at_s + 15
    assert ("charge", "7") in [call[:2] for call in calls(shift, "seizure")]
    assert watch_left_s(shift) == pytest.approx(900 - (740 - 200), abs=3)
