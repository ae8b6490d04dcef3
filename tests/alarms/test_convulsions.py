"""Repeated and prolonged convulsions, made from real ones."""

import pytest

pytestmark = [
    pytest.mark.acceptance,
    pytest.mark.filterwarnings("ignore:The inplace keyword"),  # wfdb's, as it is imported
]


@pytest.fixture(scope="module")
def benchmark(data):
    from benchmarks import convulsions  # slow to import, so only when these tests run

    return convulsions


@pytest.fixture(scope="module")
def seizures(benchmark, data):
    found = list(benchmark.tonic_clonic(data))
    assert len(found) == 13
    return found


def test_each_convulsion_pages_when_they_come_two_minutes_apart(benchmark, seizures):
    assert sum(all(benchmark.repeats_paged(seizure)) for seizure in seizures) >= 11


def test_one_that_goes_on_pages_as_prolonged_by_310_s_after_its_first_page(benchmark, seizures):
    after_s = [benchmark.prolonged_after_s(seizure) for seizure in seizures]
    assert sum(seconds is not None and seconds <= 310 for seconds in after_s) >= 11


def test_a_rate_that_stays_high_after_a_short_seizure_is_never_prolonged(benchmark, data):
    assert benchmark.prolonged_in_szdb(data) == 0
