import csv
import io
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace
from sqlalchemy import text

from emuwatch.config.hours import SHIFTS
from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import AlarmKind, BedStatus, WardStatus
from emuwatch.review.erasure import erase_admissions
from emuwatch.review.safety.period import choose_period
from emuwatch.review.safety.report import safety_report, write_safety_csv
from emuwatch.store.access.audit import AuditEntry
from emuwatch.store.queries.admissions import monitoring
from emuwatch.store.queries.alarms import get_alarm, search_alarms
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from emuwatch.store.retention import set_retention
from emuwatch.store.upkeep import keep_up
from tests.support.admissions import admit
from tests.support.database import alarm, chunks, delivery, held, mark, select, store

OSLO = ZoneInfo("Europe/Oslo")
EVENING = datetime(2025, 10, 25, 18, tzinfo=OSLO).astimezone(UTC)
"""The clocks go back that night, so the day shift begins 14 hours later."""
EPOCH = EVENING.timestamp()
LIVE = Stream("A1", "secret-id", Origin.LIVE, EPOCH)
HOUR = 3600


def at(seconds):
    return EVENING + timedelta(seconds=seconds)


def report(connection, from_s=0, until_s=24 * HOUR, source=None):
    period = choose_period(at(from_s), at(until_s), OSLO, SHIFTS)
    return safety_report(connection, period, "Ward 7", source)


def rows(made, title):
    (table,) = (each for each in made.tables if each.title.startswith(title))
    return table.rows


def named(made, title):
    return {name: rest for name, *rest in rows(made, title)}


def signal(engine, from_s, until_s, quality=Quality.GOOD, stream=LIVE):
    seconds = [Second(s, s + 1.0, quality) for s in range(from_s, until_s)]
    store(engine, Beats(float(until_s), seconds), stream=stream)


def paged(name, raised_s, stream=LIVE, after_s=None, **fields):
    usual = {"paged": True, "open": False, "ended_s": raised_s + 30}
    if not fields.get("shadow"):
        usual["delivered_at"] = EPOCH + raised_s
    if after_s is not None:
        usual |= {"acknowledged_at": EPOCH + raised_s + after_s, "acknowledged_by": "kim"}
    return alarm(name, raised_s, stream, **usual | fields)


def sent(name, at_s, **fields):
    return delivery(name, at_s, EPOCH, **{"page_id": f"{name} {at_s}"} | fields)


def statuses(from_s, until_s, shadow):
    beds = [BedStatus(bed="A1", admission=LIVE.admission, admitted=True, shadow=shadow)]
    return [WardStatus(at=EPOCH + s, beds=beds, alarms=[]) for s in range(from_s, until_s + 1, 10)]


def test_periods_that_meet_add_up_to_the_stay_and_count_each_event_once(engine, connection):
    admit(engine, LIVE, until_s=2 * HOUR)
    signal(engine, 0, 5400)
    signal(engine, 5400, 5760, Quality.LEAD_OFF)
    signal(engine, 5760, 5940, Quality.UNUSABLE)
    store(engine, *held("paused", 3420, 3780, stream=LIVE), stream=None)
    across = paged("across", HOUR - 5)
    store(engine, across, sent("across", HOUR - 1, page_id="p", error="503"), stream=None)
    store(engine, sent("across", HOUR + 1, page_id="p", attempt=2), stream=None)
    label_alarm(connection, "across", "true", user="dr")
    first, second = report(connection, 0, HOUR), report(connection, HOUR)
    hours = [[row[2] for row in rows(each, "Time watched")] for each in (first, second)]
    assert hours == [[0.95, 0, 0, 0, 0.05, 0, 1], [0.45, 0.1, 0.05, 0.35, 0.05, 0, 1]]
    assert monitoring(connection, LIVE.admission).monitored_h == pytest.approx(0.95 + 0.45)
    assert [named(each, "Confirmed")["All"][0] for each in (first, second)] == [1, 0]
    assert [named(each, "False pages")["All"][:2] for each in (first, second)] == [[1, 1], [0, 0]]
    assert named(first, "Escalations")["Pages never delivered"] == [0, 0, 0]


