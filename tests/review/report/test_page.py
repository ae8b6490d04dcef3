import re
import tempfile
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.channels import Reading, Sensor
from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from emuwatch.review.report.clock import Clock
from emuwatch.review.report.content import ConfirmedSeizure, Content, ReportedAlarm, ReportedLabel
from emuwatch.review.report.events import MOST_LISTED, MOST_PLOTTED
from emuwatch.review.report.page import render
from emuwatch.review.report.recording import SpooledSignals
from tests.support.reports import Report


@pytest.fixture
def signals():
    with tempfile.TemporaryFile() as scratch:
        yield SpooledSignals(scratch)


def add_rates(signals, bpm):
    """One for each second. NaN is a second of unusable signal."""
    rows = [FeatureRow(s, s, {"heart_rate_bpm": v}) for s, v in enumerate(bpm) if v > 0]
    seconds = [Second(s, s, Quality.GOOD if v > 0 else Quality.UNUSABLE) for s, v in enumerate(bpm)]
    signals.add(Features(len(bpm), rows))
    signals.add(Beats(len(bpm), seconds))


def page(signals, duration_s, alarms=(), seizures=(), detectors=("ictal",), **more):
    content = Content(
        title="night",
        facts=[],
        origin="replay",
        from_ward=False,
        clock=Clock(),
        duration_s=duration_s,
        hours=signals.hours(duration_s),
        alarms=list(alarms),
        seizures=list(seizures),
        signals=signals,
        detectors=detectors,
        **more,
    )
    return render(content)


def raised(at_s, kind="seizure"):
    times = {"onset_s": at_s - 5, "raised_s": at_s, "ended_s": at_s + 20}
    return ReportedAlarm(kind=kind, reason="Why.", paged=True, **times)


@pytest.mark.parametrize(
    ("rises", "source", "verdict"),
    [
        ([60, 55, 20], "table", "Likely"),
        ([50, 50, 50], "table", "Uncertain"),
        ([70, 10], "added", "Uncertain"),
        ([15, 29, 80], "table", "Unlikely"),
        ([60, 70, 80], "alarm", "Not established"),
        ([np.nan], "table", "Not known: no seizure had usable ECG"),
        ([np.nan, 60], "table", "1 more could not be measured"),
        ([-35], "table", "In 1 the rate also fell"),
    ],
)
def test_the_judgement_rests_on_the_rise_in_confirmed_seizures(signals, rises, source, verdict):
    bpm = np.full(600 * len(rises), 70.0)
    for number, rise in enumerate(rises):
        bpm[600 * number + 300 : 600 * number + 360] += rise
    add_rates(signals, bpm)
    seizures = [ConfirmedSeizure(600 * n + 300, 600 * n + 360, source) for n in range(len(rises))]
    assert verdict in Report(page(signals, len(bpm), seizures=seizures)).judgement


def test_a_spike_of_artefact_is_not_a_rise(signals):
    bpm = np.full(600, 70.0)
    bpm[320:322] = 190
    add_rates(signals, bpm)
    shown = Report(page(signals, 600, seizures=[ConfirmedSeizure(300, 360, "table")]))
    assert shown.table("What each seizure did")[0]["Rise"] == "+0"


@pytest.mark.parametrize(
    ("at_s", "outcome"),
    [(269, "missed"), (271, "29 s before onset"), (419, "119 s after onset"), (421, "missed")],
)
def test_an_alarm_counts_from_30_s_before_to_60_s_after(signals, at_s, outcome):
    shown = Report(page(signals, 600, [raised(at_s)], [ConfirmedSeizure(300, 360, "table")]))
    assert shown.table("Confirmed seizures")[0]["Seizure alarm"] == outcome


def test_a_detector_that_did_not_run_has_missed_nothing(signals):
    seizures = [ConfirmedSeizure(300, 360, "table")]
    assert "missed" not in Report(page(signals, 600, [], seizures, ("csi",))).text


def test_a_flood_of_alarms_is_counted_in_full_and_hides_no_asystole(signals):
    alarms = [raised(200 + 100 * n, ("bradycardia", "lead_off")[n % 2]) for n in range(5000)]
    written = page(signals, 14 * 86_400, [*alarms, raised(900_000, "asystole")])
    shown = Report(written)
    assert (len(shown.events), len(shown.table("Events"))) == (MOST_PLOTTED, MOST_LISTED)
    assert "Asystole" in shown.events[-1]
    assert shown.table("Alarm burden")[-1]["Alarms"] == "5001"
    assert "Not plotted: lead off (2,500), bradycardia (2,461)" in shown.text
    assert "Left out of this list: lead off (2,500), bradycardia (2,201)" in shown.text
    assert len(written) < 1_000_000


def test_a_night_of_sleep_apnoea_hides_nothing_and_is_plotted_at_its_worst(signals):
    spo2 = [61.0 if 9000 <= s < 9010 else 96.0 - s % 60 / 4 for s in range(10_000)]
    readings = [Reading("spo2", s, s + 1, Sensor.GOOD, value) for s, value in enumerate(spo2)]
    signals.add(Beats(10_000, [], readings))
    alarms = [replace(raised(25 * n, "apnoea"), paged=False) for n in range(1, 400)]
    alarms += [replace(raised(100, "desaturation"), ended_s=9900, count=160)]
    alarms += [raised(5000, "bradycardia")]
    shown = Report(page(signals, 10_000, alarms, channels=signals.channels()))
    listed = [row["Event"] for row in shown.table("Events")]
    assert sorted(listed) == ["Apnoea"] * 4 + ["Bradycardia", "Desaturation"]
    assert "Left out of this list: apnoea (395)" in shown.text
    assert "only its worst is plotted" in shown.text
    assert "lowest 61%" in shown.text
    assert [row["Share watched"] for row in shown.table("Breathing and oxygen")] == [
        "0.0%",
        "100.0%",
    ]


