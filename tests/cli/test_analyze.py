import csv

import edfio
import numpy as np
import pytest

from emuwatch.cli.main import main
from emuwatch.config.presets import PRESETS
from emuwatch.evaluation import batch
from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch.review.analysis import analyze_recording
from tests.support.reports import Report

PATIENT = SimulatedPatient(1, duration_s=300, events=[SimulatedEvent("seizure", 200, 50)])


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    path = tmp_path_factory.mktemp("analyze") / "night.edf"
    signal = edfio.EdfSignal(PATIENT.ecg_mv(), 256, label="EKG", physical_dimension="mV")
    edfio.Edf([signal]).write(path)
    return path


def analyze(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["analyze", *map(str, arguments)])
    return stopped.value.code


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_a_recording_gives_its_beats_features_and_one_seizure_page(edf, tmp_path, capsys):
    assert analyze(edf, "--out", tmp_path) == 0
    found = np.array([float(row["time_s"]) for row in rows(tmp_path / "beats.csv")])
    errors_s = np.abs(found[:, None] - PATIENT.beat_times_s()).min(axis=0)
    assert np.mean(errors_s < 0.05) > 0.98
    features = rows(tmp_path / "features.csv")
    assert features[0]["csi_100"] == ""
    assert float(features[150]["csi_100"]) > 0
    (page,) = [row for row in rows(tmp_path / "alarms.csv") if row["paged"] == "true"]
    assert (page["kind"], page["priority"]) == ("seizure", "high")
    assert 200 < float(page["raised_s"]) < 230 < float(page["ended_s"])
    assert page["reason"] in capsys.readouterr().out


def test_the_right_unit_finds_the_asystole_that_a_wrong_one_hides(tmp_path, capsys):
    patient = SimulatedPatient(1, duration_s=120, events=[SimulatedEvent("asystole", 75, 20)])
    signal = edfio.EdfSignal(patient.ecg_mv(), 256, label="ECG", physical_dimension="uV")
    edfio.Edf([signal]).write(path := tmp_path / "wrong.edf")
    assert analyze(path, "--out", tmp_path / "wrong") == 0
    assert "pass --unit mV" in capsys.readouterr().err
    assert analyze(path, "--unit", "mV", "--out", tmp_path) == 0
    (alarm,) = rows(tmp_path / "alarms.csv")
    assert (alarm["kind"], float(alarm["raised_s"])) == ("asystole", pytest.approx(79, abs=1.5))


def test_intervals_give_the_same_page_and_only_the_chosen_detector_runs(tmp_path):
    np.savetxt(tmp_path / "rr.txt", np.diff(PATIENT.beat_times_s(), prepend=0), fmt="%.4f")
    arguments = ["--input", "rr", "--detectors", "ictal", "--out", tmp_path]
    assert analyze(tmp_path / "rr.txt", *arguments) == 0
    assert [row["kind"] for row in rows(tmp_path / "alarms.csv")] == ["seizure"]
    assert {row["detector"] for row in rows(tmp_path / "scores.csv")} == {"ictal"}
    assert {row["lf_hf"] for row in rows(tmp_path / "features.csv")} == {""}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--detectors", "ictal,magic"], "no detector is called 'magic'"),
        (["--channel", "Fp1"], "Fp1"),
        (["--models", "/no/such/folder"], "/no/such/folder"),
        (["--fs", "fast"], "--fs"),
        (["--input", "eeg"], "--input"),
        (["--colour"], "--colour"),
        (["--preset", "senior"], "no preset is called 'senior'"),
        (["--unit", "furlongs"], "must be V, mV or uV"),
        (["--sensitivity", "low"], "--sensitivity"),
        (["--seizures", "none.tsv"], "none.tsv"),
    ],
)
def test_bad_input_exits_2_with_one_line(edf, tmp_path, capsys, arguments, cause):
    assert analyze(edf, "--out", tmp_path / "out", *arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "out").exists()


def test_an_output_folder_that_is_a_file_is_refused(edf, capsys):
    assert analyze(edf, "--out", edf) == 2
    assert "cannot write to the folder" in capsys.readouterr().err


@pytest.fixture
def intervals(tmp_path):
    np.savetxt(tmp_path / "rr.txt", np.diff(PATIENT.beat_times_s(), prepend=0), fmt="%.4f")
    return [tmp_path / "rr.txt", "--input", "rr", "--detectors", "ictal", "--out", tmp_path]


def report(folder):
    return Report((folder / "report.html").read_text("utf-8"))


