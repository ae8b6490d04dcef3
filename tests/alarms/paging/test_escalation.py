from datetime import UTC

import pytest

from emuwatch.messages.analysis import Detection, Findings
from emuwatch.messages.commands import Pause
from emuwatch.messages.signal import Quality
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Delivery
from tests.alarms.shift import CHAIN, PAGER, START, Shift
from tests.alarms.tapes import resting


def occupied(config=PAGER):
    shift = Shift(config)
    shift.admit("7")
    return shift.run(100)


def test_a_quiet_ward_pages_nobody():
    assert occupied().run(600).alarms() == []


def test_one_seizure_is_one_page_for_five_minutes():
    shift = occupied()
    shift.seize("7")
    assert shift.run(269).timeline() == [(100, "ward", "raised")]
    assert shift.run(1).timeline()[1:] == [(400, "ward", "repeated")]
    assert shift.pages[0].text(UTC) == "SEIZURE bed 7. At 08:01:40. Heart rate surged."


def test_an_unacknowledged_alarm_goes_down_the_list_and_then_to_everyone():
    shift = occupied(CHAIN)
    shift.seize("7")
    assert shift.run(400).timeline() == [
        (100, "nurse", "raised"),
        (160, "charge", "escalated"),
        (220, "doctor", "escalated"),
        *[(520, name, "repeated") for name in ("nurse", "charge", "doctor")],
    ]
    assert "60 s ago" in shift.pages[1].text(UTC)


def test_acknowledging_stops_the_escalation_and_names_who_did():
    shift = occupied(CHAIN)
    shift.seize("7", 70)
    shift.acknowledge("seizure")
    assert [page.recipient for page in shift.run(900).pages] == ["nurse", "charge"]
    alarm = shift.alarm("seizure")
    assert (alarm.acknowledged_by, alarm.acknowledged_at) == ("Kim", START + 170)
    assert alarm.delivered_at == START + 100


def test_a_bed_can_have_its_own_recipients():
    shift = occupied(CHAIN + '[beds.7]\nescalation = ["doctor", "nurse"]')
    shift.seize("7", 100)
    assert [page.recipient for page in shift.pages] == ["doctor", "nurse"]


@pytest.mark.long
def test_asystole_and_seizure_latch_until_acknowledged_and_bradycardia_does_not():
    shift = occupied()
    shift.seize("7")
    for bpm, seconds in [(30, 20), (0, 10), (70, 3600)]:
        shift.beds["7"].bpm = bpm
        shift.run(seconds)
    assert shift.open() == [("7", "asystole"), ("7", "seizure")]
    assert all(alarm.ended_s for alarm in shift.alarms())
    shift.acknowledge("asystole")
    assert shift.open() == [("7", "seizure")]


def test_an_acknowledged_alarm_stays_on_screen_while_its_condition_lasts():
    shift = occupied()
    shift.beds["7"].bpm = 0
    shift.run(10).acknowledge("asystole")
    assert shift.run(60).open() == [("7", "asystole")]
    shift.beds["7"].bpm = 70
    assert shift.run(10).open() == []


def test_an_alarm_that_clears_by_itself_stops_escalating():
    shift = occupied(CHAIN)
    shift.beds["7"].bpm = 30
    shift.run(15).beds["7"].bpm = 70
    assert [page.recipient for page in shift.run(600).pages] == ["nurse"]


def test_escalation_keeps_its_timing_through_a_restart():
    shift = occupied(CHAIN)
    shift.seize("7", 20)
    shift.restart(down_s=10)
    assert shift.run(40).timeline() == [(100, "nurse", "raised"), (160, "charge", "escalated")]
    shift.restart(down_s=100)
    assert shift.run(60).timeline()[2:] == [(271, "doctor", "escalated")]


def test_revisions_made_again_after_a_crash_outrank_the_ones_it_lost():
    shift = occupied()
    saved = shift.ward.save()
    shift.seize("7")
    lost = shift.alarm("seizure")
    shift.restart(down_s=5, saved=saved)
    again = Findings(lost.raised_s, detections=[Detection(lost.raised_s, "ictal", True, 0)])
    shift.give(again, shift.beds["7"].stream)
    assert shift.alarm("seizure").revision > lost.revision
    assert shift.pages[0].page_id == shift.pages[1].page_id


def test_a_pause_is_timed_attributed_and_visible_and_what_outlasts_it_is_paged():
    shift = occupied()
    assert shift.ask(Pause, bed="7", duration_s=120, reason="shower").accepted
    shift.loosen_lead("7")
    (bed,) = shift.run(100).status().beds
    assert (bed.paused_until_at, bed.paused_by, bed.pause_reason) == (START + 220, "Kim", "shower")
    assert (shift.alarm("lead_off").withheld, shift.alarm("lead_off").paged) == ("paused", False)
    assert shift.run(30).timeline() == [(220, "ward", "raised")]
    assert shift.status().beds[0].paused_by is None
    assert shift.alarm("lead_off").withheld is None


