"""A patient who presses the button, convulses and then stops breathing, from file to export."""

import csv

import edfio
import numpy as np
import pyedflib
import pytest

from emuwatch.evaluation.corpus import Case, Reading
from emuwatch.evaluation.cross_validation import run_case
from emuwatch.evaluation.entrants import Entrant
from emuwatch.messages.channels import Marker
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm
from emuwatch.recordings.reader import open_recording
from emuwatch.recordings.seizures import MarkedSeizure
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.analysis import analyze_recording
from emuwatch.review.pipeline import run_pipeline
from tests.support.database import connection, database, engine, select
from tests.support.imports import review
from tests.support.reports import Report

__all__ = ["connection", "database", "engine", "review"]

EVENTS = [
    SimulatedEvent("convulsion", 200, 50),
    SimulatedEvent("apnoea", 250, 60),
    SimulatedEvent("probe_off", 400, 70),
]
PATIENT = SimulatedPatient(1, duration_s=480, events=EVENTS, oximeter=True)
BEGAN = "2019-03-05 22:30"
FIVE = {"apnoea", "desaturation", "sensor_off", "button", "eeg_seizure"}


def night(path):
    blocks = list(PATIENT.blocks(0))
    belt, spo2 = (np.concatenate([b.channels[at].values for b in blocks]) for at in (0, 1))
    signals = [
        edfio.EdfSignal(PATIENT.ecg_mv(), 256, label="ECG", physical_dimension="mV"),
        edfio.EdfSignal(belt[::8].astype(float), 32, label="Thorax"),
        edfio.EdfSignal(spo2.astype(float), 1, label="OSAT", physical_dimension="%"),
    ]
    notes = [(198, "Patient Event"), (203, "Patient Event"), (215, "@SeizureDetected Ada")]
    annotations = [edfio.EdfAnnotation(at_s, None, text) for at_s, text in notes]
    edfio.Edf(signals, annotations=annotations).write(path)
    return path


def rows(path):
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def analyze(path, out, **options):
    return analyze_recording(open_recording(path), out, ["ictal"], **options)


def times_s(path):
    return [float(row["time_s"]) for row in rows(path)]


@pytest.mark.long
def test_a_file_and_its_stay_and_its_export_tell_the_same_story(review, engine, tmp_path):
    path, out = night(tmp_path / "night.edf"), tmp_path / "out"
    outcome = analyze(path, out, seizures=[MarkedSeizure(200, 250)])
    assert outcome.sensors == {"belt": "Thorax", "oximeter": "OSAT"}
    assert {row["kind"] for row in rows(out / "alarms.csv")} >= FIVE
    breaths_s = np.array(times_s(out / "breaths.csv"))
    assert ((breaths_s > 30) & (breaths_s < 190)).sum() > 25
    assert not ((breaths_s > 255) & (breaths_s < 308)).any()
    spo2 = [row for row in rows(out / "readings.csv") if row["channel"] == "spo2"]
    assert (spo2[420]["time_s"], spo2[420]["sensor"], spo2[420]["value"]) == ("420", "off", "")
    of_file = Report((out / "report.html").read_text())
    (measures,) = of_file.table("Breathing in and after each seizure")
    assert 68 <= int(measures["Lowest saturation"].removesuffix("%")) <= 74
    assert 50 <= int(measures["Longest apnoea"].removesuffix(" s")) <= 68
    assert of_file.paths("belt")

    assert "The oximeter is the channel 'OSAT'" in review("import", path, "--start", BEGAN)
    pressed = "SELECT admission, alarm_id FROM alarms WHERE kind = 'button'"
    ((admission, button),) = select(engine, pressed)
    timed = ("--onset", "2019-03-05 22:33:20", "--end", "2019-03-05 22:34:10")
    review("label", button, "true", *timed)
    review("report", admission, "--out", "stay.html")
    of_stay = Report((tmp_path / "stay.html").read_text())
    (stored,) = of_stay.table("Breathing in and after each seizure")
    assert stored | {"Onset": ""} == measures | {"Onset": ""}
    for report in (of_file, of_stay):
        (seizure,) = report.table("Confirmed seizures")
        assert seizure["Told by"] == "EEG system, Event button"
        assert "Apnoea: 1 alarm that called for a page, during or within 15 min" in report.text
    for name in ("edf", "seizures", "breaths", "readings"):
        review("export", admission, name, "--out", f"export.{name}")
    (seizure,) = rows(tmp_path / "export.seizures")
    assert f"{seizure['lowest_spo2']}%" == measures["Lowest saturation"]
    assert float(seizure["longest_apnoea_s"]) > 50
    assert times_s(tmp_path / "export.breaths") == pytest.approx(breaths_s, abs=2e-3)
    assert len(rows(tmp_path / "export.readings")) == len(rows(out / "readings.csv"))
    assert b"Ada" not in (tmp_path / "export.edf").read_bytes()
    with pyedflib.EdfReader(str(tmp_path / "export.edf")) as reader:
        assert reader.getSignalLabels() == ["ECG", "Resp belt", "SpO2"]
        assert reader.getSampleFrequencies().tolist() == [256, 32, 1]
        assert reader.getPhysicalDimension(2) == "%"
        original = edfio.read_edf(path).signals
        assert np.corrcoef(reader.readSignal(1), original[1].data)[0, 1] > 0.9999
        np.testing.assert_allclose(reader.readSignal(2), original[2].data, atol=0.01)
    again = analyze(tmp_path / "export.edf", tmp_path / "again", report=False)
    assert [(a.kind, a.count, a.raised_s) for a in again.alarms] == [
        (a.kind, a.count, pytest.approx(a.raised_s, abs=1)) for a in outcome.alarms
    ]


