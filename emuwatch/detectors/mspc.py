"""`mspc`: multivariate statistical process control of heart-rate variability.

Fujiwara et al., IEEE Trans Biomed Eng 63:1321, 2016.

Deviations: the paper reports T² and Q apart, on waking data, with alarms from artefact removed by
hand; this runs all day on either. A patient's limits come from their own past, one sample a
minute, for day and night apart. The pooled limits stand in until there are enough.
"""

import math
from operator import itemgetter, sub
from pathlib import Path

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

from emuwatch.detectors.baseline import Plan, percentile
from emuwatch.detectors.detector import Detector, Lasting
from emuwatch.detectors.models import MspcModel, load
from emuwatch.hrv.catalogue import MSPC_FEATURES
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.detectors import STATISTICS

PERCENTILE = 99
HOLD_S = 10.0
SCORE_STEP_S = 5

_WORDS = {
    "mean_nn_ms": "mean R-R interval",
    "sdnn_ms": "overall variability (SDNN)",
    "rmssd_ms": "beat-to-beat variability (RMSSD)",
    "total_power_ms2": "total power",
    "nn50": "large beat-to-beat changes (NN50)",
    "lf_fraction": "low-frequency share",
    "hf_fraction": "high-frequency share",
    "lf_hf": "LF/HF ratio",
}

_features = itemgetter(*MSPC_FEATURES)
_COUNT = len(MSPC_FEATURES)

Floats = NDArray[np.float64]


class Chart:
    """A model's two control statistics. Each is the squared length of a linear map."""

    def __init__(self, model: MspcModel) -> None:
        self._mean = model.mean
        components = np.array(model.components)
        whiten = components.T @ (components / np.sqrt(model.variances)[:, None])
        residual = np.eye(len(model.mean)) - components.T @ components
        self._maps = np.concatenate([whiten, residual]) / model.scale
        self._centres = self._maps.dot(model.mean).reshape(2, -1).tolist()

    def statistics(self, values: dict[str, float]) -> tuple[float, float]:
        """T² and Q."""
        mapped = self._maps.dot(_features(values)).tolist()
        t = math.dist(mapped[:_COUNT], self._centres[0])
        root_q = math.dist(mapped[_COUNT:], self._centres[1])
        return t * t, root_q * root_q

    def centred(self, values: dict[str, float]) -> list[float]:
        return list(map(sub, _features(values), self._mean))

    def contributions(self, centred: list[float]) -> Floats:
        """Each feature's part of T² in the first row, and of Q in the second."""
        return np.asarray(self._maps.dot(centred).reshape(2, -1) ** 2)


class _State(Struct):
    hold: Lasting = field(default_factory=Lasting)
    scored_step: int | None = None


class Mspc(Detector[_State]):
    name = "mspc"
    statistics = STATISTICS[name]
    plan = Plan(
        statistics,
        step_s=60,
        keeps_peak=False,
        limit=lambda _, samples: percentile(samples, PERCENTILE),
        needs_s=3600,
        before_s=900,
        after_s=3000,
        by_night=True,
    )

    def prepare(self, models: Path | None) -> None:
        model = load(MspcModel, models)
        self._chart = Chart(model)
        self.model, self.state = model.identifier, _State()
        self.defaults = {"t2": model.t2_limit, "q": model.q_limit}

    def on_row(self, row: FeatureRow) -> None:
        if "lf_hf" not in row.values:
            return
        state, time_s = self.state, row.time_s
        t2, q = self._chart.statistics(row.values)
        if not math.isfinite(t2 + q):
            return
        self.learn(time_s, row.known_s, (t2, q))
        if (step := int(time_s // SCORE_STEP_S)) != state.scored_step:
            state.scored_step = step
            self.score(time_s, "t2", t2)
            self.score(time_s, "q", q)
        t2_over, q_over = t2 > self.limits["t2"], q > self.limits["q"]
        self.status.valued_s = time_s
        if state.hold.lasted(time_s, (t2_over or q_over) != self.active, HOLD_S):
            if self.active:
                self.turn_off(row.known_s)
            else:
                centred = self._chart.centred(row.values)
                reason = _explain([t2_over, q_over], self._chart.contributions(centred), centred)
                self.turn_on(row.known_s, time_s - HOLD_S, reason)


def _explain(over: list[bool], parts: Floats, centred: list[float]) -> str:
    shares = (parts[over] / parts[over].sum(axis=1, keepdims=True)).mean(axis=0)
    drivers = ", ".join(
        f"{'high' if centred[i] > 0 else 'low'} {_WORDS[MSPC_FEATURES[i]]} {shares[i]:.0%}"
        for i in np.argsort(-shares)[:3]
        if shares[i] >= 0.1
    )
    which = " and ".join(name for name, is_over in zip(("T²", "Q"), over, strict=True) if is_over)
    return (
        f"Unusual heart-rate variability for 10 s ({which} over the limit). Driven by: {drivers}."
    )
