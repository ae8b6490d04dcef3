import numpy as np
import pytest

from emuwatch_services.ingest.sources.lsl_stamps import Stamps


def jumps(pulls, rate=200, times=None):
    """Unless their `times` are given, each comes at its last stamp. No sample may be dropped."""
    if times is None:
        times = np.maximum.accumulate([pull[-1] for pull in pulls])
    stamps, found, expected_s, count = Stamps(rate), [], 0.0, 0
    for pull, now in zip([*pulls, np.empty(0)], [*times, times[-1] + 1], strict=True):
        for run in stamps.take(pull, pull, now):
            found.append(round(run.start_s - expected_s, 4))
            expected_s, count = run.start_s + len(run.values) / rate, count + len(run.values)
    assert count == sum(map(len, pulls))
    return [jump for jump in found if jump]


def stamped_when_read(times, size=10, rate=200):
    return [at - np.arange(size)[::-1] / rate for at in times]


def stalled(stall_s, speed, lost=0, jitter_s=0.002):
    """When 20 chunks a second are read, if a stall at 5 s is made up for at this speed."""
    due = np.r_[0:100, 100 + lost : 600] / 20
    held_up = 5 + stall_s + (np.arange(len(due)) - 100) / 20 / speed
    delays_s = np.random.default_rng(0).exponential(jitter_s, len(due))
    return np.maximum.accumulate(np.where(due < 5, due, np.maximum(due, held_up)) + delays_s)


@pytest.mark.parametrize("per_s", [1e3, 1e6, 1e9])
@pytest.mark.parametrize("lost", [0, 40])
def test_stamps_that_are_not_in_seconds_show_no_gap_but_a_real_one(per_s, lost):
    times = stalled(0, 1, lost)
    pulls = [pull * per_s for pull in stamped_when_read(times)]
    assert jumps(pulls, times=times) == ([pytest.approx(2, abs=0.05)] if lost else [])


@pytest.mark.parametrize("jitter_s", [0, 0.002])
@pytest.mark.parametrize("speed", [1.25, 2, 5, 1000])
@pytest.mark.parametrize("stall_s", [1.1, 1.5, 5])
def test_a_stall_that_loses_nothing_is_no_gap(stall_s, speed, jitter_s):
    assert jumps(stamped_when_read(stalled(stall_s, speed, jitter_s=jitter_s))) == []


def test_a_stall_that_shifts_counted_stamps_for_good_is_no_gap():
    times, numbers = stalled(1.5, 1000), np.arange(6000)
    assert jumps(np.split(numbers / 200 + 1.5 * (numbers >= 1000), 600), times=times) == []


@pytest.mark.parametrize("stamped_at", [[6.5, 6.51], [5.0, 6.51], [5.0, 5.0]])
def test_a_stall_whose_samples_come_as_one_chunk_is_no_gap(stamped_at):
    times = stalled(0, 1)
    pulls = stamped_when_read(times)
    pulls[100:131] = [stamped_at[0] + np.arange(-9, 1) / 200, stamped_at[1] + np.r_[-299:1] / 200]
    assert jumps(pulls, times=np.r_[times[:100], 6.5, 6.51, times[131:]]) == []


def test_a_stall_that_loses_some_is_a_gap_of_only_that_much():
    assert jumps(stamped_when_read(stalled(3, 5, lost=30))) == [pytest.approx(1.5, abs=0.1)]


def test_exact_stamps_show_a_single_lost_sample_and_a_repeat():
    numbers = np.r_[0:1000, 1001:1500, 1400:2001]
    assert jumps(np.split(5000 + numbers / 200, 105)) == [0.005, -0.5]


def test_stamps_rounded_to_milliseconds_show_a_long_repeat():
    numbers = np.r_[0:2560, 2048:3072]
    pulls = np.split((5000 + numbers / 256).round(3), 28)
    pulls[20:24] = [np.concatenate(pulls[20:24])]
    assert jumps(pulls, 256) == [pytest.approx(-2, abs=0.002)]


def test_jittery_stamps_show_only_a_long_loss():
    delays = np.random.default_rng(0).exponential(0.03, 200)
    pulls = [(n * 20 + np.arange(20)) / 200 + delays[n] for n in (*range(100), *range(150, 200))]
    (jump,) = jumps(pulls)
    assert abs(jump - 5) < 0.2


@pytest.mark.parametrize("jitter_s", [5e-5, 3e-4, 5e-3])
@pytest.mark.parametrize(
    ("rate", "decimals"), [(10_000, 9), (10_000, 3), (2000, 3), (1000, 3), (500, 3), (250, 3)]
)
def test_jitter_is_not_loss_at_a_high_rate_or_in_whole_milliseconds(rate, decimals, jitter_s):
    delays_s = np.random.default_rng(1).exponential(jitter_s, 200)
    pushed = (5000 + np.arange(200) / 10 + delays_s).round(decimals)
    assert jumps([at - np.arange(rate // 10)[::-1] / rate for at in pushed], rate) == []


@pytest.mark.parametrize("rate", [256, 2000, 10_000])
def test_counted_stamps_rounded_to_milliseconds_show_only_a_long_loss(rate):
    numbers = np.r_[0 : 5 * rate, 7 * rate : 9 * rate]
    (jump,) = jumps(np.array_split((5000 + numbers / rate).round(3), 70), rate)
    assert abs(jump - 2) < 0.002


def test_exact_stamps_at_a_high_rate_still_show_a_single_lost_sample():
    numbers = np.r_[0:40_000, 40_001:50_001]
    assert jumps(np.split(5000.00037 + numbers / 10_000, 50), 10_000) == [0.0001]
