import json

import numpy as np
import pytest

from emuwatch.cli.main import main
from emuwatch.detectors.models import MspcModel, SvmModel, load
from emuwatch.evaluation import training
from tests.support.heartbeats import rise, sinus_times


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    """Two patients, each with a seizure in one recording and none in another."""
    folder = tmp_path_factory.mktemp("ward")
    rows = ["record,patient,onset_s,offset_s"]
    for seed, patient in enumerate("AB"):
        for name, changes in (("ill", [rise(800)]), ("well", [])):
            times_s = sinus_times(1000, *changes, seed=2 * seed + len(changes))
            np.savetxt(folder / f"{patient}{name}.txt", np.diff(times_s), fmt="%.3f")
        rows += [f"{patient}ill,{patient},800,880", f"{patient}well,{patient},,"]
    (folder / "seizures.csv").write_text("\n".join(rows))
    return folder


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main([str(argument) for argument in arguments])
    return stopped.value.code


def test_train_writes_models_that_evaluate_can_score(ward, tmp_path, capsys):
    assert run("train", ward, "--input", "rr", "--out", tmp_path, "--description", "Ward 7") == 0
    mspc, svm = load(MspcModel, tmp_path), load(SvmModel, tmp_path)
    assert (mspc.trained_on.description, mspc.trained_on.patients) == ("Ward 7", 2)
    assert svm.trained_on.seizures == 2
    assert svm.identifier in capsys.readouterr().out
    assert run("evaluate", ward / "Aill.txt", "--input", "rr", "--models", tmp_path) == 0
    assert "| svm " in capsys.readouterr().out


def test_evaluate_never_scores_a_patient_with_a_model_that_saw_them(
    ward, tmp_path, capsys, monkeypatch
):
    seen = []

    def fit(examples, description):
        seen.append({one.patient for one in examples})
        return training.fit_mspc(examples, description)

    monkeypatch.setitem(training.FITTERS, "mspc", fit)
    assert run("evaluate", ward, "--input", "rr", "--json", tmp_path / "card.json") == 0
    assert seen == [{"B"}, {"A"}]
    assert "csi did no better than chance on these 2 seizures" in capsys.readouterr().out
    ictal = json.loads((tmp_path / "card.json").read_text())["detectors"]["ictal"]
    assert (ictal["hits"], ictal["seizures"], ictal["false_alarms"]) == (2, 2, 0)


def test_evaluate_takes_a_preset_and_a_sensitivity_and_reports_by_type_and_rise(tmp_path, capsys):
    times_s = sinus_times(1300, rise(200, 24), rise(700, 35), rise(1100, 70))
    np.savetxt(tmp_path / "night.txt", np.diff(times_s), fmt="%.3f")
    (tmp_path / "seizures.csv").write_text(
        "onset_s,offset_s,eventType\n200,280,sz_foc_ia\n700,780,sz_foc_a\n1100,1180,sz_foc_f2b"
    )

    def hits(*flags):
        card = tmp_path / "card.json"
        given = ("--input", "rr", "--detectors", "ictal", "--json", card, *flags)
        assert run("evaluate", tmp_path / "night.txt", *given) == 0
        groups = json.loads(card.read_text())["groups"]["ictal"]
        return {name: group["hits"] for by in groups.values() for name, group in by.items()}

    assert hits() == {"focal": 1, "tonic-clonic": 1, "30 bpm or more": 2, "20 to 30 bpm": 0}
    assert "Type: tonic-clonic" in capsys.readouterr().out
    assert (hits("--sensitivity", "high")["focal"], hits("--preset", "child")["focal"]) == (2, 0)


def test_with_one_patient_evaluate_says_what_it_could_not_score(ward, capsys):
    assert run("evaluate", ward / "Aill.txt", "--input", "rr", "--detectors", "ictal,mspc") == 0
    assert "mspc was not scored" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["train", "{ward}", "--out", "{out}", "--detectors", "ictal"], "no model to train"),
        (["train", "{ward}/Awell.txt", "--out", "{out}"], "svm needs seizures"),
        (["train", "{ward}", "--out", "{ward}/Aill.txt"], "cannot make the folder"),
        (["evaluate", "{ward}", "--preset", "baby"], "no preset is called 'baby'"),
        (["evaluate", "{out}/absent"], "absent"),
        (["evaluate", "{ward}", "--models", "{out}"], "cannot read the mspc model"),
        (["evaluate", "{ward}", "--json", "{out}"], "--json must name a file"),
    ],
)
def test_bad_input_exits_2_with_one_line(ward, tmp_path, capsys, arguments, cause):
    assert run(*(word.format(ward=ward, out=tmp_path) for word in arguments), "--input", "rr") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_an_alarm_that_is_open_when_the_signal_stops_is_one_true_alarm(tmp_path):
    before, after = (np.diff(sinus_times(*each)) for each in ((680, rise(600, 70)), (600,)))
    np.savetxt(tmp_path / "night.txt", 1000 * np.r_[before, 7200, after], fmt="%.0f")
    (tmp_path / "seizures.csv").write_text("onset_s,offset_s\n600,680")
    given = ("--input", "rr", "--detectors", "ictal", "--json", tmp_path / "card.json")
    assert run("evaluate", tmp_path / "night.txt", *given) == 0
    card = json.loads((tmp_path / "card.json").read_text())
    ictal = card["detectors"]["ictal"]
    assert (ictal["hits"], ictal["seizures"], ictal["false_alarms"]) == (1, 1, 0)
    assert ictal["warning_fraction"] < 0.25
    assert ictal["hours"] == pytest.approx(1280 / 3600, rel=0.01)
    assert card["pages_per_day"]["seizure"] == pytest.approx(24 / ictal["hours"])
