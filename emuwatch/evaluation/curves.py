"""What a predictor would do at other limits: seizures against false alarms, and its ROC curve."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.metrics import auc, roc_curve

from emuwatch.detectors.detector import STALE_S
from emuwatch.detectors.mspc import HOLD_S
from emuwatch.evaluation.cross_validation import RecordingResult
from emuwatch.evaluation.entrants import Entrant
from emuwatch.evaluation.examples import Floats, distances_s
from emuwatch.evaluation.grid import DEFAULT_GRIDS
from emuwatch.evaluation.scoring import HORIZON_S, Span, Summary, score, summarise

_SHARES_OVER = np.concatenate([[0.0], np.geomspace(0.0005, 1, 36)])
"""The limits tried are those that leave these shares of the scores over them."""


@dataclass(frozen=True)
class Roc:
    """Each score within the horizon before an onset, against each far from any seizure."""

    false_share: Floats
    true_share: Floats
    area: float


def margins(result: RecordingResult, entrant: Entrant) -> tuple[Floats, Floats]:
    """The times of the scores, and how far each is over the limit that then held.

    `mspc`'s limits differ between patients by a factor, so its margin is a share of the limit.
    """
    series = list(result.traces.scores.get(entrant.name, {}).values()) if result.traces else []
    if not series:
        return np.empty(0), np.empty(0)
    is_share = entrant.detector == "mspc"
    over = [(one.value - one.limit) / (one.limit if is_share else 1.0) for one in series]
    return series[0].time_s, np.max(over, axis=0)


def warnings_at(times_s: Floats, margin: Floats, level: float, hold_s: float) -> list[Span]:
    """Each stretch over `level` that lasts `hold_s`. It is raised, and ends, that much later."""
    over, joined = margin > level, np.diff(times_s) <= STALE_S
    goes_on = over[:-1] & over[1:] & joined
    firsts = times_s[over & ~np.concatenate([[False], goes_on])]
    lasts = np.flatnonzero(over & ~np.concatenate([goes_on, [False]]))
    ends_s = np.minimum(np.append(times_s[1:], np.inf)[lasts] + hold_s, times_s[lasts] + STALE_S)
    held = ends_s - firsts >= 2 * hold_s
    return list(zip((firsts[held] + hold_s).tolist(), ends_s[held].tolist(), strict=True))


def sweep(results: Sequence[RecordingResult], entrant: Entrant) -> list[Summary]:
    """From a limit that nothing passes down to one that everything does."""
    scored = [(one, *margins(one, entrant)) for one in results if entrant.name in one.outcomes]
    pooled = np.concatenate([np.empty(0), *(margin for _, _, margin in scored)])
    if not len(pooled):
        return []
    hold_s = HOLD_S if entrant.detector == "mspc" else 0.0
    return [
        summarise(
            [
                score(
                    warnings_at(times_s, margin, level, hold_s),
                    result.case.seizures,
                    result.case.duration_s,
                    horizon_s=HORIZON_S[entrant.detector],
                    gaps=result.gaps,
                )
                for result, times_s, margin in scored
            ]
        )
        for level in np.unique([0.0, *np.quantile(pooled, 1 - _SHARES_OVER)])[::-1]
    ]


def away_s(detector: str) -> float:
    """The paper's distance, so that models trained with others are judged alike."""
    return DEFAULT_GRIDS[detector]["interictal_s"][0]


def roc(results: Sequence[RecordingResult], entrant: Entrant) -> Roc | None:
    """None unless there are scores of both classes."""
    calm, before = [np.empty(0)], [np.empty(0)]
    for result in results:
        times_s, margin = margins(result, entrant)
        until_s, distance_s = distances_s(times_s, result.case.seizures)
        calm.append(margin[distance_s >= away_s(entrant.detector)])
        before.append(margin[until_s <= HORIZON_S[entrant.detector]])
    values, calm_count = np.concatenate(calm + before), sum(map(len, calm))
    if not 0 < calm_count < len(values):
        return None
    false_share, true_share, _ = roc_curve(np.arange(len(values)) >= calm_count, values)
    return Roc(false_share, true_share, float(auc(false_share, true_share)))
