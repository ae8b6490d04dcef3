import numpy as np
import pytest

from emuwatch.hrv.spectrum import powers, tunings


@pytest.mark.parametrize("length", [1, 239, 240])
def test_the_bins_match_a_padded_fourier_transform(length):
    series, taper = np.random.default_rng(1).normal(size=length), np.hamming(length)
    expected = np.abs(np.fft.rfft(series * taper, 1024)[26:205]) ** 2
    assert powers(series, taper, tunings(26, 205, 1024)) == pytest.approx(expected, rel=1e-8)
