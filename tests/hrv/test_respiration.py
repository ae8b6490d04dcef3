import numpy as np
import pytest
from scipy import signal
from sklearn.decomposition import PCA, KernelPCA

from emuwatch.hrv.respiration import KERNEL, LINEAR, breathing_rate, fit_components
from emuwatch.messages.signal import EcgChunk
from tests.support.heartbeats import beats_of, rows_of, sinus_times


def shapes_and_breath(count):
    random = np.random.default_rng(0)
    breath = np.sin(1.3 * np.arange(count))
    shapes = np.outer(1 + 0.1 * breath, np.hanning(16)) + random.normal(0, 0.02, (count, 16))
    return shapes.astype(np.float32), breath


def likeness(first, second):
    return abs(np.corrcoef(first, second)[0, 1])


def test_both_components_match_scikit_learn_on_fitted_and_on_new_beats():
    shapes, _ = shapes_and_breath(115)
    components = fit_components(shapes[:100], None)
    for shape in shapes[100:]:
        components.extend(shape)
    kernel_pca = KernelPCA(1, kernel="rbf", gamma=components.gamma, eigen_solver="dense")
    for which, peer in ((LINEAR, PCA(1)), (KERNEL, kernel_pca)):
        expected = peer.fit(shapes[:100].astype(float)).transform(shapes.astype(float))[:, 0]
        expected *= np.sign(expected[-1] * components.scores[which, -1]) / expected[:100].std()
        assert components.scores[which] == pytest.approx(expected[15:], abs=1e-3)


@pytest.mark.parametrize("spike", [40.0, np.nan, np.inf])
def test_one_wild_shape_does_not_take_over_the_component(spike):
    shapes, breath = shapes_and_breath(100)
    shapes[50, 3] = spike
    assert likeness(fit_components(shapes, None).scores[LINEAR], breath) > 0.95


def test_identical_shapes_give_no_respiration():
    assert fit_components(np.ones((100, 16), np.float32), None) is None


def test_a_signal_with_no_rhythm_gives_no_breathing_rate():
    assert breathing_rate(np.arange(100) * 0.8, np.eye(100)[60]) is None


@pytest.mark.parametrize("source", ["shapes", "belt"])
def test_either_source_gives_the_breathing_rate_and_its_coupling(source):
    rows = rows_of(beats_of(sinus_times(200), **{source: True}), ["cardioresp"])
    values = [row.values for row in rows if "breathing_rate_per_min" in row.values][-1]
    assert values["breathing_rate_per_min"] == pytest.approx(15, abs=0.3)
    assert values["cross_entropy"] > 0.2
    assert ("respiration_pca" in values) == (source == "shapes")


def test_respiration_from_a_real_ecg_follows_the_belt(data):
    from emuwatch.ecg.stage import RPeakStage

    path = data / "resp" / "neurokit" / "bio_resting_8min_100hz.csv"
    ecg, belt = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(0, 1)).T
    derived, measured = (
        rows_of(RPeakStage().process(EcgChunk.of(0, 100, ecg, respiration))[0], ["cardioresp"])
        for respiration in (None, belt)
    )
    belt = signal.filtfilt(*signal.butter(2, [0.05, 1], "bandpass", fs=100), belt)
    rows = [row for row in derived if "respiration_pca" in row.values]
    assert len(rows) > 300
    at_beats = belt[[round(row.time_s * 100) for row in rows]]
    for name in ("respiration_pca", "respiration_kernel_pca"):
        assert likeness([row.values[name] for row in rows], at_beats) > 0.55
    rate = "breathing_rate_per_min"
    errors = [
        abs(ours.values[rate] - true.values[rate])
        for ours, true in zip(derived, measured, strict=True)
        if rate in ours.values and rate in true.values
    ]
    assert len(errors) > 30
    assert np.mean(np.array(errors) < 1) > 0.9
