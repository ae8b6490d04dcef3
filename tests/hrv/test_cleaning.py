import numpy as np
import pytest

from emuwatch.hrv.cleaning import Cleaner, HeartRate


def removed(intervals_ms, odd_shapes=()):
    cleaner = Cleaner()
    for _ in range(5):
        cleaner.accepts(800, True)
    return [i for i, rr in enumerate(intervals_ms) if not cleaner.accepts(rr, i not in odd_shapes)]


@pytest.mark.parametrize(
    ("intervals_ms", "expected"),
    [
        pytest.param([800, 520, 1080, 800], [1, 2], id="ventricular beat and its pause"),
        pytest.param([800, 560, 830, 800], [1, 2], id="atrial beat"),
        pytest.param([800, 1600, 800], [1], id="missed beat"),
        pytest.param([800, 300, 500, 800, 800], [1, 2, 3], id="extra beat"),
        pytest.param([500, 1100] * 6 + [800], list(range(12)), id="bigeminy"),
        pytest.param([760, 720, 900, 980, 860, 760], [], id="deep sinus arrhythmia"),
        pytest.param([800 * 0.93**i for i in range(12)], [], id="a steep ictal climb"),
        pytest.param([400] * 6, [0, 1], id="a new steady rhythm"),
    ],
)
def test_only_intervals_between_sinus_beats_are_kept(intervals_ms, expected):
    assert removed(intervals_ms) == expected


def test_an_ectopic_shape_spoils_both_its_intervals_even_on_time():
    assert removed([800] * 5, odd_shapes={1}) == [1, 2]


def test_a_guessed_beat_spoils_both_its_intervals():
    cleaner = Cleaner([800.0])
    kept = [cleaner.accepts(800, True, confidence) for confidence in (1, 0.4, 1, 1)]
    assert kept == [True, False, False, True]


def test_a_lasting_change_of_shape_is_not_ectopy():
    assert max(removed([800] * 40, odd_shapes=range(40))) < 8


def test_bigeminy_does_not_change_the_heart_rate():
    rate = HeartRate()
    rates = [rate.after(time_s) for time_s in np.cumsum([0.5, 1.1] * 10)]
    assert rates[4:] == pytest.approx([75] * 16)
