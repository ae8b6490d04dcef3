import json
import shutil

import numpy as np
import pytest

from emuwatch.cli.main import main
from emuwatch.detectors.models import STARTER_MODELS, MspcModel, SvmModel, load
from emuwatch.evaluation import cross_validation, training
from emuwatch.hrv.stage import FeatureStage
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


@pytest.fixture(scope="module")
def new(ward, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models") / "new"
    grid = ("--c", "1,30", "--gamma", "2", "--window-s", "90", "--components", "3")
    assert run("train", ward, "--input", "rr", "--out", folder, "--description", "W7", *grid) == 0
    return folder


def card_of(place, tmp_path, *flags):
    assert run("evaluate", place, "--input", "rr", "--json", tmp_path / "card.json", *flags) == 0
    return json.loads((tmp_path / "card.json").read_text())


def test_a_model_records_what_it_was_trained_on_and_with(new):
    mspc, svm = load(MspcModel, new), load(SvmModel, new)
    assert (mspc.trained_on.description, mspc.trained_on.patients) == ("W7", 2)
    assert (len(mspc.components), mspc.training.chosen["components"]) == (3, 3)
    assert (svm.trained_on.seizures, svm.columns, svm.gamma) == (2, 9, 2)
    assert (svm.training.tried["c"], svm.training.chosen["c"]) == ([1, 30], svm.c)
    assert len(svm.training.areas) == 2


def test_several_models_share_one_pass_and_score_as_each_does_alone(
    ward, new, tmp_path, monkeypatch
):
    night, stages, begin = ward / "Aill.txt", [], FeatureStage.__init__
    only_mspc = shutil.copytree(new, tmp_path / "pca", ignore=shutil.ignore_patterns("svm*"))
    alone = {
        label: card_of(night, tmp_path, "--models", folder)["recordings"][0]["detectors"]
        for label, folder in (("new", new), ("starter", STARTER_MODELS))
    }
    monkeypatch.setattr(FeatureStage, "__init__", lambda *given: stages.append(begin(*given)))
    card = card_of(night, tmp_path, "--models", only_mspc, "--models", new, "--starter-models")
    assert len(stages) == 1
    assert alone["new"]["mspc"] != alone["starter"]["mspc"]
    assert card["recordings"][0]["detectors"] == {
        **{name: alone["new"][name] for name in ("ictal", "csi", "cardioresp")},
        **{f"{name} ({by})": alone[by][name] for by in alone for name in ("mspc", "svm")},
        "mspc (pca)": alone["new"]["mspc"],
    }
    assert card["models"]["svm (new)"]["identifier"] == load(SvmModel, new).identifier


@pytest.mark.parametrize(
    ("patient", "is_a_copy", "warned"), [("a", False, True), ("Z", True, True), ("Z", False, False)]
)
def test_evaluate_warns_of_a_patient_whom_the_model_knows_by_name_or_by_a_recording(
    ward, new, tmp_path, capsys, patient, is_a_copy, warned
):
    night = tmp_path / "night.txt"
    night.write_text((ward / "Awell.txt").read_text() if is_a_copy else "0.8\n0.9\n" * 50)
    (tmp_path / "seizures.csv").write_text(f"record,patient,onset_s,offset_s\nnight,{patient},,")
    cautions = card_of(night, tmp_path, "--detectors", "svm", "--models", new)["cautions"]
    sentence = f"svm was trained on 1 of these 1 patients ({patient})"
    assert len(cautions) == warned
    assert (sentence in capsys.readouterr().err) == warned


def test_a_list_of_people_speaks_only_for_its_own_model(ward, new, tmp_path):
    folder = shutil.copytree(new, tmp_path / "replaced")
    shutil.copy(STARTER_MODELS / "svm.json", folder)
    card = card_of(ward / "Awell.txt", tmp_path, "--detectors", "svm", "--models", folder)
    assert "svm has no list of whom it was trained on" in card["cautions"][0]


@pytest.mark.long
def test_evaluate_never_scores_a_patient_with_a_model_that_saw_them(
    ward, tmp_path, capsys, monkeypatch
):
    seen = []

    def train(detector, examples, *more, nested):
        seen.append({one.patient for one in examples})
        return training.train(detector, examples, *more, nested=nested)

    monkeypatch.setattr(cross_validation, "train", train)
    assert run("evaluate", ward, "--input", "rr", "--json", tmp_path / "card.json") == 0
    assert seen == [{"B"}, {"B"}, {"A"}, {"A"}]
    assert "csi did no better than chance on these 2 seizures" in capsys.readouterr().out
    ictal = json.loads((tmp_path / "card.json").read_text())["detectors"]["ictal"]
    assert (ictal["hits"], ictal["seizures"], ictal["false_alarms"]) == (2, 2, 0)


def test_evaluate_takes_a_preset_and_a_sensitivity_and_reports_by_type_and_rise(tmp_path, capsys):
    times_s = sinus_times(1300, rise(200, 24), rise(700, 29), rise(1100, 70))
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
        (["evaluate", "{ward}", "--html", "{out}/no/card.html"], "--html must name a file"),
        (["evaluate", "{ward}", "--html", "{out}/a", "--json", "{out}/a"], "both name"),
        (["evaluate", "{ward}", "--starter-models", "--models", "{out}"], "has no mspc.json or"),
        (["evaluate", "{ward}", "--starter-models", "--c", "1"], "--c is for training svm"),
        (["train", "{ward}", "--out", "{out}", "--gamma", "1,nan"], "--gamma: each value"),
        (["train", "{ward}", "--out", "{out}", "--c", "0"], "--c: each value"),
        (["train", "{ward}", "--out", "{out}", "--components", "8"], "a count from 1 to 7"),
        (["train", "{ward}", "--out", "{out}", "--window-s", "65"], "in steps of 10, not '65'"),
        (["train", "{ward}", "--out", "{out}", "--interictal-s", "300"], "would overlap"),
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
