"""The figures of docs/breathing.md, on real belts and oximeters."""

import math

import numpy as np
import pytest

from emuwatch.messages.kinds import AlarmKind

pytestmark = pytest.mark.acceptance


@pytest.fixture(scope="module")
def bench():
    from benchmarks import breathing  # slow to import, so only when these tests run

    return breathing


def test_the_breaths_of_bidmc_are_found_and_raise_hardly_an_apnoea(data, bench):
    runs = [bench.run(bench.in_chunks(record.whole, 10)) for record in bench.bidmc(data)]
    assert bench.breaths(data, [np.array(run.breaths_s) for run in runs]).f1 >= 0.98
    assert sum(len(run.alarms(AlarmKind.APNOEA)) for run in runs) <= 2


def test_a_made_apnoea_is_shown_in_time_and_paged_through_each_hardship(data, bench):
    for hardship in bench.records.HARDSHIPS:
        shown_s = bench.made_apnoeas(data, hardship, 201)
        assert len([s for s in shown_s.values() if s > bench.SHOWN_BY_S]) <= 1, (hardship, shown_s)


def test_healthy_nights_hardly_page_and_sleep_apnoea_pages_a_few_times(data, bench):
    assert sum(bench.night_pages(data, name, 10) for name in bench.HEALTHY_NIGHTS) <= 1
    assert all(1 <= bench.night_pages(data, name, 10) <= 8 for name in bench.APNOEIC_NIGHTS)


def test_a_short_fall_pages_only_under_watch(data, bench):
    assert bench.fall_pages_s(data, watched=True) <= 12
    assert bench.fall_pages_s(data, watched=False) == math.inf
