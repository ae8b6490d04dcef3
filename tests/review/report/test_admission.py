from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from emuwatch.alarms.ward import Ward
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.commands import Admit, Pause, SetLimits, Standby
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import AlarmKind, BedStatus, WardStatus
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.analysis import analyze_recording
from emuwatch.review.report.admission import admission_report
from emuwatch.store.queries.alarms import search_alarms
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from emuwatch.store.queries.notes import add_note
from emuwatch.store.queries.seizures import confirm_seizure
from tests.support.admissions import NAME, admit, at, monitor
from tests.support.database import EPOCH, STREAM, alarm, chunks, delivery, held, mark, store
from tests.support.reports import Report

EVENTS = [SimulatedEvent("seizure", 200, 50), SimulatedEvent("loose_lead", 700, 72)]
PATIENT = SimulatedPatient(1, duration_s=900, events=EVENTS)


@pytest.fixture
def seizure_alarm(engine, connection):
    stream = replace(STREAM, origin=Origin.SIMULATED)
    admit(engine, stream, until_s=900)
    monitor(engine, PATIENT, stream)
    (found,) = search_alarms(connection, kinds=["seizure"])
    return found.alarm_id


def report(connection, **options):
    return Report(admission_report(connection, "first", **options))


@pytest.mark.usefixtures("seizure_alarm")
def test_a_stored_admission_gives_the_figures_that_analyze_gives(connection, tmp_path):
    analyze_recording(PATIENT, tmp_path, ["ictal"])
    analysed, stored = Report((tmp_path / "report.html").read_text("utf-8")), report(connection)
    assert stored.table("Hours monitored")[0] == analysed.table("Hours monitored")[0]
    assert stored.table("Hours monitored")[0]["Unusable"] == "0.02"
    rates = [
        each.root.xpath("//dt[.='Heart rate']/following::dd[1]/text()")
        for each in (stored, analysed)
    ]
    assert rates[0] == rates[1] != []
    assert len(stored.paths("ecg")) == len(analysed.paths("ecg")) >= 4
    assert "SIMULATED DATA" in stored.text
    assert "SIMULATED DATA" in analysed.text


@pytest.mark.long
def test_the_judgement_follows_the_labels(connection, seizure_alarm):
    assert "Nobody has confirmed the seizure alarm" in report(connection).judgement
    label_alarm(connection, seizure_alarm, "true", user="dr", onset_at=at(200), offset_at=at(250))
    assert "only detected seizures known" in report(connection).judgement
    add_missed_seizure(connection, "first", at(600), at(640), user="dr")
    both = report(connection)
    assert "Uncertain" in both.judgement
    assert "1 detected, 1 missed" in both.text
    detected, _ = both.table("Confirmed seizures")
    large, small = (int(row["Rise"]) for row in both.table("What each seizure did"))
    assert large > 50 > 15 > small
    assert detected["Seizure alarm"].endswith("s after onset")
    label_alarm(connection, seizure_alarm, "artefact", user="dr")
    assert "Unlikely" in report(connection).judgement


def test_a_seizure_has_only_the_times_that_a_clinician_gave(engine, connection):
    admit(engine, until_s=3600)
    staff = alarm("seen", 2000, detectors=("staff",), announced_at=EPOCH + 2000)
    store(engine, alarm("fit", 100, ended_s=618), alarm("again", 150), staff)
    store(engine, mark(2000), mark(2040, ended=True), mark(3000))
    label_alarm(connection, "fit", "true", user="dr")
    shown = report(connection)
    (row,) = shown.table("Confirmed seizures")
    assert (row["End"], row["Lasted"], row["Seizure alarm"]) == ("not known", "not known", "raised")
    assert row["Onset"].startswith("not known")
    assert "8 min 48 s" not in shown.text
    assert "Staff marked 2 seizures that no clinician has confirmed" in shown.text
    add_missed_seizure(connection, "first", at(80), at(176), user="dr")
    confirm_seizure(connection, "seen", user="dr", onset_at=at(1990), end_at=at(2045))
    shown = report(connection)
    rows = [(row["Lasted"], row["Seizure alarm"]) for row in shown.table("Confirmed seizures")]
    assert rows == [("96 s", "20 s after onset"), ("55 s", "missed")]
    assert "1 detected, 1 missed" in shown.text
    assert [row["What"] for row in shown.table("Notes, marks and medication")] == [
        "Marked a seizure, and its end 40 s later. Confirmed.",
        "Marked a seizure. Not yet confirmed.",
    ]


def test_medication_is_reported_and_its_free_text_only_with_the_name(engine, connection):
    admit(engine, until_s=3600)
    rescue = {"kind": "rescue_medication", "drug": "midazolam", "dose": 10, "unit": "mg"}
    add_note(connection, "first", user="kim", at=at(60), text="by Åse's mother", **rescue)
    stopped = {"kind": "regular_medication", "drug": "Åse's oil", "change": "stopped"}
    add_note(connection, "first", user="kim", at=at(90), **stopped)

    def listed(identify):
        shown = Report(admission_report(connection, "first", identify=identify))
        return [row["What"] for row in shown.table("Notes, marks and medication")]

    assert listed(True) == [
        "Rescue medication: midazolam 10 mg; by Åse's mother",
        "Regular medication: Åse's oil stopped",
    ]
    assert listed(False) == [
        "Rescue medication: midazolam 10 mg",
        "Regular medication: another drug stopped",
    ]


