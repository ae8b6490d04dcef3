import numba
import numpy as np
import pytest

from emuwatch.ecg.vectors import accumulator, filter_of, onward, peak_of, sparse_accumulator

_slide, _peak = filter_of(48, 24), peak_of(17)
_add, _add_sparse = accumulator(96, 32), sparse_accumulator(96, 32)


@numba.njit
def _run(signal, rows, weights, slid, dense, sparse):
    _slide(onward(signal, 3), weights, slid)
    _add(rows, weights, dense)
    _add_sparse(rows, weights, sparse)
    return _peak(signal)


def run(signal, rows, weights):
    sums = [np.ones(lanes, np.float32) for lanes in (24, 32, 32)]
    return _run(signal, rows, weights, *sums), *sums


def inputs():
    rng = np.random.default_rng(0)
    return (rng.standard_normal(shape, np.float32) for shape in (74, (96, 32), 96))


@pytest.mark.parametrize("least", [-9.0, 0.0, 9.0], ids=["no zeros", "half zeros", "all zeros"])
def test_the_sums_are_those_of_numpy(least):
    signal, rows, weights = inputs()
    weights[weights < least] = 0
    _, slid, dense, sparse = run(signal, rows, weights)
    assert slid == pytest.approx(np.correlate(signal[3:], weights[:48]), abs=1e-4)
    assert dense == pytest.approx(1 + weights @ rows, abs=1e-4)
    assert sparse == pytest.approx(1 + weights @ rows, abs=1e-4)


def test_the_peak_is_the_first_of_the_highest_and_is_always_within_bounds():
    signal, rows, weights = inputs()
    for first in range(17):
        tied = signal - 100
        tied[first:] = -1
        tied[17:] = 5
        assert run(tied, rows, weights)[0] == first
    assert 0 <= run(signal * np.nan, rows, weights)[0] < 17