def test_a_seizure_is_caught_only_if_the_detectors_page_arrived_or_would_have(engine, connection):
    admit(engine, LIVE, until_s=2 * HOUR)
    alarms = [
        paged("arrived", 500),
        paged("shadow", 1500, shadow=True),
        paged("lost", 2500, delivered_at=None),
        paged("by staff", 3500, detectors=("staff",)),
    ]
    store(engine, *alarms, sent("shadow", 1500, shadow=True), mark(6500, stream=LIVE), stream=None)
    for each in alarms:
        label_alarm(connection, each.alarm_id, "true", user="dr")
    add_missed_seizure(connection, LIVE.admission, at(5000), at(5050), user="dr", type="sz_foc")
    made = report(connection)
    assert named(made, "Confirmed") == {
        "Focal": [1, 0, 0, 1, 0, 0, 0, 98],
        "No type given": [4, 1, 1, 2, 1, 50, 7, 93],
        "All": [5, 1, 1, 3, 1, 40, 5, 85],
    }
    assert made.summary["Not yet reviewed"].endswith("nobody has confirmed: 1")
    assert made.summary["No page arrived"].startswith("For 1 of the 2 ")


def test_what_the_button_and_the_eeg_found_is_kept_apart_from_the_ecg(engine, connection):
    admit(engine, LIVE, until_s=2 * HOUR)
    button, eeg = {"kind": AlarmKind.BUTTON}, {"kind": AlarmKind.EEG_SEIZURE}
    alarms = [paged("ecg", 500), paged("too", 510, **button), paged("eeg", 2000, **eeg)]
    alarms += [paged("slip", 4000, **button), paged("night", 6000, kind=AlarmKind.APNOEA)]
    store(engine, *alarms, *(sent(a.alarm_id, a.raised_s) for a in alarms), stream=None)
    for name, verdict in (("ecg", "true"), ("eeg", "true"), ("slip", "false")):
        label_alarm(connection, name, verdict, user="dr")
    made = report(connection)
    assert named(made, "What found") == {
        "ECG": [1, 50, 0, 1, 0, 0],
        "Event button": [1, 50, 0, 2, 0, 1],
        "EEG system": [1, 50, 1, 1, 0, 0],
        "Any of them": [2, 100, 2, 4, 0, 1],
    }
    assert made.summary["Confirmed seizures"].startswith("1 of 2 caught")
    totals = [row[:3] for row in rows(made, "False pages")[-4:]]
    assert totals == [
        ["Seizure and heart", 1, 1],
        ["Breathing and oxygen", 1, 1],
        ["Button and EEG system", 3, 3],
        ["All", 5, 5],
    ]


def test_a_page_that_comes_minutes_after_its_seizure_has_not_caught_it(engine, connection):
    admit(engine, LIVE, until_s=2 * HOUR)
    alarms = [
        paged("just in time", 500, delivered_at=EPOCH + 680),
        paged("gateway down", 1500, delivered_at=EPOCH + 1681),
        paged("backlog", 2500, late=True, announced_at=EPOCH + 3400, delivered_at=EPOCH + 3400),
        paged("paused in shadow", 4000, shadow=True),
    ]
    store(engine, *alarms, sent("paused in shadow", 4800, shadow=True), stream=None)
    fast = replace(LIVE, admission="replayed", origin=Origin.REPLAY)
    admit(engine, fast, until_s=900)
    alarms += [paged("replay", 500, fast, announced_at=EPOCH + 900, delivered_at=EPOCH + 901)]
    store(engine, alarms[-1], stream=None)
    for each in alarms:
        label_alarm(connection, each.alarm_id, "true", user="dr")
    made = report(connection)
    assert named(made, "Confirmed")["All"][:5] == [4, 1, 0, 3, 3]
    assert made.summary["Confirmed seizures"].endswith("over 3 minutes late: 3")
    assert named(report(connection, source="replay"), "Confirmed")["All"][:2] == [1, 1]


