from datetime import UTC

import pytest

from emuwatch.alarms.health.outage import Outage
from emuwatch.alarms.rules.rhythm import Rhythm
from emuwatch.messages.commands import Pause
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Beats, Quality, Second, StreamEnd
from tests.alarms.shift import CHAIN, PAGER, START, Shift

SOURCES = "".join(f'[beds.{bed}]\nsource = {{type = "lsl", name = "{bed}"}}\n' for bed in "123")


def running(config=PAGER + SOURCES):
    shift = Shift(config)
    for bed in "123":
        shift.admit(bed)
    return shift.run(200)


def set_sending(shift, sending):
    for bed in shift.beds.values():
        bed.sending = sending


def test_an_admitted_bed_that_goes_quiet_is_paged_after_10_s_and_clears_when_it_is_back():
    shift = running()
    shift.beds["2"].sending = False
    assert shift.run(8).open() == []
    assert shift.run(1).open() == [("2", "no_data")]
    assert shift.run(2).paged() == [("2", "no_data")]
    shift.beds["2"].sending = True
    assert shift.run(1).open() == []


def test_a_bed_that_never_sends_after_admission_is_paged():
    shift = Shift().run(60)
    shift.admit("9").sending = False
    assert shift.run(22).paged() == [("9", "no_data")]


def test_a_stream_of_missing_samples_is_no_data():
    shift = running()
    shift.beds["2"].bpm, shift.beds["2"].quality = 0, Quality.MISSING
    assert shift.run(12).paged() == [("2", "no_data")]


def send_from_the_future(shift, bed, ahead_s):
    at_s = shift.now + ahead_s
    shift.give(Beats(at_s, [Second(int(at_s) - 1, at_s, Quality.GOOD)]), shift.beds[bed].stream)


def step_clock(shift, step_s):
    """Ingest never turns signal time back, so the beds are left out."""
    shift.now += step_s
    shift.beds.clear()


def test_beats_from_a_clock_that_has_gone_back_do_not_pass_for_data():
    shift = running()
    send_from_the_future(shift, "2", 40)
    assert shift.run(15).paged() == [("2", "no_data")]


def test_one_message_from_the_far_future_does_not_blind_the_bed():
    shift = running()
    send_from_the_future(shift, "2", 86_400)
    shift.run(30).seize("2", 5)
    shift.beds["2"].bpm = 0
    assert shift.run(10).paged() == [("2", "seizure"), ("2", "asystole")]


@pytest.mark.parametrize("stage", ["rpeak", "predictor"])
def test_a_live_bed_is_still_watched_after_a_stray_end_of_stream(stage):
    shift = running()
    shift.give(StreamEnd(shift.now, stage), shift.beds["2"].stream)
    shift.run(10).seize("2", 5)
    shift.beds["2"].bpm = 0
    assert shift.run(10).paged() == [("2", "seizure"), ("2", "asystole")]


@pytest.mark.parametrize("restart", [False, True])
def test_a_step_back_of_the_clock_holds_up_no_escalation_and_lengthens_no_pause(restart):
    shift = Shift(CHAIN)
    shift.stream("1"), shift.stream("2")
    shift.run(30).ask(Pause, bed="2", duration_s=60)
    shift.seize("1", 5)
    shift.seize("2", 5)
    step_clock(shift, -3600)
    if restart:
        shift.restart()
    paged = [(p.alarm.bed, p.recipient) for p in shift.run(55).pages if p.alarm.kind == "seizure"]
    assert sorted(paged) == [("1", "charge"), ("1", "nurse"), ("2", "nurse")]


def test_a_step_back_of_the_clock_holds_up_no_summary_and_no_retry():
    shift = running()
    shift.beds["1"].sending = False
    shift.run(20).broken.add("pager")
    shift.seize("2", 1)
    step_clock(shift, -3600)
    shift.broken.clear()
    assert {("2", "seizure"), ("2", "no_data")} <= set(shift.run(15).paged())
    assert ("3", "no_data") in shift.run(50).paged()


def test_a_step_back_of_the_clock_does_not_hide_that_it_hears_nothing():
    shift = running()
    step_clock(shift, -3600)
    shift.reading = False
    assert "alerts service is behind" in shift.run(40).alarm("system").reason


def test_a_step_forward_of_the_clock_pages_nobody():
    shift = running()
    shift.now += 3600
    shift.ward.tick(shift.now)
    assert shift.run(60).pages == []


def test_a_broker_that_is_too_slow_to_use_but_never_quite_down_is_paged():
    shift = running()
    shift.reading = False
    for second in range(60):
        shift.kafka_stuck_s = second % 9
        shift.run(1)
    assert shift.paged() == [(None, "system")]


