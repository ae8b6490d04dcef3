from itertools import pairwise

import numpy as np
import pytest

from emuwatch.recordings.samples import Samples
from emuwatch_services.ingest.sending.timeline import Timeline, chunk_s_for

NOW = 1.8e9
RATE = 200.0


def block(second, start_s=None, rate=RATE):
    """One second of samples, each of which is its own number."""
    values = np.arange(second * rate, (second + 1) * rate, dtype=np.float32)
    return Samples(second if start_s is None else start_s, rate, values)


def run(arrivals, timeline=None):
    timeline = timeline or Timeline()
    chunks = [chunk for samples, at in arrivals for chunk in timeline.take(samples, NOW + at)]
    return chunks + timeline.flush()


def gaps(chunks):
    steps = [(b.start_s - a.through_s, b.sampling_frequency) for a, b in pairwise(chunks)]
    assert all(step_s * rate > -0.5 for step_s, rate in steps)
    return [round(step_s, 2) for step_s, rate in steps if step_s * rate >= 0.5]


def values(chunks):
    return np.concatenate([chunk.ecg_mv for chunk in chunks]).tolist()


def test_jitter_and_a_network_stall_leave_the_signal_unbroken():
    delays = np.random.default_rng(0).exponential(0.1, 200)
    arrivals = [(block(n), max(n + 1 + delays[n], 100 * (n > 60))) for n in range(200)]
    chunks = run(arrivals)
    assert gaps(chunks) == []
    assert values(chunks) == list(range(40_000))
    assert {len(chunk.ecg_mv) for chunk in chunks} == {50}
    assert chunks[-1].through_s == pytest.approx(NOW + 200, abs=0.2)


@pytest.mark.parametrize(("beds", "samples"), [(16, 50), (128, 50), (129, 100), (400, 100)])
def test_only_a_large_ward_has_longer_chunks(beds, samples):
    chunks = run([(block(n), n + 1) for n in range(5)], Timeline(chunk_s=chunk_s_for(beds)))
    assert {len(chunk.ecg_mv) for chunk in chunks} == {samples}
    assert values(chunks) == list(range(1000))


def test_a_large_ward_steers_a_fast_amplifiers_clock_as_often_as_a_small_one():
    chunks = run([(block(0, rate=2048.0), 1)], Timeline(chunk_s=chunk_s_for(400)))
    assert [len(chunk.ecg_mv) for chunk in chunks] == [512] * 4


def test_lost_samples_leave_a_gap_of_their_length():
    assert gaps(run((block(n), n + 1) for n in (0, 1, 2, 6, 7))) == [3.0]


def test_samples_sent_twice_are_dropped():
    overlapping = block(2)[150:].joined(block(3))
    blocks = [block(0), block(1), block(1), block(2), block(0), overlapping, block(4)]
    chunks = run((each, 1 + at * 0.7) for at, each in enumerate(blocks))
    assert (gaps(chunks), values(chunks)) == ([], list(range(1000)))


@pytest.mark.parametrize("drift", [-1000e-6, -100e-6, 100e-6, 1000e-6])
def test_a_drifting_amplifier_is_steered_with_no_gap(drift):
    chunks = run((block(n), (n + 1) * (1 + drift)) for n in range(3000))
    assert gaps(chunks) == []
    behind_s = NOW + 3000 * (1 + drift) - chunks[-1].through_s
    assert abs(behind_s) < 0.06 + 650 * abs(drift)


def test_a_late_first_block_does_not_stretch_the_intervals():
    chunks = run((block(n), max(n + 1, 1.9)) for n in range(60))
    assert chunks[-1].through_s - chunks[0].start_s == pytest.approx(60, abs=0.001)


@pytest.mark.parametrize("step_s", [-3600, -5, 3600])
def test_a_step_of_the_senders_clock_is_marked_and_loses_nothing(step_s):
    chunks = run((block(n, n + step_s * (n >= 20)), n + 1) for n in range(40))
    assert (gaps(chunks), values(chunks)) == ([0.25], list(range(8000)))


def test_a_step_forward_of_this_hosts_clock_is_followed():
    chunks = run((block(n), n + 1 + 3600 * (n >= 25)) for n in range(70))
    assert (gaps(chunks), values(chunks)) == ([pytest.approx(3600, abs=0.05)], list(range(14_000)))


def test_a_step_back_of_this_hosts_clock_never_turns_time_back():
    timeline = Timeline()
    chunks = run(((block(n), n + 1 - 3600 * (n >= 25)) for n in range(70)), timeline)
    assert (gaps(chunks), values(chunks)) == ([], list(range(14_000)))
    assert timeline.lateness_s == pytest.approx(-3600, abs=1)


def test_after_a_restart_it_starts_later_than_all_it_has_sent():
    assert run([(block(0), 1)], Timeline(NOW + 500))[0].start_s == NOW + 500.25


def test_a_change_of_rate_carries_straight_on_and_a_fast_one_is_averaged_down():
    chunks = run([(block(0), 1), (block(1, rate=500.0), 2), (block(2, rate=5000.0), 3)])
    assert gaps(chunks) == []
    assert sorted({round(chunk.sampling_frequency) for chunk in chunks}) == [200, 500, 1667]
    assert chunks[-1].through_s == pytest.approx(NOW + 3, abs=0.001)