def test_no_page_arrived_if_all_that_were_tried_failed_whatever_came_before_or_after(
    engine, connection
):
    admit(engine, LIVE, until_s=HOUR)
    lost = [
        paged("went live", 100, delivered_at=None),
        paged("then paused", 500, delivered_at=None, withheld="paused"),
    ]
    failures = [sent(each.alarm_id, each.raised_s + 20, error="503") for each in lost]
    at_the_station = paged("answered first", 900, after_s=8, delivered_at=None)
    store(engine, *lost, *failures, sent("went live", 100, shadow=True), stream=None)
    store(engine, at_the_station, stream=None)
    summary = report(connection).summary
    assert summary["No page arrived"].startswith("For 2 of the 3 ")
    assert summary["Pages"] == "2 sent, and 1 would-be. Sent but never delivered: 2"


def test_the_wait_for_a_page_is_told_apart_from_the_wait_for_staff(engine, connection):
    admit(engine, LIVE, until_s=HOUR)
    noisy = paged("noisy", 100, kind="poor_signal", after_s=290, delivered_at=EPOCH + 380)
    store(engine, noisy, sent("noisy", 380), stream=None)
    assert rows(report(connection), "Time to acknowledge")[-1][4:] == [290, 290, 290, 10]


def test_unwatched_time_does_not_flatter_the_rate_of_false_pages(engine, connection):
    admit(engine, LIVE, until_s=24 * HOUR)
    store(engine, paged("a", 100), sent("a", 100), stream=None)
    label_alarm(connection, "a", "false", user="dr")
    assert report(connection).summary["False pages"].endswith("was watched to trust that")
    signal(engine, 0, 6 * HOUR)
    rates = "1.00 for each bed-day and 4.00 for each day watched"
    assert report(connection).summary["False pages"].endswith(rates)


def test_a_summary_is_one_page_and_false_only_if_all_its_alarms_are(engine, connection):
    admit(engine, LIVE, until_s=12 * HOUR)
    kinds = {"a": "seizure", "b": "seizure", "c": "lead_off", "d": "asystole"}
    alarms = [paged(name, 900 * n, kind=kinds[name]) for n, name in enumerate(kinds, 1)]
    pages = [sent("a", 900), sent("a", 960, occasion="escalated", recipient="doctor")]
    pages += [sent(name, 2700, page_id="both") for name in "bc"]
    pages += [
        sent("d", 3600),
        sent("d", 3610, occasion="ended"),
        sent("d", 3620, occasion="answer"),
    ]
    test = paged("test", 50, kind="system", bed=None, admission=None)
    store(engine, *alarms, *pages, test, sent("test", 50, occasion="test"), stream=None)
    for name, verdict in (("a", "false"), ("b", "artefact"), ("d", "true")):
        label_alarm(connection, name, verdict, user="dr")
    made = report(connection)
    assert named(made, "False pages") == {
        "Asystole": [1, 1, 0, 1, 0, 0, 0, 0],
        "Seizure alarm": [2, 3, 0, 0, 3, 0, 6, 6],
        "Lead off": [1, 1, 0, 0, 0, 1, 0, 2],
        "Seizure and heart": [3, 4, 0, 1, 3, 0, 6, 6],
        "All": [4, 4, 0, 1, 2, 1, 4, 6],
    }
    assert [row[1] for row in rows(made, "Outages")] == [0] * 5


def test_a_page_may_gain_an_alarm_between_attempts_or_be_partly_in_shadow(engine, connection):
    admit(engine, LIVE, until_s=HOUR)
    alarms = [paged("a", 100), paged("b", 110), paged("c", 110, shadow=True)]
    attempts = [sent("a", 100, page_id="p", error="503"), sent("b", 120, page_id="p", attempt=2)]
    store(engine, *alarms, *attempts, sent("c", 120, page_id="p", shadow=True), stream=None)
    made = report(connection)
    assert rows(made, "Pages for each")[-1][2:4] == named(made, "False")["All"][1:3] == [1, 1]
    assert [row[-1] for row in rows(made, "Escalations")[5:7]] == [1, 0]