def test_ecg_alone_leaves_no_breaths_of_an_earlier_run(tmp_path):
    files = analyze_recording(SimulatedPatient(duration_s=20), tmp_path, ["ictal"]).files
    assert {"breaths.csv", "readings.csv"} < set(files)
    analyze_recording(SimulatedPatient(duration_s=20, belt=False), tmp_path, ["ictal"])
    assert {path.name for path in tmp_path.iterdir()} == set(files) - {
        "breaths.csv",
        "readings.csv",
    }
    assert "Breathing and oxygen were not watched" in (tmp_path / "report.html").read_text()


def test_a_late_marker_that_comes_with_no_ecg_is_raised_and_moves_no_end(tmp_path):
    patient = SimulatedPatient(duration_s=20, belt=False)
    (chunk,) = patient.messages()
    patient.messages = lambda block_s: iter(
        [chunk, EcgChunk.of(5, 256, (), markers=[Marker(5, 5, "button")])]
    )
    (alarm,) = analyze_recording(patient, tmp_path, ["ictal"]).alarms
    assert (alarm.kind, alarm.paged) == ("button", True)
    shown = Report((tmp_path / "report.html").read_text())
    assert shown.table("Hours monitored")[1]["No signal"] == "0.0%"
    assert shown.events[0].startswith("1 Event button")


@pytest.mark.parametrize(("at_s", "pages"), [(205, True), (225, False), (245, False)])
def test_an_eeg_detection_pages_unless_the_seizure_already_has(tmp_path, at_s, pages):
    patient = SimulatedPatient(1, duration_s=300, events=EVENTS[:1], belt=False)
    patient.markers = lambda: [Marker(at_s, at_s, "eeg_seizure")]
    alarms = analyze_recording(patient, tmp_path, ["ictal"], report=False).alarms
    paged = {alarm.kind: alarm.paged for alarm in alarms}
    assert (paged["seizure"], paged["eeg_seizure"]) == (True, pages)


def test_scoring_hears_no_marker(tmp_path):
    signal = edfio.EdfSignal(SimulatedPatient(duration_s=20).ecg_mv(), 256, label="ECG")
    notes = [edfio.EdfAnnotation(5, None, "Patient Event"), edfio.EdfAnnotation(9, None, "XLEvent")]
    edfio.Edf([signal], annotations=notes).write(path := tmp_path / "night.edf")
    heard = run_pipeline(open_recording(path).messages(), Stream("a", "a"), ["ictal"])
    assert {each.kind for each in heard if isinstance(each, Alarm)} == {"button", "eeg_seizure"}
    result = run_case(Case(path, Reading(), "a", 20, ()), [Entrant("ictal", "ictal")])
    assert (result.pages, result.alarms) == ({}, {"ictal": []})
