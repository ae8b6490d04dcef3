import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.svm import SVC

from emuwatch.detectors import models
from emuwatch.detectors.detector import UnsentFindings
from emuwatch.detectors.svm import Svm, eigen_features
from emuwatch.errors import InputError
from emuwatch.evaluation.training import Examples, fit_mspc, fit_svm, gather
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES
from emuwatch.messages.analysis import FeatureRow


def patient(seed, preictal=20):
    """Before a seizure, the first feature swings."""
    random = np.random.default_rng(seed)
    mixed = random.normal(size=(200, 8)) @ np.random.default_rng(0).normal(size=(8, 8))
    before = random.normal(size=(preictal, 6, 7)) * [8, 1, 1, 1, 1, 1, 1]
    return Examples(str(seed), 1.0, bool(preictal), mixed, random.normal(size=(40, 6, 7)), before)


def test_examples_keep_the_papers_distances_from_a_seizure():
    names = ("rr_ms", *MSPC_FEATURES, *SVM_FEATURES)
    rows = [FeatureRow(t, t, dict.fromkeys(names, t)) for t in range(0, 10000, 5)]
    examples = gather("A", rows, [(5000, 5100)])
    for found, (last_s, first_s) in (
        (examples.mspc[:, 0], (2000, 8100)),
        (examples.interictal[:, -1, 0], (1400, 8700)),
    ):
        assert (found[found < 5000].max(), found[found > 5000].min()) == (last_s, first_s)
    assert examples.preictal[[0, -1], -1, 0].tolist() == [4400, 4990]


def test_the_pooled_pca_matches_scikit_learn():
    examples = [patient(1), patient(2)]
    model = fit_mspc(examples, "test")
    features = np.concatenate([one.mspc for one in examples])
    peer = PCA(0.9).fit((features - features.mean(axis=0)) / features.std(axis=0, ddof=1))
    assert model.variances == pytest.approx(peer.explained_variance_, rel=1e-4)
    assert np.abs(model.components) == pytest.approx(np.abs(peer.components_), abs=1e-4)
    assert (model.trained_on.patients, model.trained_on.examples) == (2, 400)


def test_the_svm_learns_a_real_sign_and_the_live_detector_decides_as_scikit_learn_does(tmp_path):
    examples = [patient(seed) for seed in range(3)]
    model = fit_svm(examples, "test")
    assert "whole patients" in model.validation
    models.save(model, tmp_path)
    detector, unseen = Svm(UnsentFindings(), None, tmp_path), patient(9)
    calm, before = ([detector.decide(m) for m in ms] for ms in (unseen.interictal, unseen.preictal))
    assert np.median(before) > max(np.percentile(calm, 90), 0)

    def points(matrices):
        found = eigen_features(matrices, model.scale)
        found[:, 0] = (found[:, 0] - model.eigenvalue_mean) / model.eigenvalue_scale
        return found

    matrices = np.concatenate([e.interictal for e in examples] + [e.preictal for e in examples])
    peer = SVC(C=model.c, gamma=model.gamma, class_weight="balanced")
    peer.fit(points(matrices), np.arange(180) >= 120)
    assert calm == pytest.approx(peer.decision_function(points(unseen.interictal)), abs=0.01)


def test_one_patient_is_enough_and_the_model_says_how_it_was_validated():
    assert "for want of patients" in fit_svm([patient(1)], "test").validation


def test_too_little_data_is_refused_with_the_cause():
    with pytest.raises(InputError, match="svm needs a seizure"):
        fit_svm([patient(1, preictal=0)], "test")
    with pytest.raises(InputError, match="mspc needs 10 minutes"):
        fit_mspc([], "test")
