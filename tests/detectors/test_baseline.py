import numpy as np
import pytest

from emuwatch import saved_state
from emuwatch.detectors.baseline import Baseline, Plan, percentile

PLAN = Plan(("x",), 60, True, lambda _, peaks: peaks.max(), 600, 120, 120, by_night=True)


def feed(baseline, from_s, to_s, value):
    for time_s in range(from_s, to_s, 30):
        baseline.observe(time_s, [value])


@pytest.fixture
def calm():
    baseline = Baseline(PLAN, None)
    feed(baseline, 0, 1800, 1.0)
    return baseline


def test_progress_grows_until_there_is_a_limit():
    baseline = Baseline(PLAN, None)
    feed(baseline, 0, 450, 1.0)
    assert (baseline.memory.progress, baseline.memory.learnt) == (0.5, {})
    feed(baseline, 450, 750, 1.0)
    assert (baseline.memory.progress, baseline.memory.learnt) == (1.0, {"x": 1.0})


def test_a_suspected_seizure_never_counts_until_it_is_called_false(calm):
    feed(calm, 1800, 1900, 9.0)
    assert calm.memory.learnt == {"x": 1.0}
    calm.suspect(1890, 1900)
    feed(calm, 1900, 3000, 1.0)
    assert calm.memory.learnt == {"x": 1.0}
    calm.label(1880, 1910, clean=True)
    assert calm.memory.learnt == {"x": 9.0}
    calm.label(1880, 1910, clean=False)
    assert calm.memory.learnt == {"x": 1.0}


def test_a_missed_seizure_is_unlearnt_when_a_clinician_marks_it(calm):
    feed(calm, 1800, 1900, 9.0)
    feed(calm, 1900, 3000, 1.0)
    assert calm.memory.learnt == {"x": 9.0}
    calm.label(1800, 1900, clean=False)
    feed(calm, 3000, 3300, 1.0)
    assert calm.memory.learnt == {"x": 1.0}


def test_night_has_its_own_limit_where_the_clock_is_known():
    timed, untimed = Baseline(PLAN, 22 * 3600), Baseline(PLAN, None)
    for baseline in (timed, untimed):
        feed(baseline, 0, 3600, 5.0)
        feed(baseline, 3600, 5400, 2.0)
    assert (timed.memory.learnt, untimed.memory.learnt) == ({"x": 2.0}, {"x": 5.0})


def test_memory_is_bounded(calm):
    for step in range(30, 1700):
        calm.observe(step * 60, [1.0])
        if step > 1400:
            calm.suspect(step * 60, step * 60 + 1)
    assert len(calm.memory.steps) == 1440
    assert len(saved_state.pack(1, calm.memory)) < 16_000


@pytest.mark.parametrize("size", [1, 2, 15, 101, 1440])
def test_percentile_matches_numpy(size):
    samples = np.random.default_rng(size).normal(size=size).astype(np.float32)
    for percent in (0, 50, 99, 100):
        assert percentile(samples, percent) == pytest.approx(np.percentile(samples, percent), 1e-5)
