import numpy as np
import pytest

from emuwatch.hrv.pauses import Pause
from emuwatch.hrv.response import Heart, Response, measure


def response(*stretches, pauses=(), ended=True):
    """Of a seizure from 300 to 360 s. The rate is 60 but in the stretches, and NaN is unusable."""
    bpm = np.full(3000, 60.0)
    for from_s, to_s, rate in stretches:
        bpm[from_s:to_s] = rate
    rr_ms = np.tile([990.0, 1010.0], 1500)
    time_s = np.cumsum(rr_ms) / 1000 - 1
    seen = np.isfinite(bpm)
    features = np.array([time_s, bpm, rr_ms])[:, seen]
    heart = Heart(features, time_s[seen], np.flatnonzero(seen) * 1.0, list(pauses))
    return measure(lambda *span: heart, 300, 360, ended=ended)


def test_each_measure_of_a_plain_seizure():
    assert response((310, 380, 130), (380, 450, 75)) == Response(
        baseline_bpm=60,
        peak_bpm=130,
        lowest_bpm=60,
        rise_bpm=70,
        longest_pause_s=1.01,
        recovery_s=90,
        rmssd_before_ms=20,
        rmssd_after_ms=20,
        rate_seen=1,
        peak_after_s=10.5,
    )


def test_with_no_signal_nothing_is_known():
    assert response((0, 3000, np.nan)) == Response()


@pytest.mark.parametrize(
    ("stretches", "recovery_s"),
    [
        ([], 0),
        ([(310, 400, 130), (415, 440, 90)], 80),
        ([(310, 400, 35)], 40),
        ([(310, 400, 130), (400, 700, np.nan)], None),
        ([(310, 3000, 90)], None),
    ],
)
def test_recovery_is_a_return_that_was_seen_and_that_lasted(stretches, recovery_s):
    assert response(*stretches).recovery_s == recovery_s


def test_nothing_is_timed_from_an_end_that_is_not_known():
    found = response((310, 380, 130), ended=False)
    assert (found.peak_bpm, found.recovery_s, found.rmssd_after_ms) == (130, None, None)


def test_a_hidden_seizure_shows_what_happened_but_not_that_nothing_did():
    hidden = (300, 350, np.nan)
    calm = response(hidden)
    assert (calm.peak_bpm, calm.lowest_bpm, calm.rise_bpm, calm.longest_pause_s) == (None,) * 4
    stormy = response(hidden, (350, 370, 140), pauses=[Pause(400, 406, True)])
    assert (stormy.rise_bpm, stormy.lowest_bpm, stormy.longest_pause_s) == (80, 10, 6)


def test_a_brief_gap_is_not_the_longest_interval():
    assert response((330, 331, np.nan)).longest_pause_s == 1.01


@pytest.mark.parametrize(("from_s", "longest_s"), [(280, 1.01), (288, 4), (479, 4), (481, 1.01)])
def test_a_pause_counts_from_just_before_to_two_minutes_after(from_s, longest_s):
    assert response(pauses=[Pause(from_s, from_s + 4, True)]).longest_pause_s == longest_s
