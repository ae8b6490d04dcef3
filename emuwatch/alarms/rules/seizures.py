"""Seizure and seizure-risk alarms from the detectors, and the postictal watch that follows."""

import math

from msgspec import Struct, field

from emuwatch.alarms.rules.conditions import Condition, Conditions
from emuwatch.messages.analysis import Detection
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.ward import AlarmKind

_SEIZURE, _RISK = AlarmKind.SEIZURE, AlarmKind.SEIZURE_RISK
_LONGEST_S = 3600.0
"""A predictor that lost its state never says that a detector turned off."""
_RISK_CLEAR_S = 60.0
_CONVULSION_S = 120.0
"""For this long, unreadable ECG is the seizure itself, for which a nurse has been paged."""
_KEPT_SEIZURES = 64


class SeizureEdge(Struct, frozen=True, array_like=True):
    known_s: float
    seizing: bool


class SeizureSpan(Struct, array_like=True):
    """When a seizure was raised and, once it has, when it ended."""

    raised_s: float
    ended_s: float | None = None


class Seizures(Struct):
    """Follows the detectors, and remembers the latest seizures."""

    through_s: float = -math.inf
    seen: dict[str, list[tuple[float, bool]]] = field(default_factory=dict)
    """Each detector's latest changes, by which a repeated message is known."""
    warning_since_s: dict[str, float] = field(default_factory=dict)
    risk_ends_s: float = math.inf
    spans: list[SeizureSpan] = field(default_factory=list)
    edges: list[SeizureEdge] = field(default_factory=list)

    def on_detection(self, detection: Detection, conditions: Conditions) -> None:
        seen = self.seen.setdefault(detection.detector, [])
        change = (detection.known_s, detection.active)
        if change in seen or (seen and detection.known_s < seen[-1][0]):
            return
        seen[:] = [*seen[-1:], change]
        self.advance(detection.known_s, conditions)
        if detection.detector != PAGING_DETECTOR:
            self._on_advisory(detection, conditions)
            return
        self._end_seizure(detection.known_s, conditions)
        if detection.active:
            self._begin_seizure(detection, conditions)

    def advance(self, through_s: float, conditions: Conditions) -> None:
        """Act on whatever fell due before this time."""
        self.through_s = max(self.through_s, through_s)
        if (seizure := conditions.open.get(_SEIZURE)) and seizure.raised_s + _LONGEST_S < through_s:
            self._end_seizure(seizure.raised_s + _LONGEST_S, conditions)
        if self.warning_since_s:
            for detector, since_s in sorted(self.warning_since_s.items(), key=lambda it: it[1]):
                if since_s + _LONGEST_S < through_s:
                    self._stop_warning(detector, since_s + _LONGEST_S)
        if self.risk_ends_s < through_s:
            conditions.end(_RISK, self.risk_ends_s)
            self.risk_ends_s = math.inf

    def finish(self, through_s: float, conditions: Conditions) -> None:
        self.advance(through_s, conditions)
        self._end_seizure(through_s, conditions)
        conditions.end(_RISK, through_s)
        self.warning_since_s.clear()

    def watch_ends_s(self, watch_s: float) -> float:
        """When the postictal watch ends, as far as is known."""
        return max(map(self._ended_s, self.spans), default=-math.inf) + watch_s

    def under_watch(self, condition: Condition, until_s: float, watch_s: float) -> bool:
        """Whether any of a signal loss, known to have lasted until then, fell under a watch."""
        delay_s = _CONVULSION_S if condition.kind is AlarmKind.POOR_SIGNAL else 0.0
        return any(
            span.raised_s + delay_s < until_s and condition.raised_s < self._ended_s(span) + watch_s
            for span in self.spans
        )

    def _ended_s(self, span: SeizureSpan) -> float:
        return self.through_s if span.ended_s is None else span.ended_s

    def _begin_seizure(self, detection: Detection, conditions: Conditions) -> None:
        known_s = detection.known_s
        reason = detection.reason or "The heart rate changed as it does in a seizure."
        seizure = conditions.begin(_SEIZURE, detection.onset_s, known_s, reason)
        seizure.detectors = (PAGING_DETECTOR, *self.warning_since_s)
        conditions.end(_RISK, known_s)
        self.spans = [*self.spans[1 - _KEPT_SEIZURES :], SeizureSpan(known_s)]
        # A seizure that pages nobody must not stand in for a tachycardia that would.
        if seizure.paged and conditions.limits.seizure.enabled:
            self.edges.append(SeizureEdge(known_s, True))

    def _end_seizure(self, known_s: float, conditions: Conditions) -> None:
        if _SEIZURE in conditions.open:
            conditions.end(_SEIZURE, known_s)
            self.spans[-1].ended_s = known_s
            self.edges.append(SeizureEdge(known_s, False))

    def _on_advisory(self, detection: Detection, conditions: Conditions) -> None:
        detector, known_s = detection.detector, detection.known_s
        if not detection.active:
            self._stop_warning(detector, known_s)
            return
        self.warning_since_s[detector], self.risk_ends_s = known_s, math.inf
        condition = conditions.open.get(_SEIZURE) or conditions.open.get(_RISK)
        if condition is None:
            recovering = known_s < self.watch_ends_s(conditions.limits.seizure.postictal_watch_s)
            reason = detection.reason or f"The {detector} detector is over its limit."
            condition = conditions.begin(
                _RISK, detection.onset_s, known_s, reason, page=not recovering
            )
        if detector not in condition.detectors:
            condition.detectors += (detector,)
            conditions.touch(condition)

    def _stop_warning(self, detector: str, known_s: float) -> None:
        if self.warning_since_s.pop(detector, None) is not None and not self.warning_since_s:
            self.risk_ends_s = known_s + _RISK_CLEAR_S