@pytest.mark.parametrize("steady", [False, True])
def test_a_stage_that_reports_lag_does_not_hide_a_silent_bed_for_ever(steady):
    shift = running()
    shift.beds["2"].sending = False
    for turn in range(20):
        shift.reports["rpeak"] = {"lag_s": 45.0 * (steady or turn % 2)}
        shift.run(4)
    assert ("2", "no_data") in shift.paged()


def test_signal_that_stops_after_a_seizure_is_paged_even_with_nobody_admitted():
    shift = Shift()
    bed = shift.stream("4")
    shift.run(60).seize("4")
    shift.acknowledge("seizure")
    bed.sending = False
    assert shift.run(12).paged() == [("4", "seizure"), ("4", "no_data")]
    assert shift.run(900).open() == []


def test_beds_that_go_quiet_together_are_one_page():
    shift = running()
    set_sending(shift, False)
    (page,) = shift.run(60).pages
    assert "Also 2 no data (bed 2, 3)." in page.text(UTC)


@pytest.mark.parametrize("service", ["ingest", "rpeak"])
def test_a_dead_stage_is_one_page_and_not_one_a_bed(service):
    shift = running()
    shift.workers[service] = []
    set_sending(shift, False)
    assert shift.run(200).open() == [(None, "system")]
    assert f"The {service} service is down" in shift.alarm("system").reason
    shift.workers[service] = ["new"]
    set_sending(shift.run(4), True)
    assert shift.run(60).open() == []
    assert shift.paged() == [(None, "system")]


def test_a_bed_still_quiet_after_its_stage_is_back_gets_its_own_alarm():
    shift = running()
    shift.workers["rpeak"], shift.beds["1"].sending = [], False
    shift.run(100).workers["rpeak"] = ["new"]
    assert shift.run(15).open() == [("1", "no_data")]


@pytest.mark.parametrize("survivors", [[], ["other"]])
def test_a_failover_within_15_s_pages_nobody(survivors):
    shift = running()
    shift.workers["rpeak"] = ["rpeak", *survivors]
    shift.run(10).workers["rpeak"] = survivors
    set_sending(shift, False)
    shift.run(15).workers["rpeak"] = ["other"]
    set_sending(shift, True)
    assert shift.run(100).alarms() == []


def test_no_root_cause_hides_that_a_bed_under_postictal_watch_has_gone_quiet():
    shift = running()
    shift.seize("1")
    shift.workers["rpeak"] = []
    set_sending(shift, False)
    assert shift.run(60).paged() == [("1", "seizure"), ("1", "no_data"), (None, "system")]


def test_with_the_predictor_dead_the_heart_is_still_watched():
    shift = running()
    shift.workers["predictor"] = []
    for bed, bpm in zip(shift.beds.values(), (0, 170, 70), strict=True):
        bed.analysed, bed.bpm = False, bpm
    assert shift.run(200).paged() == [("1", "asystole"), (None, "system"), ("2", "tachycardia")]


def test_one_bed_that_the_predictor_has_stopped_analysing_is_reported():
    shift = running()
    shift.beds["3"].analysed = False
    assert shift.run(70).paged() == [("3", "system")]
    shift.beds["3"].analysed = True
    assert shift.run(2).open() == []


def test_a_service_that_never_starts_is_reported_once_the_ward_has_had_time_to():
    shift = Shift()
    shift.workers["recorder"] = shift.workers["ingest"] = []
    assert shift.run(119).alarms() == []
    assert "recorder" in shift.run(60).alarm("system").reason


def test_its_own_downtime_is_not_the_silence_of_others():
    shift = running()
    shift.restart(down_s=3600)
    shift.reading = False
    shift.run(10).reading = True
    assert shift.run(100).alarms() == []


def test_its_own_lag_is_one_alarm_about_itself():
    shift = running()
    shift.reading = False
    assert "alerts service is behind" in shift.run(200).alarm("system").reason
    shift.reading = True
    assert shift.run(100).open() == []
    assert len(shift.pages) == 1


def test_a_stage_that_stays_behind_is_reported():
    shift = running()
    shift.reports["features"] = {"lag_s": 45.0}
    assert shift.run(25).open() == []
    assert shift.run(10).alarm("system").reason == "The features service is 45 s behind."


def test_a_database_outage_is_one_alarm_that_also_goes_to_the_technical_staff():
    shift = running(CHAIN + '[escalation]\ntechnical = ["doctor"]')
    shift.reports["recorder"] = {"problems": {"database": "connection refused"}, "lag_s": 99.0}
    assert [page.recipient for page in shift.run(100).pages] == ["nurse", "doctor"]
    told = "Nothing is stored in the database for now. Monitoring and alarms go on."
    assert shift.alarm("system").reason == told
    shift.reports.clear()
    assert shift.run(3).open() == []


