"""The alarms on real bedside recordings."""

from collections import Counter

import pytest

from emuwatch.messages.signal import EcgChunk

pytestmark = [
    pytest.mark.acceptance,
    pytest.mark.filterwarnings("ignore:The inplace keyword"),  # wfdb's, as it is imported
]


@pytest.fixture(scope="module")
def benchmark(data):
    from benchmarks import alarms  # slow to import, so only when these tests run

    return alarms


@pytest.fixture(scope="module")
def verdicts(benchmark, data):
    return benchmark.judge_monitor_alarms(data)


@pytest.mark.parametrize(
    ("group", "records", "fewest", "most"),
    [
        ("true asystole", 11, 11, 11),
        ("true bradycardia", 23, 21, 23),
        ("false asystole", 34, 0, 6),
        ("false bradycardia", 15, 0, 3),
    ],
)
def test_true_monitor_alarms_are_paged_and_few_false_ones_are(
    verdicts, group, records, fewest, most
):
    alarmed = Counter(verdict.alarmed for verdict in verdicts if verdict.group == group)
    assert alarmed.total() == records
    assert fewest <= alarmed[True] <= most


def test_asystole_is_raised_within_6_s_of_the_last_beat(verdicts):
    assert max(s for v in verdicts if v.group == "true asystole" for s in v.asystole_delays_s) <= 6


def test_no_convulsion_raises_asystole(benchmark, data):
    found = benchmark.convulsion_alarms(data)
    assert len(found) == 16
    assert [
        name for name, alarms in found.items() if any(a.kind == "asystole" for a in alarms)
    ] == []


def test_the_tachycardia_that_follows_a_ventricular_run_is_no_seizure(data):
    from benchmarks.alarm_runs import analyse, chunks_of

    kinds = [page.kind for page in analyse(chunks_of(data / "mitdb" / "207.hea")).pages()]
    assert "ventricular_tachycardia" in kinds
    assert "seizure" not in kinds


def test_most_fibrillations_under_a_convulsion_page(data):
    from benchmarks.arrhythmias import Scorer

    paged = Scorer(data, held_out=True).under_convulsions()["convulsing as recorded"]
    assert paged.count >= 0.85 * paged.of > 50


def test_a_convulsion_is_not_prolonged_by_a_gap_in_the_ecg(data):
    from benchmarks.alarm_runs import analyse
    from benchmarks.convulsions import loudest_s, tonic_clonic

    _, ecg_mv, hz, onset_s = seizure = next(tonic_clonic(data))
    cut_s = loudest_s(seizure) + 28
    before = EcgChunk.of(0, hz, ecg_mv[: cut_s * hz])
    run = analyse([before, EcgChunk.of(cut_s + 440, hz, ecg_mv[: (onset_s - 10) * hz])])
    assert [page.kind for page in run.pages()] == ["seizure"]


@pytest.mark.parametrize("name", ["pause_with_jerks", "pacemaker_no_capture"])
def test_an_asystole_that_was_once_lost_pages(data, name):
    from benchmarks.arrhythmias import signal_cases

    folder = data.parent / "cases" / "signals"
    if not (folder / f"{name}.edf").exists():
        pytest.skip(f"no {name}.edf in {folder}")
    assert signal_cases(folder)[name]
