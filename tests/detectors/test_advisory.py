import numpy as np
import pytest

from emuwatch.detectors.cardioresp import Cardioresp
from emuwatch.detectors.detector import UnsentFindings
from emuwatch.detectors.models import MspcModel, load
from emuwatch.detectors.mspc import Mspc
from emuwatch.detectors.svm import FeatureColumns, Svm, eigen_features
from emuwatch.hrv.catalogue import MSPC_FEATURES, SVM_FEATURES
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.signal import Quality, Second
from tests.support.heartbeats import beats_of, findings_of, raised, rise, sinus_times

MODEL = load(MspcModel, None)
USUAL = dict(zip(MSPC_FEATURES, MODEL.mean, strict=True))
UNUSUAL = USUAL | {"nn50": USUAL["nn50"] + 20 * MODEL.scale[4]}


def run(kind, *stretches):
    """Each stretch is so many seconds of the same features; None is no features."""
    detector, now_s = kind(UnsentFindings(), None, None), 0
    for seconds, values in stretches:
        for time_s in range(now_s, now_s := now_s + seconds):
            if values is not None:
                detector.on_row(FeatureRow(time_s, time_s, values))
            detector.on_second(Second(time_s, time_s, Quality.GOOD))
    return detector.outbox


def changes(outbox):
    return [(change.known_s, change.active) for change in outbox.detections]


def test_csi_learns_the_patients_own_maximum_and_a_seizure_does_not_raise_it():
    findings = findings_of(beats_of(sinus_times(4200, rise(2500), rise(3800))), ["csi"])
    scores = [score for score in findings.scores if score.statistic == "csi_50"]
    assert {score.limit for score in scores if score.time_s < 1800} == {None}
    calm = max(score.value for score in scores if score.time_s < 2400)
    assert scores[-1].limit == pytest.approx(1.05 * calm, rel=0.1)
    times_s = [detection.known_s for detection in raised(findings)]
    assert all(any(0 < time_s - onset_s < 20 for time_s in times_s) for onset_s in (2500, 3800))


def test_mspc_statistics_are_those_of_the_paper():
    standard = (np.array([UNUSUAL[name] for name in MSPC_FEATURES]) - MODEL.mean) / MODEL.scale
    scores = np.array(MODEL.components) @ standard
    t2, q = run(Mspc, (1, UNUSUAL)).scores
    assert t2.value == pytest.approx((scores**2 / MODEL.variances).sum(), rel=1e-4)
    assert q.value == pytest.approx(((standard - scores @ MODEL.components) ** 2).sum(), rel=1e-4)
    assert t2.model == MODEL.identifier


def test_mspc_changes_state_after_ten_seconds_each_way_and_names_the_cause():
    outbox = run(
        Mspc, (9, UNUSUAL), (11, USUAL), (20, UNUSUAL), (9, USUAL), (1, UNUSUAL), (20, USUAL)
    )
    assert changes(outbox) == [(30, True), (60, False)]
    assert "Driven by: high large beat-to-beat changes (NN50)" in outbox.detections[0].reason


def test_the_ten_seconds_do_not_span_a_hole():
    assert changes(run(Mspc, (6, UNUSUAL), (20, None), (6, UNUSUAL))) == []


def test_a_warning_ends_when_its_features_stop():
    assert changes(run(Mspc, (20, UNUSUAL), (60, None))) == [(10, True), (50, False)]


def test_eigen_features_match_a_singular_value_decomposition():
    matrix, scale = np.random.default_rng(0).normal(size=(6, 7)), np.arange(1.0, 8)
    _, singular, vectors = np.linalg.svd(matrix / scale - (matrix / scale).mean(axis=0))
    leading = vectors[0] * np.sign(vectors[0][np.abs(vectors[0]).argmax()])
    expected = [np.log(singular[0] ** 2 / 5), *leading[:6]]
    assert eigen_features([matrix, -matrix], scale) == pytest.approx(np.array([expected] * 2))


def test_the_svm_needs_six_steps_in_a_row():
    columns, values = FeatureColumns(), dict.fromkeys(SVM_FEATURES, 1.0)
    times_s = [*range(0, 70, 10), *range(80, 140, 10)]
    assert [t for t in times_s if columns.after(FeatureRow(t, t, values), 6)] == [50, 60, 130]


def test_the_svm_warns_while_its_decision_is_over_the_limit(monkeypatch):
    decisions = iter([-9, 9, 9, -9])
    monkeypatch.setattr(Svm, "decide", lambda self, columns: next(decisions))
    step = [(1, dict.fromkeys(SVM_FEATURES, 1.0)), (9, None)]
    assert changes(run(Svm, *step * 9)) == [(60, True), (80, False)]


def test_cardioresp_warns_when_self_entropy_stays_over_the_patients_own():
    usual, high = {"self_entropy": 0.4}, {"self_entropy": 0.9, "breathing_rate_per_min": 22.0}
    outbox = run(Cardioresp, (2400, usual), (5, high), (5, usual), (30, high), (30, usual))
    assert changes(outbox) == [(2420, True), (2450, False)]
    assert "Breathing about 22" in outbox.detections[0].reason