def test_the_night_is_thirteen_hours_long_when_the_clocks_go_back(engine, connection):
    admit(engine, LIVE, until_s=24 * HOUR)
    waits_s = {HOUR - 1: 5, HOUR: 10, 8.5 * HOUR: 20, 9.5 * HOUR: None, 14 * HOUR - 1: 90}
    waits_s[14 * HOUR] = 7
    for at_s, after_s in waits_s.items():
        store(engine, paged(str(at_s), at_s, after_s=after_s), sent(str(at_s), at_s), stream=None)
    made = report(connection)
    assert rows(made, "Pages for each")[:2] == [
        ["nurse", "day", 2, 0, 1],
        ["nurse", "night", 4, 0, 4],
    ]
    assert rows(made, "Time to acknowledge")[::2] == [
        ["day", "high", 2, 0, 6, 7, 7, 6],
        ["night", "high", 4, 1, 20, 76, 90, 20],
        ["All", "", 6, 1, 10, 62, 90, 10],
    ]
    assert made.facts["Until"] == "26 Oct 2025 17:00 CET"


def test_declines_and_failures_are_counted_but_not_those_of_a_drill(engine, connection):
    def decline(name, at_s, recipient, **fields):
        said = (f"{name} {at_s}", recipient, "cannot_attend", EPOCH + at_s, True, "", "A1")
        return Reply(*said, alarm_id=name, recipient=recipient, **{"changed": True} | fields)

    admit(engine, LIVE, until_s=HOUR)
    real = paged("real", 100, nobody_coming=True)
    nobodys = replace(LIVE, admission=None, origin=Origin.SIMULATED)
    drill = paged("drill", 100, nobodys, after_s=70, kind="asystole", drill=True, open=True)
    for name in ("real", "drill"):
        store(
            engine,
            *(real, replace(real, revision=2, nobody_coming=False), drill),
            sent(name, 100),
            *(sent(name, 110 + n, page_id=name, recipient="doctor", error="503") for n in (0, 1)),
            decline(name, 105, "nurse"),
            decline(name, 106, "nurse", changed=False),
            decline(name, 120, "doctor", unreached=True),
            stream=None,
        )
    made = report(connection)
    assert [row[-1] for row in rows(made, "Escalations")] == [0, 0, 1, 1, 1, 2, 1, 0]
    assert rows(made, "Drills") == [
        ["25 Oct 2025 18:01 CEST", "A1", "Asystole", "nurse", "doctor", "nurse, doctor", "kim", 70]
    ]
    simulated = report(connection, source="simulated")
    assert not any(row[-1] for row in rows(simulated, "Escalations"))
    assert named(simulated, "False pages")["All"][:2] == [0, 0]
    assert [each.alarm_id for each in search_alarms(connection)] == ["real"]
    assert get_alarm(connection, "drill") is None
    store(engine, *statuses(0, 0, False), stream=None)
    assert select(engine, "SELECT open_alarms FROM reporting.ward") == [(0,)]
    assert select(engine, "SELECT DISTINCT alarm_id FROM reporting.deliveries") == [("real",)]


def test_an_earlier_recorders_rows_still_give_pages_shadow_and_drills(engine, connection):
    admit(engine, LIVE, until_s=HOUR)
    nobodys = replace(LIVE, admission=None, origin=Origin.SIMULATED)
    store(
        engine,
        *(paged("a", 100), paged("b", 200), paged("quiet", 900, shadow=True)),
        paged("drill", 300, nobodys, drill=True),
        *(sent("a", 100, error="503"), sent("a", 102, attempt=2), sent("a", 700)),
        *(sent(name, 200, in_summary=True, occasion="repeated") for name in "ab"),
        *(sent("quiet", 900, shadow=True), sent("drill", 300)),
        stream=None,
    )
    connection.execute(text("UPDATE alarms SET shadow = NULL, drill = NULL"))
    connection.execute(text("UPDATE deliveries SET shadow = NULL, page_id = NULL"))
    made = report(connection)
    assert named(made, "False pages")["All"][:3] == [3, 3, 1]
    assert named(made, "Escalations")["Failed attempts to deliver"][-1] == 1
    assert len(rows(made, "Drills")) == 1
    assert [each.shadow for each in search_alarms(connection)] == [True, False, False]
    assert "An earlier release stored part" in made.limits[0]