def test_a_bridges_problems_are_shown_but_no_bridge_is_expected():
    shift = running(PAGER)
    shift.workers["bridge"], shift.reports["bridge"] = ["b"], {"problems": {"spool": "full"}}
    assert "spool: full" in shift.run(20).alarm("system").reason
    shift.workers["bridge"] = shift.workers["ingest"] = []
    assert shift.run(100).open() == []


def test_a_fault_is_that_beds_alarm_until_the_stage_works_again():
    shift = running()
    shift.beds["2"].sending = False
    shift.give(Fault("rpeak", "ValueError: odd"), shift.beds["2"].stream)
    assert shift.run(100).paged() == shift.open() == [("2", "system")]
    shift.beds["2"].sending = True
    assert shift.run(1).open() == []


def test_an_exception_in_one_beds_stage_raises_its_alarm_and_stops_no_other(monkeypatch):
    shift, on_beat = running(), Rhythm.on_beat

    def fail_on_marked_beats(self, beat, episodes):
        if beat.confidence == 0.123:
            raise ZeroDivisionError("marked")
        on_beat(self, beat, episodes)

    monkeypatch.setattr(Rhythm, "on_beat", fail_on_marked_beats)
    for _ in range(4):
        with pytest.raises(ZeroDivisionError):
            shift.give(
                Beats(shift.now, [Beat(shift.now, shift.now, 0.123)]), shift.beds["1"].stream
            )
    shift.beds["2"].bpm = 0
    assert shift.run(8).paged() == [("1", "system"), ("2", "asystole")]
    shift.beds["1"].bpm = 0
    assert shift.run(10).open() == [("1", "asystole"), ("2", "asystole")]


def test_a_kafka_outage_leaves_the_ward_quiet_and_is_itself_paged_once():
    shift = running()
    outage, pages = Outage(shift.config), []
    shift.reading = False
    for stuck_s in [*range(200), *[0] * 60]:
        shift.kafka_stuck_s, shift.reading = stuck_s, not stuck_s
        outage.tick(shift.run(1).now, stuck_s)
        for attempt in outage.attempts(shift.now):
            pages.append(attempt.page)
            outage.report(attempt, None, shift.now)
    assert shift.alarms() == []
    assert [(page.at - START, page.alarm.priority) for page in pages] == [(217, "high")]
    assert not outage.take_messages()[-1].payload.open


@pytest.mark.long
def test_a_problems_text_follows_it_and_a_graver_one_pages_again():
    shift = running()
    shift.answers_after_s = 5
    for what, severity in ("61% full", 1), ("64% full", 1), ("ECG is lost", 3), ("90% full", 1):
        shift.reports["ingest"] = {"problems": {"spool": what}, "severities": {"spool": severity}}
        assert shift.run(30).alarm("system").reason.endswith(what)
    said = [page.alarm.reason.split(": ")[1] for page in shift.run(1800).pages]
    assert said == ["61% full", "ECG is lost", "90% full"]
    assert shift.pages[-1].reminder


@pytest.mark.parametrize("priority", ["medium", "high"])
def test_a_source_that_fails_pages_at_the_priority_of_the_no_data_that_it_stands_for(priority):
    shift = running(f'{PAGER}{SOURCES}[limits]\nno_data.priority = "{priority}"')
    shift.beds["2"].sending = False
    shift.give(Fault("ingest", "the amplifier does not answer"), shift.beds["2"].stream)
    assert [(page.alarm.bed, page.alarm.priority) for page in shift.run(50).pages] == [
        ("2", priority)
    ]


def test_a_stage_that_is_lost_loses_neither_the_watch_nor_an_open_alarm(monkeypatch):
    shift = running()
    shift.seize("1")
    shift.beds["1"].bpm = 0
    alarm_id = shift.run(10).alarm("asystole").alarm_id
    with monkeypatch.context() as patch:
        patch.setattr(Rhythm, "on_second", lambda *_: 1 / 0)
        for _ in range(3):
            with pytest.raises(ZeroDivisionError):
                shift.run(1)
    assert (shift.run(30).alarm("asystole").alarm_id, shift.alarm("asystole").ended_s) == (
        alarm_id,
        None,
    )
    assert shift.status().beds[0].postictal_left_s == pytest.approx(860, abs=4)
    shift.beds["1"].bpm = 70
    assert shift.run(10).alarm("asystole").ended_s is not None