def test_what_comes_and_goes_within_a_pause_is_stored_and_never_paged():
    shift = occupied()
    shift.ask(Pause, bed="7", duration_s=120)
    shift.beds["7"].bpm = 30
    shift.run(20).beds["7"].bpm = 70
    assert shift.run(300).pages == []
    assert shift.alarm("bradycardia").withheld == "paused"


def test_a_pause_holds_back_neither_asystole_nor_another_bed():
    shift = occupied()
    shift.admit("8").bpm = 30
    shift.ask(Pause, bed="7", duration_s=600)
    shift.beds["7"].bpm = 0
    assert sorted(shift.run(20).paged()) == [("7", "asystole"), ("8", "bradycardia")]


def test_a_pause_can_be_ended_early():
    shift = occupied()
    shift.ask(Pause, bed="7", duration_s=600)
    shift.seize("7")
    shift.ask(Pause, bed="7", duration_s=0)
    assert shift.run(1).timeline() == [(131, "ward", "raised")]


def test_under_postictal_watch_no_pause_masks_the_heart_or_a_loose_lead():
    shift = occupied()
    shift.seize("7")
    shift.acknowledge("seizure")
    shift.ask(Pause, bed="7", duration_s=900)
    assert shift.run(100).status().beds[0].postictal_left_s == 800
    shift.loosen_lead("7")
    assert shift.run(2).paged() == [("7", "seizure"), ("7", "lead_off")]
    shift.beds["7"].bpm, shift.beds["7"].quality = 30, Quality.GOOD
    assert shift.run(20).paged()[2:] == [("7", "bradycardia")]
    assert "After a seizure." in shift.pages[-1].text(UTC)


def test_the_watch_ends_after_15_minutes_and_survives_a_restart():
    shift = occupied()
    shift.seize("7")
    shift.restart()
    assert shift.run(899).status().beds[0].postictal_left_s == 1
    assert shift.run(1).status().beds[0].postictal_left_s == 0


def test_updates_go_only_by_routes_that_ask_for_them_and_only_to_who_was_paged():
    shift = occupied(CHAIN.replace('type = "webhook"', 'type = "webhook"\nupdates = true'))
    shift.seize("7")
    shift.run(5).acknowledge("seizure")
    assert [event for _, _, event in shift.timeline()] == ["raised", "ended", "acknowledged"]
    assert {page.recipient for page in shift.pages} == {"nurse"}


def test_simulated_and_unadmitted_beds_say_so():
    shift = Shift()
    shift.stream("a", "sim", Origin.SIMULATED)
    shift.stream("b")
    shift.run(10).detect("a", True)
    shift.detect("b", True)
    simulated, unadmitted = (page.text(UTC) for page in shift.pages)
    assert simulated.startswith("[SIMULATED] SEIZURE bed a.")
    assert unadmitted.endswith("Nobody is admitted to this bed.")


def test_a_backlog_is_stored_whole_and_paged_as_each_beds_first_event_and_a_summary():
    ungrouped = "asystole.group_within_s = 0\nlead_off.group_within_s = 0\nno_data.enabled = false"
    shift = Shift(f"{PAGER}[limits]\n{ungrouped}").run(10)
    tape = resting()
    for _ in range(10):
        tape.silent(8).beating(70, 30).loose_lead(20).beating(70, 30)
    for bed in ("1", "2"):
        stream = shift.stream(bed).stream
        shift.beds.clear()
        for beats in tape.beats(10):
            shift.give(beats, stream, acquired_at=shift.now - 3600 + beats.through_s)
    assert shift.run(30).paged() == [("1", "asystole"), ("2", "asystole"), ("1", "asystole")]
    assert (
        shift.pages[0].text(UTC).startswith("ASYSTOLE bed 1. LATE DATA. 59 min ago, at 07:01:20.")
    )
    assert "Also 17 asystole (bed 1, 2); 20 lead off (bed 1, 2)." in shift.pages[2].text(UTC)
    assert len(shift.alarms()) == len({d.alarm_id for d in shift.all(Delivery)}) == 40
    assert all(alarm.late and alarm.paged for alarm in shift.alarms())
    assert len(shift.run(300).pages) == 6


def test_a_fast_replay_is_not_late():
    shift = Shift().run(10)
    stream = shift.stream("1", "replay", Origin.REPLAY).stream
    for beats in resting(600).silent(8).beats(60):
        shift.give(beats, stream)
    assert (shift.pages[0].alarm.late, shift.pages[0].age_s) == (False, 0)


def test_an_unanswered_alarm_that_ended_reminds_as_soon_as_it_is_back():
    shift = occupied(PAGER + "[escalation]\nrepeat_s.high = 0")
    for shift.beds["7"].bpm, seconds in (0, 6), (70, 115), (0, 8):
        shift.run(seconds)
    assert [(page.alarm.count, page.event) for page in shift.pages] == [
        (1, "raised"),
        (2, "repeated"),
    ]


def test_a_ward_that_repeats_no_page_is_reminded_only_while_the_condition_lasts():
    shift = occupied(PAGER + "[escalation]\nrepeat_s.high = 0")
    shift.beds["7"].bpm = 0
    shift.run(130).beds["7"].bpm = 70
    assert shift.run(300).timeline() == [(104, "ward", "raised"), (224, "ward", "repeated")]