def test_shadow_outlasts_a_silence_of_the_alerts_service_which_is_an_outage(engine, connection):
    admit(engine, LIVE, until_s=HOUR)
    signal(engine, 0, HOUR)
    said = [*statuses(0, 600, True), *statuses(900, 1790, True), *statuses(1800, HOUR, False)]
    down = paged("down", 1810, kind="system", bed=None, admission=None, ended_s=2400)
    for batch in (said[:30], said, said[100:200], [down]):
        store(engine, *batch, stream=None)
    assert select(engine, "SELECT * FROM reporting.shadow") == [("A1", at(0), at(1800))]
    made = report(connection)
    assert made.banners[0].startswith("SHADOW MODE for 50.0% of the bed-time")
    both = "Alerts service not heard: 5.0 min. System alarm, whole ward: 10.0 min. "
    assert made.summary["Outages"].startswith(both)
    assert [row[1:] for row in rows(made, "Outages")[:2]] == [[1, 5, 5], [1, 10, 10]]
    later = report(connection, 2100)
    assert (later.banners, rows(later, "Outages")[1][1:]) == ([], [0, 5, 5])


def test_a_report_is_of_one_source_and_never_of_imports_or_empty_beds(engine, connection):
    for origin in (Origin.SIMULATED, Origin.IMPORTED):
        stream = Stream("B", origin.value, origin, EPOCH)
        admit(engine, stream, until_s=900)
        signal(engine, 0, 900, stream=stream)
        store(engine, paged(origin.value, 99, stream), sent(origin.value, 99), stream=None)
    demo = report(connection)
    assert (demo.source, demo.summary["Pages"]) == ("simulated", "1 sent, and 0 would-be")
    assert demo.banners[0].startswith("SIMULATED DATA")
    unadmitted = replace(LIVE, admission="unadmitted-A1")
    signal(engine, 0, 1800, Quality.LEAD_OFF, unadmitted)
    signal(engine, 1800, 2160, stream=unadmitted)
    live = report(connection)
    assert (live.source, live.summary["Pages"]) == ("live", "0 sent, and 0 would-be")
    assert named(live, "Time watched")["All"][1] == 0.1
    assert [words[:42] for words in live.limits[:3]] == [
        "Left out: 0.25 hours of simulated beds.",
        "Left out: 0.25 hours of imported recording",
        "0.10 of the hours watched were of people w",
    ]
    with pytest.raises(InputError, match="no source is called 'imported'"):
        report(connection, source="imported")


def test_it_names_nobody_and_says_what_retention_and_erasure_took(engine, connection):
    admit(engine, LIVE, until_s=HOUR, name="Åse", number="0042")
    signal(engine, 0, 600)
    fault = paged("fault", 100, kind="system", reason="Åse's file is damaged")
    store(engine, *chunks(3000, 3010), fault, sent("fault", 100, recipient="=1+1"), stream=LIVE)
    label_alarm(connection, "fault", "false", user="dr", note="Åse")
    before = report(connection)
    write_safety_csv(before, file := io.BytesIO())
    whole = file.getvalue().decode("utf-8-sig")
    assert not any(word in whole + str(asdict(before)) for word in ("Åse", "0042", "secret-id"))
    line = ["Pages for each recipient and shift", "'=1+1", "day", "Pages sent", "1"]
    assert line in csv.reader(io.StringIO(whole))
    assert before.limits == ["Neither retention nor erasure has taken anything from this period."]
    set_retention(connection, "ecg", 1)
    keep_up(engine)
    after = report(connection)
    assert (after.tables, after.limits[0][:29]) == (before.tables, "Retention has deleted the ECG")
    with engine.begin() as erasing:
        erase_admissions(erasing, [LIVE.admission], AuditEntry("admin", "erase"))
    erased = report(connection)
    assert erased.limits[0].startswith("Admissions erased since the period began: 1.")
    assert erased.banners == [
        "No bed was in use in this period, so the lack of alarms means nothing."
    ]


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        (at(60), at(60), "must end after it begins"),
        (at(60), at(0), "must end after it begins"),
        (at(0), at(90), "whole minutes"),
        (datetime(2199, 1, 1, tzinfo=UTC), None, "has not begun"),
    ],
)
def test_a_bad_period_is_refused(start, end, cause):
    with pytest.raises(InputError, match=cause):
        choose_period(start, end, OSLO, SHIFTS)
