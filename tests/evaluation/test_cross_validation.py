"""What `ictal` achieves on the real recordings, with its shipped defaults."""

import csv

import pytest

from benchmarks.ictal import convulsions, kept, pages_s, run, summary
from benchmarks.seizure_sets import BANDS, cases_of, healthy_sets, seizure_sets
from emuwatch.cli.main import main
from emuwatch.evaluation.cross_validation import evaluate
from emuwatch.evaluation.scorecard import pages_per_day, summary_of

pytestmark = pytest.mark.acceptance


@pytest.fixture(scope="module")
def patients(data):
    return seizure_sets(data)


@pytest.mark.parametrize(("sensitivity", "focal"), [("standard", 9), ("high", 16)])
def test_ictal_pages_every_tonic_clonic_seizure_promptly_and_some_focal(
    patients, sensitivity, focal
):
    convulsive = summary(patients["tonic-clonic"], "adult", sensitivity)
    assert (convulsive.hits, convulsive.seizures) == (13, 13)
    assert convulsive.median_delay_s <= 35
    assert summary(patients["focal"], "adult", sensitivity).hits >= focal


@pytest.mark.parametrize("preset", BANDS)
def test_no_preset_is_deaf(patients, preset):
    assert summary(patients["tonic-clonic"], preset).hits == 13
    assert summary(patients["focal"], preset).hits >= 6


@pytest.mark.parametrize(("spoilt", "share"), [(0.1, 0.9), (0.25, 0.7)])
def test_focal_hits_outlast_missed_and_doubled_beats(patients, spoilt, share):
    remain, hits = kept(patients["focal"] + patients["szdb"], spoilt, "standard")
    assert remain >= share * hits > 0


def test_ictal_pages_most_szdb_seizures_promptly_and_once(patients):
    results = evaluate(patients["szdb"], ["ictal"], jobs=2)
    found = summary_of(results, "ictal")
    assert found.hits >= 5
    assert found.median_delay_s <= 27
    episodes = {result.case.path.stem: len(result.alarms["ictal"]) for result in results}
    assert (episodes["sz01"], episodes["sz04"]) == (1, 1)
    assert (
        sum(episodes.values()) == found.hits
    )  # SzCORE calls a long alarm's tail false; no page is
    assert summary(patients["szdb"], "adult", "high").hits >= 6


@pytest.mark.timeout(900)
@pytest.mark.parametrize(("name", "hours", "a_day"), [("nsr2db", 400, 1), ("in-bed", 70, 2)])
def test_ictal_seldom_pages_healthy_adults(data, name, hours, a_day):
    found = summary(cases_of(data, name))
    assert found.hours > hours
    assert found.false_alarms_per_day <= a_day


@pytest.mark.timeout(900)
def test_the_adolescent_preset_seldom_pages_healthy_adolescents(data):
    cases = healthy_sets(data)["adolescent"]
    assert summary(cases, "adolescent").false_alarms_per_day <= 2
    assert sum(pages_per_day(run(cases, "adolescent")).values()) <= 3


def test_few_fast_hearts_in_intensive_care_page_as_seizures(data):
    results = run(cases_of(data, "cinc2015-fast"))
    assert sum(len(result.alarms["ictal"]) for result in results) <= 8


def test_ictal_does_not_page_on_a_saturating_lead(data):
    cases = [case for case in cases_of(data, "seizeit2") if case.patient == "sub-066"]
    assert [result.alarms["ictal"] for result in evaluate(cases, ["ictal"])] == [[], []]


def test_ictal_is_not_blinded_by_real_convulsions(data):
    assert sum(bool(pages_s(chunks)) for chunks in convulsions(data)) >= 14


@pytest.mark.parametrize(
    ("name", "by_s"),
    [
        ("stepped_climb", 690),
        ("climb_with_errors", 680),
        ("climb_from_fast_rest", 680),
        ("errors_alone", None),
    ],
)
def test_a_climb_that_was_modelled_on_a_missed_seizure_pages(data, tmp_path, name, by_s):
    if not (path := data.parent / "cases" / "beats" / f"{name}.txt").exists():
        pytest.skip(f"no case at {path}")
    with pytest.raises(SystemExit, match="0"):
        main(["analyze", str(path), "--input", "rr", "--out", str(tmp_path), "--no-report"])
    rows = csv.DictReader((tmp_path / "alarms.csv").read_text().splitlines())
    paged_s = [float(r["raised_s"]) for r in rows if (r["kind"], r["paged"]) == ("seizure", "true")]
    assert [600 < at_s <= by_s for at_s in paged_s] == ([True] if by_s else [])
