from pathlib import Path

import numpy as np
import pytest

from emuwatch.evaluation.corpus import Case, Reading
from emuwatch.evaluation.cross_validation import RecordingResult
from emuwatch.evaluation.curves import roc, sweep, warnings_at
from emuwatch.evaluation.entrants import Entrant
from emuwatch.evaluation.page.seizure_plots import lorenz_pairs
from emuwatch.evaluation.scoring import score
from emuwatch.evaluation.traces import Traces
from emuwatch.review.report.content import ScoreSeries

SVM = Entrant("svm", "svm")
TIMES_S = np.arange(0.0, 20000, 10)


def result_of(decisions, seizures=((10000, 10060),)):
    case = Case(Path("night"), Reading(), "A", 20000, seizures)
    scores = {"svm": {"decision": ScoreSeries(TIMES_S, decisions, np.ones(len(TIMES_S)))}}
    outcomes = {"svm": score([], seizures, 20000)}
    return RecordingResult(case, outcomes, traces=Traces(scores, np.empty((0, 3))))


def test_a_warning_must_hold_and_ends_when_the_scores_stop():
    times_s = np.array([0.0, 5, 10, 15, 20, 25, 30, 35, 500, 505])
    margin = np.array([1.0, -1, 1, 1, 1, -1, 1, 1, 1, -1])
    assert warnings_at(times_s, margin, 0, 0) == [(0, 5), (10, 25), (30, 65), (500, 505)]
    assert warnings_at(times_s, margin, 0, 10)[0] == (20, 35)
    assert warnings_at(times_s[:0], margin[:0], 0, 10) == []


def test_a_perfect_predictor_catches_the_seizure_before_any_false_alarm():
    noise = np.random.default_rng(0).uniform(size=len(TIMES_S))
    results = [result_of(noise + 5 * (np.abs(TIMES_S - 9850) <= 150))]
    assert roc(results, SVM).area == 1
    points = sweep(results, SVM)
    assert (points[0].hits, points[0].false_alarms) == (0, 0)
    best = next(point for point in points if point.hits)
    assert (best.false_alarms, best.hits_by_chance < 0.05) == (0, True)
    assert (points[-1].hits, points[-1].hits_by_chance) == (1, 1)


def test_noise_is_at_chance():
    results = [result_of(np.random.default_rng(s).normal(size=len(TIMES_S))) for s in range(20)]
    assert roc(results, SVM).area == pytest.approx(0.5, abs=0.04)
    assert max(abs(one.hits - one.hits_by_chance) for one in sweep(results, SVM)) < 5


def test_there_is_no_roc_curve_without_both_classes():
    assert roc([result_of(np.zeros(len(TIMES_S)), seizures=())], SVM) is None


def test_a_lorenz_plot_pairs_only_normal_neighbours():
    times_s = np.cumsum([1, 0.8, 0.5, 0.9, 0.7, 5, 0.6])
    rr_ms = [1000, 800, np.nan, 900, 700, 650, 600]
    pairs = lorenz_pairs(np.column_stack([times_s, rr_ms, times_s]), 0, 99)
    assert pairs.tolist() == [[1000, 800], [900, 700], [650, 600]]