def test_changed_limits_and_pauses_are_stated_as_the_real_ward_answered(engine, connection):
    ward = Ward(WardConfig(), "a", EPOCH)
    asked = {"user": "dr", "issued_at": EPOCH, "bed": "A1"}
    for number, (kind, given) in enumerate(
        [
            (Admit, {"admission": "first"}),
            (SetLimits, {"limits": {"bradycardia": {"below_bpm": 20}}}),
            (Pause, {"duration_s": 120, "reason": "Åse (washing)"}),
            (Standby, {"duration_s": 600, "reason": "Åse"}),
        ]
    ):
        ward.handle(Envelope(kind(command_id=str(number), **asked, **given)), EPOCH + number)
    store(engine, *(each.payload for each in ward.take_messages()), *held("paused", 10, 130))
    store(engine, *chunks(0, 1), *chunks(200, 201))
    shown = report(connection)
    assert "Alarm limits adult, changed: bradycardia below 20 bpm" in shown.text
    history = shown.table("Limits, overrides, pauses and standbys")
    assert [row["By"] for row in history] == ["dr"] * 4
    assert "Åse (washing)" in history[2]["What"]
    assert shown.table("Hours monitored")[0]["Paused"] == "0.03"
    assert "Åse" not in admission_report(connection, "first", identify=False)


def test_typed_text_stays_text_and_identity_can_be_left_out(engine, connection):
    admit(engine)
    store(engine, *chunks(80, 110, size=256), alarm(reason="<img src=x>"))
    label_alarm(connection, "seizure-1", "false", user="<b>dr", note="<i>Åse stood up")
    named = report(connection)
    assert all(text in named.text for text in (NAME, "0042", "<img src=x>", "<b>dr", "<i>Åse"))
    assert named.root.xpath(
        "//script | //*[@src] | //*[@href[not(starts-with(., '#'))]]/@href"
    ) == ["data:,"]
    unnamed = admission_report(connection, "first", identify=False)
    assert "Åse" not in unnamed
    assert ">0042<" not in unnamed


def test_the_burden_counts_pages_and_how_soon_they_were_taken_on(engine, connection):
    def page(name, raised_s, wait_s):
        delivered_at = EPOCH + raised_s
        taken = {"acknowledged_at": delivered_at + wait_s, "acknowledged_by": "nurse"}
        return alarm(name, raised_s, paged=True, delivered_at=delivered_at, **taken)

    stream = replace(STREAM, origin=Origin.LIVE, epoch=EPOCH - 43_200)
    admit(engine, stream, until_s=43_200)
    seconds = [Second(start_s, start_s, Quality.GOOD) for start_s in range(6 * 3600)]
    store(engine, Beats(6 * 3600, seconds), stream=stream)
    pages = [page("a", -900, 10), page("b", -800, 20), page("c", -700, 90)]
    lost = alarm("d", -600, paged=True, kind=AlarmKind.LEAD_OFF)
    store(engine, *pages, lost, alarm("e", -500, paged=True, withheld="paused"), stream=stream)
    sent = [delivery(name, -700, page_id=name) for name in "abc"]
    summary = [delivery(name, -650, page_id="summary", recipient="doctor") for name in "bcd"]
    retried = delivery("c", -699, page_id="c", attempt=2)
    update = delivery("a", -690, occasion="acknowledged")
    store(engine, *sent, *summary, retried, update, stream=None)
    shown = report(connection)
    seizure, lead_off, total = shown.table("Alarm burden")
    names = ("Alarms", "Called for a page", "Pages", "Pages a day")
    assert [seizure[name] for name in names] == ["4", "3", "4", "16.0"]
    assert (lead_off["Pages"], total["Pages"]) == ("1", "4")
    assert (seizure["Median to ack."], seizure["Longest to ack."]) == ("20 s", "90 s")
    assert total["Alarms not ack."] == "1"
    assert "not delivered: 1" in shown.text
    assert "page held: paused" in shown.text
    assert shown.table("Hours monitored")[0]["No signal"] == "6.00"


def test_a_page_in_shadow_neither_failed_nor_reached_a_nurse(engine, connection):
    admit(engine, until_s=3600)
    store(engine, alarm(paged=True, shadow=True), delivery("seizure-1", 100, shadow=True))
    shown = report(connection)
    total = shown.table("Alarm burden")[-1]
    assert (total["Pages"], total["Would-be pages"], total["Alarms not ack."]) == ("0", "1", "0")
    assert "SHADOW MODE" in shown.text
    assert "would have paged, but for shadow mode" in shown.text
    assert not any(words in shown.text for words in ("not delivered", "not acknowledged"))


def test_a_stay_in_shadow_says_so_though_it_had_no_alarm(engine, connection):
    def in_shadow(from_s):
        beds = [BedStatus(bed=STREAM.bed, admission=None, admitted=False, shadow=True)]
        store(engine, *(WardStatus(at=EPOCH + from_s + s, beds=beds, alarms=[]) for s in (0, 10)))
        return "SHADOW MODE" in report(connection).text

    admit(engine, until_s=600)
    assert [in_shadow(700), in_shadow(100)] == [False, True]


def test_a_pause_does_not_hide_the_pages_that_failed_before_it(engine, connection):
    admit(engine, until_s=600)
    store(engine, alarm(paged=True, withheld="paused"), delivery("seizure-1", 100, error="503"))
    shown = report(connection).text
    assert "page not delivered" in shown
    assert "page held" not in shown


def test_an_admission_with_no_signal_says_that_silence_means_nothing(engine, connection):
    admit(engine)
    assert "The lack of seizure and cardiac alarms means nothing" in report(connection).text


@pytest.mark.long
@pytest.mark.usefixtures("seizure_alarm")
def test_threads_render_the_same_page(engine):
    def render(_):
        with engine.connect() as connection:
            return admission_report(connection, "first").partition("Made on")[0]

    with ThreadPoolExecutor(3) as pool:
        assert len(set(pool.map(render, range(3)))) == 1