def test_a_marker_is_no_detection_by_the_ecg(signals):
    alarms = [raised(310, "button"), raised(320, "eeg_seizure")]
    shown = Report(page(signals, 600, alarms, [ConfirmedSeizure(300, 360, "table")]))
    assert "ECG: 0 detected, 1 missed EEG system: 1 Event button: 1" in shown.text
    assert shown.table("Confirmed seizures")[0]["Seizure alarm"] == "missed"


def test_advisories_do_not_bury_the_list(signals):
    alarms = [replace(raised(100 * n, "seizure_risk"), paged=False) for n in range(1, 51)]
    shown = Report(page(signals, 6000, [*alarms, raised(5500)], advisories=True))
    assert len(shown.table("Events")) == 5
    assert "Left out of this list: risk advisory (46)" in shown.text
    assert "of 1 alarm and 50 advisories" in shown.text
    assert shown.events[0].startswith("1 Seizure alarm")
    (timeline,) = shown.root.xpath("//section[h2='Timeline']/figure")
    assert timeline.xpath(".//a/@href") == ["#event-1"]
    assert "advisory" not in timeline.text_content()


@pytest.mark.parametrize("asked", [False, True])
def test_advisories_and_their_scores_are_left_out_unless_asked_for_or_paged(signals, asked):
    signals.add(Findings(600, [Score(300, "csi", "csi_50", 5, 3, "m")]))
    quiet = replace(raised(100, "seizure_risk"), paged=False)
    alarms = [quiet, raised(300), raised(2000, "seizure_risk")]
    shown = Report(page(signals, 3000, alarms, detectors=("ictal", "csi"), advisories=asked))
    assert len(shown.table("Events")) == int(shown.table("Alarm burden")[-1]["Alarms"]) == 2 + asked
    assert ("CSI-50" in shown.text) == asked
    assert ("left out of this report (1)" in shown.text) != asked


def test_a_fast_rate_that_a_seizure_explains_is_listed_but_not_plotted(signals):
    fast = replace(raised(310, "tachycardia"), paged=False, withheld="seizure")
    shown = Report(page(signals, 600, [raised(300), fast]))
    assert len(shown.events) == 1
    assert "not paged, put down to seizure" in shown.table("Events")[1]["Why, and what followed"]


@pytest.mark.parametrize("kind", kinds_about(Concern.HEART))
def test_each_cardiac_alarm_has_a_lane_and_strips(signals, kind):
    signals.add(EcgChunk.of(0, 100, np.sin(np.arange(20_000) / 3)))
    shown = Report(page(signals, 200, [replace(raised(100, kind), count=3)]))
    assert kind.declared.title in shown.root.xpath("//section[h2='Timeline']//text/text()")
    assert shown.table("Events")[0]["Lasted"].startswith("3 times in ")
    assert len(shown.paths("ecg")) >= 2


def test_an_asystole_shows_its_own_length(signals):
    signals.add(Beats(430, [Beat(at_s, at_s) for at_s in [*range(300, 396), *range(404, 430)]]))
    signals.add(Beats(430, [Second(at_s, at_s, Quality.GOOD) for at_s in range(300, 430)]))
    assert "Longest pause 9.0 s" in Report(page(signals, 600, [raised(400, "asystole")])).text


def test_an_asystole_after_a_seizure_heads_the_report_until_it_is_dismissed(signals):
    alarms, seizures = [raised(400, "asystole")], [ConfirmedSeizure(300, 360, "table")]
    shown = Report(page(signals, 600, alarms, seizures))
    assert "Asystole: 1 alarm, during or within 15 minutes after a seizure" in shown.text
    dismissed = [replace(alarms[0], label=ReportedLabel("artefact", "dr"))]
    assert Report(page(signals, 600, dismissed, seizures)).root.find_class("urgent") == []


def test_no_line_is_drawn_across_missing_values(signals):
    bpm = np.full(600, 70.0)
    bpm[310:340] = np.nan
    add_rates(signals, bpm)
    times_s = np.flatnonzero(bpm > 0).tolist()
    signals.add(Findings(600, [Score(s, "ictal", "surge_bpm", 5, 33, "m") for s in times_s]))
    shown = Report(page(signals, 600, [raised(300)]))
    assert [shown.paths(style)[0].count("M") for style in ("mean", "rate", "score")] == [2, 2, 2]
    assert "No ECG for this moment" in shown.text


def test_the_ecg_is_drawn_at_25_mm_a_second_and_10_mm_a_millivolt(signals):
    signals.add(EcgChunk.of(0, 200, np.tile([0.0] * 100 + [1.0] * 100, 30)))
    shown = Report(page(signals, 30, [raised(10, "lead_off")]))
    moves = np.array(re.findall(r"-?\d+", shown.paths("ecg")[0]), int).reshape(-1, 2)[1:]
    moves_mm = moves / 10 * 180 / 720
    assert moves_mm[:, 0].sum() == 7 * 25
    assert set(moves_mm[:, 1]) == {-10, 0, 10}
    assert "25 mm/s, 10 mm/mV" in shown.text


def test_times_follow_the_clocks_when_they_change():
    clock = Clock(datetime(2026, 3, 29, 1, 30, tzinfo=ZoneInfo("Europe/Oslo")))
    assert clock.in_full(3600) == "29 Mar 2026 03:30:00 CEST"
    assert [label for _, label in clock.ticks(0, 10_800, 3)] == ["03:00", "04:00", "05:00"]
    assert Clock(clock_s=23 * 3600).moment(7200) == "day 2 01:00:00"
