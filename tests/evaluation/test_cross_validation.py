"""What `ictal` achieves on the real recordings, with its shipped defaults."""

import pytest

from benchmarks.ictal import convulsions, pages_s
from benchmarks.seizure_sets import cases_of
from emuwatch.evaluation.cross_validation import evaluate
from emuwatch.evaluation.scorecard import summary_of

pytestmark = pytest.mark.acceptance


def test_ictal_pages_most_szdb_seizures_promptly_and_once(data):
    results = evaluate(cases_of(data, "szdb"), ["ictal"])
    summary = summary_of(results, "ictal")
    assert summary.hits >= 5
    assert summary.median_delay_s <= 20
    assert summary.false_alarms <= 2
    episodes = {result.case.path.stem: len(result.alarms["ictal"]) for result in results}
    assert (episodes["sz01"], episodes["sz04"]) == (1, 1)


@pytest.mark.timeout(900)
def test_ictal_pages_the_healthy_once_a_day_at_most(data):
    summary = summary_of(evaluate(cases_of(data, "nsr2db"), ["ictal"]), "ictal")
    assert summary.hours > 400
    assert summary.false_alarms_per_day <= 1


def test_ictal_does_not_page_on_a_saturating_lead(data):
    cases = [case for case in cases_of(data, "seizeit2") if case.patient == "sub-066"]
    assert [result.alarms["ictal"] for result in evaluate(cases, ["ictal"])] == [[], []]


def test_ictal_is_not_blinded_by_real_convulsions(data):
    assert sum(bool(pages_s(chunks)) for chunks in convulsions(data)) >= 14
