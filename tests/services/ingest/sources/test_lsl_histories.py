"""What reaches a bed from an LSL sender whose rate or stamps are wrong, or that stalls."""

import numpy as np
import pytest

from tests.services.ingest.sources.played_inlet import PlayedInlet


def pushed(rate, seconds, size):
    """When each chunk is pushed."""
    due = np.arange(1, seconds * rate // size + 1) * size / rate
    return due + np.random.default_rng(0).exponential(0.002, len(due))


def inlet(monkeypatch, times, stamps, declared, size):
    """As liblsl does, it counts back from a chunk's one stamp at the declared rate."""
    each = stamps[:, None] + np.arange(1 - size, 1) / declared
    return PlayedInlet(monkeypatch, np.repeat(times, size), each.ravel())


@pytest.mark.parametrize(
    ("declared", "sent", "size", "per_s"),
    [(250, 125, 5, 1), (488, 380, 38, 1), (250, 125, 25, 1e6), (250, 1000, 1000, 1)],
)
def test_a_wrong_rate_stops_the_ecg_and_the_fault_names_both(
    monkeypatch, declared, sent, size, per_s
):
    times = pushed(sent, 18, size)
    got = inlet(monkeypatch, times, times * per_s, declared, size).follow(declared)
    words = got.faults[-1].split()
    assert f"declares {declared} samples a second" in got.faults[-1]
    assert int(words[words.index("but") + 1]) == pytest.approx(sent, rel=0.03)
    assert max(got.samples_uv()) < 16 * sent


@pytest.mark.parametrize(
    ("per_s", "jump_s", "stall_s", "size"),
    [(1e6, 0, 0, 10), (1, 0, 1.5, 10), (1, 0, 25, 10), (1, -3600, 0, 10), (0, 0, 0, 150)],
    ids=["microseconds", "stall", "long stall", "put back", "constant"],
)
def test_odd_stamps_and_stalls_lose_nothing_and_leave_no_gap(
    monkeypatch, per_s, jump_s, stall_s, size
):
    times = pushed(100, 12 + stall_s, size)
    times[times > 7] = np.maximum(times[times > 7], 7 + stall_s)
    played = inlet(monkeypatch, times, 5000 + times * per_s + jump_s * (times > 7), 100, size)
    got = played.follow(100)
    assert got.samples_uv() == list(range(len(times) * size))
    assert (got.gaps_s(), got.faults, got.problems) == ([], [], {})
    assert got.chunks[-1].through_s == pytest.approx(played.time() - 1, abs=0.2)


@pytest.mark.parametrize(("is_listed", "silent_s"), [(False, 10), (True, 60)])
def test_a_silent_connection_is_given_up(monkeypatch, is_listed, silent_s):
    played = PlayedInlet(monkeypatch, np.array([99.0]), np.zeros(1))
    with pytest.raises(TimeoutError):
        played.follow(100, is_listed=is_listed)
    assert played.now == pytest.approx(silent_s, abs=0.1)