def test_known_seizures_are_compared_with_the_alarms(intervals, tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\teventType\n200\t50\tsz_foc\n")
    assert analyze(*intervals, "--seizures", tmp_path / "events.tsv") == 0
    assert report(tmp_path).events == ["1 Seizure, detected 0:03:20"]
    assert "Likely" in report(tmp_path).judgement
    assert report(tmp_path).table("Hours monitored")[0]["Unusable"] == "\N{EN DASH}"


def test_a_table_that_does_not_name_the_recording_is_pointed_out(intervals, tmp_path, capsys):
    (tmp_path / "seizures.csv").write_text("record,onset_s\nanother,200\n")
    assert analyze(*intervals, "--seizures", tmp_path / "seizures.csv") == 0
    assert "has none for 'rr'" in capsys.readouterr().err
    assert "not in the seizure table" in report(tmp_path).text


def test_the_report_can_be_left_out_and_an_earlier_one_is_pointed_out(intervals, tmp_path, capsys):
    assert analyze(*intervals, "--no-report") == 0
    assert not (tmp_path / "report.html").exists()
    analyze(*intervals)
    analyze(*intervals, "--no-report")
    assert "report.html is from an earlier run" in capsys.readouterr().err


def test_a_preset_of_the_ward_sets_the_limits(intervals, tmp_path):
    (ward := tmp_path / "ward.toml").write_text(
        "version = 1\n[presets.infant]\nbradycardia = {below_bpm = 100}\n"
    )
    assert analyze(*intervals, "--config", ward, "--preset", "infant") == 0
    assert rows(tmp_path / "alarms.csv")[0]["kind"] == "bradycardia"
    assert "under 100 bpm" in report(tmp_path).text


@pytest.mark.parametrize(("sample", "seconds"), [("0.0", 60), ("0.0", 0.02), ("nan", 30)])
def test_a_recording_with_no_heartbeat_is_not_reported_as_calm(tmp_path, sample, seconds):
    (tmp_path / "flat.csv").write_text("ecg_mv\n0.0\n" + f"{sample}\n" * round(seconds * 250))
    assert analyze(tmp_path / "flat.csv", "--fs", 250, "--out", tmp_path) == 0
    assert "No heartbeat could be followed" in report(tmp_path).text


def test_a_recordings_own_table_is_used_without_being_named(intervals, tmp_path, capsys):
    (tmp_path / "seizures.csv").write_text("onset,event\n5,Eyes closed\n200,Seizure\n250,Sz end\n")
    assert analyze(*intervals) == 0
    assert report(tmp_path).events == ["1 Seizure, detected 0:03:20"]
    said = capsys.readouterr().out
    assert "Used 'Seizure', 'Sz end'. Passed over 'Eyes closed'\n  0:03:20 to 0:04:10" in said


def test_a_table_that_may_be_another_recordings_is_left_out(intervals, tmp_path, capsys):
    (tmp_path / "seizures.csv").write_text("onset\n200\n")
    (tmp_path / "other.txt").write_text("0.8\n0.8\n")
    assert analyze(*intervals) == 0
    said = capsys.readouterr()
    assert "lies among several recordings" in said.err
    assert "Seizures marked" not in said.out


@pytest.mark.long
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_folder_gives_a_summary_and_a_bad_file_stops_no_other(intervals, tmp_path, capsys, jobs):
    (tmp_path / "=bad.txt").write_text("no numbers here")
    (tmp_path / "more").mkdir()
    (tmp_path / "more" / "rr.txt").write_text("1\n" * 30)
    options = [*intervals[1:-1], out := tmp_path / "out", "--jobs", jobs, "--no-report"]
    assert analyze(tmp_path, *options) == 2
    bad, short, long = rows(out / "summary.csv")
    assert bad["error"].endswith("=bad.txt: it holds no numbers")
    assert (short["results"], short["beats"], short["paged"]) == ("rr", "30", "0")
    assert (long["results"], long["paged_kinds"]) == ("rr-2", "seizure")
    assert len(rows(out / "rr-2" / "beats.csv")) == int(long["beats"]) > 300
    said = capsys.readouterr()
    assert "1 seizure" in said.out
    assert said.err == f"emuwatch: {bad['error']}\n"


def test_sensitivity_and_preset_set_the_limits(intervals, monkeypatch):
    seen = []

    def noting(*arguments, limits, **options):
        seen.append(limits)
        return analyze_recording(*arguments, limits=limits, **options)

    monkeypatch.setattr(batch, "analyze_recording", noting)
    assert analyze(*intervals, "--no-report", "--preset", "child", "--sensitivity", "high") == 0
    assert seen == [PRESETS["child"].changed({"seizure": {"sensitivity": "high"}})]


@pytest.mark.parametrize("flags", [[], ["--advisories"]])
def test_the_report_has_the_advisory_detectors_scores_only_if_asked(edf, tmp_path, flags):
    assert analyze(edf, "--out", tmp_path, "--detectors", "ictal,csi", *flags) == 0
    assert ("CSI-50" in (tmp_path / "report.html").read_text("utf-8")) == bool(flags)
