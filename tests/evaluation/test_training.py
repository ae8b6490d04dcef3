import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.svm import SVC

from emuwatch.detectors import models
from emuwatch.detectors.detector import UnsentFindings
from emuwatch.detectors.svm import Svm, eigen_features
from emuwatch.errors import InputError
from emuwatch.evaluation import fitting
from emuwatch.evaluation.examples import gather
from emuwatch.evaluation.grid import DEFAULT_GRIDS
from emuwatch.evaluation.training import train
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES
from emuwatch.messages.analysis import FeatureRow

NAMES = ("rr_ms", *SVM_FEATURES, *MSPC_FEATURES)
SMALL = {"c": [1.0], "gamma": [0.25]}


def rows_of(seed, swing=8):
    """A calm stretch; and hours later, one before a seizure, in which one feature swings."""
    random = np.random.default_rng(seed)
    times_s = [*range(0, 900, 10), *range(9700, 10000, 10)]
    values = random.normal(size=(len(times_s), len(NAMES)))
    values[:, 8:] = values[:, 8:] @ np.random.default_rng(0).normal(size=(8, 8))
    values[90:, 1] += swing * (-1) ** np.arange(30)
    return [
        FeatureRow(t, t, dict(zip(NAMES, row, strict=True)))
        for t, row in zip(times_s, values.tolist(), strict=True)
    ]


def patient(seed, swing=8, seizures=((10000, 10060),)):
    return gather(str(seed), rows_of(seed, swing), seizures)


def trained(detector, examples, **grid):
    return train(detector, examples, {**DEFAULT_GRIDS[detector], **grid}, "test", nested=True)


@pytest.mark.parametrize(
    ("interictal_s", "preictal_s", "calm_s", "before_s"),
    [(3600, 600, (1400, 8700), (4400, 4990)), (1000, 120, (4000, 6100), (4880, 4990))],
)
def test_examples_keep_their_distances_from_a_seizure(interictal_s, preictal_s, calm_s, before_s):
    rows = [FeatureRow(t, t, dict.fromkeys(NAMES, t)) for t in range(0, 10000, 5)]
    steps = gather("A", rows, [(5000, 5100)]).steps["svm"]
    calm, before = (steps.values[each, 0] for each in steps.classes(interictal_s, preictal_s, 60))
    assert (calm[calm < 5000].max(), calm[calm > 5000].min()) == calm_s
    assert (before.min(), before.max()) == before_s


def test_a_window_spans_no_break_and_the_wake_of_one_seizure_is_not_preictal():
    rows = [FeatureRow(t, t, dict.fromkeys(NAMES, t)) for t in range(0, 1200, 10) if t != 900]
    steps = gather("A", rows, [(100, 200), (1000, 1050)]).steps["svm"]
    ends = np.flatnonzero(steps.classes(3600, 600, 90)[1])
    assert steps.values[ends, 0].tolist() == [80, 90, *range(810, 900, 10), 990]
    assert steps.windows(ends, 90)[-1, :, 0].tolist() == list(range(910, 1000, 10))


@pytest.mark.parametrize("components", [0.9, 2])
def test_the_pooled_pca_matches_scikit_learn(components):
    examples = [patient(1), patient(2)]
    model = trained("mspc", examples, components=[components])
    features = np.concatenate([one.steps["mspc"].values[:90] for one in examples])
    peer = PCA(components).fit((features - features.mean(axis=0)) / features.std(axis=0, ddof=1))
    assert model.variances == pytest.approx(peer.explained_variance_, rel=1e-4)
    assert np.abs(model.components) == pytest.approx(np.abs(peer.components_), abs=1e-4)
    assert (model.trained_on.patients, model.trained_on.examples) == (2, 180)


@pytest.mark.parametrize("window_s", [60, 100])
def test_the_svm_learns_a_real_sign_and_the_live_detector_decides_as_scikit_learn_does(
    tmp_path, window_s
):
    examples = [patient(seed) for seed in range(3)]
    model = trained("svm", examples, **SMALL, window_s=[window_s])
    assert min(model.training.areas) > 0.9
    assert model.trained_on.seizures == 3
    models.save(model, tmp_path)
    detector = Svm(outbox := UnsentFindings(), None, tmp_path)
    for row in rows_of(9):
        detector.on_row(row)

    def points(people, label):
        steps = [one.steps["svm"] for one in people]
        ends = [np.flatnonzero(each.classes(3600, 600, window_s)[label]) for each in steps]
        windows = [each.windows(at, window_s) for each, at in zip(steps, ends, strict=True)]
        found = eigen_features(np.concatenate(windows), model.scale)
        found[:, 0] = (found[:, 0] - model.eigenvalue_mean) / model.eigenvalue_scale
        return found

    calm, before = points(examples, 0), points(examples, 1)
    peer = SVC(C=model.c, gamma=model.gamma, class_weight="balanced")
    peer.fit(np.r_[calm, before], [0] * len(calm) + [1] * len(before))
    expected = peer.decision_function(np.r_[points([patient(9)], 0), points([patient(9)], 1)])
    assert [score.value for score in outbox.scores] == pytest.approx(expected, abs=0.01)


def test_the_grid_chooses_the_setting_that_works():
    model = trained("svm", [patient(seed) for seed in range(3)], c=[1], gamma=[1e4, 0.25])
    assert (model.gamma, model.training.tried["gamma"]) == (0.25, [1e4, 0.25])


def test_the_patients_of_an_outer_fold_have_no_part_in_its_choice_or_its_fit(monkeypatch):
    tests = []

    class Watched(fitting.SvmFit):
        def decide(self, rows):
            patients = self._steps.patient
            tests.append(("".join(np.unique(patients[self.used])), *np.unique(patients[rows])))
            return super().decide(rows)

    monkeypatch.setitem(fitting.FITS, "svm", Watched)
    model = trained("svm", [patient(seed) for seed in range(3)], c=[1, 2], gamma=[0.25])
    assert all(scored not in seen for seen, scored in tests)
    nested = tests[::2][-15:]
    for fold, (left_out, (one, other)) in enumerate([("0", "12"), ("1", "02"), ("2", "01")]):
        choice = [(other, one), (one, other)] * 2
        assert nested[5 * fold : 5 * fold + 5] == [*choice, (one + other, left_out)]
    assert len(model.training.areas) == 3


def test_patients_with_no_seizure_are_shared_among_the_folds():
    calm = [patient(seed, swing=0, seizures=()) for seed in range(3, 7)]
    seizing = [gather(str(seed), rows_of(seed)[90:], [(10000, 10060)]) for seed in range(2)]
    model = trained("svm", calm + seizing, **SMALL)
    assert (len(model.training.areas), model.trained_on.patients) == (2, 6)


def test_one_patient_is_enough_to_train_but_never_to_validate():
    nights = [patient(1), gather("1", rows_of(2), [(10000, 10060)])]
    model = trained("svm", nights, c=[1, 2], gamma=[0.25])
    assert (model.training.areas, model.validation.startswith("not validated")) == ([], True)


def test_too_little_data_is_refused_with_the_cause():
    calm = [patient(1, seizures=())]
    with pytest.raises(InputError, match="svm needs a seizure"):
        trained("svm", calm)
    with pytest.raises(InputError, match="to choose among settings, mspc needs a seizure"):
        trained("mspc", calm, components=[2, 3])
    with pytest.raises(InputError, match="svm needs clean signal that is 300 minutes"):
        trained("svm", [patient(1)], interictal_s=[3600, 18000])
    with pytest.raises(InputError, match="mspc needs 10 minutes"):
        trained("mspc", [gather("A", [], [])])
