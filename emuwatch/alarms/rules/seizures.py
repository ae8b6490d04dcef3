"""Seizures, convulsions and advisories from the detectors, and the postictal watch that follows."""

import math

from msgspec import Struct, field

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.messages.analysis import Convulsing, Detection, Findings
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.ward import AlarmKind

_SEIZURE, _PROLONGED, _RISK = AlarmKind.SEIZURE, AlarmKind.PROLONGED_SEIZURE, AlarmKind.SEIZURE_RISK
_LONGEST_S = 3600.0
"""A predictor that lost its state never says that a detector turned off."""
_RISK_CLEAR_S = 60.0
_SAME_SEIZURE_S = 60.0
"""A first convulsion that begins this soon after a seizure was raised is that seizure."""
_SAME_CONVULSION_S = 30.0
"""Shaking that starts again this soon has not stopped."""
_FOCAL_PHASE_S = 120.0
"""A seizure raised no longer than this before its first convulsion is timed from its own onset."""
NO_RECOVERY_S = 110.0
"""Convulsions closer together than this are timed as one, and are prolonged even in a lull."""
STAFF_LEAD_S = 15.0
"""Staff may see a convulsion end this long before the detector does."""
_MARK_LASTS_S = 5.0
"""A mark is told of afresh with each message, and they come at least this often."""
_KEPT_SEIZURES = 64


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
    seizure_ends_s: float = math.inf
    spans: list[SeizureSpan] = field(default_factory=list)
    convulsions: list[tuple[float, float]] = field(default_factory=list)
    """When each was first and last seen."""
    timed_from_s: float = math.inf
    in_series: bool = False
    """Whether more than one convulsion has begun since then."""
    marked_s: float = -math.inf
    mark_prolonged_s: float = -math.inf
    """When staff's mark last went on, and last had a prolonged alarm of its own."""
    eeg_s: list[float] = field(default_factory=list)
    """When the EEG system last told of seizures. It does not say when they end."""

    def on_findings(self, findings: Findings, conditions: Conditions) -> None:
        items: list[Detection | Convulsing] = [*findings.detections, *findings.convulsing]
        for item in sorted(items, key=lambda item: item.known_s) if items else ():
            if isinstance(item, Detection):
                self._on_detection(item, conditions)
            elif item.known_s > self._shaken_s:
                self._on_convulsing(item, conditions)
        self._advance(findings.through_s, conditions)

    def finish(self, through_s: float, conditions: Conditions) -> None:
        self._advance(through_s, conditions)
        self._end_seizure(through_s, conditions)
        conditions.end(_PROLONGED, through_s)
        self.in_series = False
        conditions.end(_RISK, through_s)
        self.warning_since_s.clear()

    def take_over_watch(self, ended_s: float) -> None:
        """Watch as after a seizure that ended then, of which no detector here has told."""
        if self.spans and self.spans[0].raised_s == -math.inf:
            ended_s = max(ended_s, self._ended_s(self.spans.pop(0)))
        self.spans.insert(0, SeizureSpan(-math.inf, ended_s))

    def note_eeg_detection(self, known_s: float) -> None:
        self.eeg_s = [*self.eeg_s[1 - _KEPT_SEIZURES :], known_s]

    def drop_taken_watch(self) -> None:
        self.spans = [span for span in self.spans if span.raised_s > -math.inf]

    def take_over(self, kind: AlarmKind, at_s: float) -> None:
        """An alarm from elsewhere lasts only as long as something here bears it out."""
        if kind is _SEIZURE:
            self.spans.append(SeizureSpan(at_s))
            self.seizure_ends_s = at_s
        elif kind is _RISK:
            self.risk_ends_s = at_s

    def let_go(self, kind: AlarmKind) -> None:
        if kind is _SEIZURE:
            self.spans[-1].ended_s = self.through_s

    def convulsing_for_s(self) -> float:
        """How long a convulsion that may still be going on has been timed for, or 0."""
        lately = self.through_s - self._shaken_s < NO_RECOVERY_S
        return self.through_s - self.timed_from_s if lately else 0.0

    def still_for_s(self) -> float:
        return self.through_s - self._shaken_s

    def take_over_convulsion(self, at_s: float, lasted_s: float) -> None:
        """If shaking is seen soon after then, it has already lasted this long."""
        self.convulsions, self.timed_from_s = [(at_s, at_s)], at_s - lasted_s

    def watch_ends_s(self, watch_s: float, *, own_only: bool = False) -> float:
        """When the postictal watch ends, as far as is known."""
        ends_s = [-math.inf, *self.eeg_s]
        for span in self.spans:
            if not own_only or span.raised_s > -math.inf:
                ends_s.append(self._ended_s(span))
        return max(ends_s) + watch_s

    def watched_from_s(self, from_s: float, watch_s: float) -> float:
        """The first time from then on that is under watch, as far as is known."""
        starts_s = [span.raised_s for span in self.spans if from_s < self._ended_s(span) + watch_s]
        starts_s += [known_s for known_s in self.eeg_s if from_s < known_s + watch_s]
        return max(from_s, min(starts_s, default=math.inf))

    @property
    def _shaken_s(self) -> float:
        return self.convulsions[-1][1] if self.convulsions else -math.inf

    def _ended_s(self, span: SeizureSpan) -> float:
        return self.through_s if span.ended_s is None else span.ended_s

    def _advance(self, through_s: float, conditions: Conditions) -> None:
        """Act on whatever fell due before this time."""
        self.through_s = max(self.through_s, through_s)
        if _SEIZURE in conditions.open:
            ends_s = max(self.seizure_ends_s, self._shaken_s + _SAME_CONVULSION_S)
            if ends_s < through_s:
                self._end_seizure(ends_s, conditions)
        if self.in_series:
            due_s = self.timed_from_s + conditions.limits.prolonged_seizure.after_s
            if due_s < min(through_s, self._shaken_s + NO_RECOVERY_S):
                self._prolong(
                    max(due_s, self._shaken_s), "Convulsions without recovery for", conditions
                )
        if self._shaken_s + NO_RECOVERY_S < through_s:
            self.in_series = False
            ends_s = max(self._shaken_s + NO_RECOVERY_S, self.marked_s + _MARK_LASTS_S)
            if ends_s < through_s:
                conditions.end(_PROLONGED, ends_s)
        if self.warning_since_s:
            for detector, since_s in sorted(self.warning_since_s.items(), key=lambda it: it[1]):
                if since_s + _LONGEST_S < through_s:
                    self._stop_warning(detector, since_s + _LONGEST_S)
        if self.risk_ends_s < through_s:
            conditions.end(_RISK, self.risk_ends_s)
            self.risk_ends_s = math.inf

    def _on_detection(self, detection: Detection, conditions: Conditions) -> None:
        known_s, seen = detection.known_s, self.seen.setdefault(detection.detector, [])
        change = (known_s, detection.active)
        if change in seen or (seen and known_s < seen[-1][0]):
            return
        seen[:] = [*seen[-1:], change]
        self._advance(known_s, conditions)
        convulsing = _SEIZURE in conditions.open and known_s < self._shaken_s + _SAME_CONVULSION_S
        if detection.detector != PAGING_DETECTOR:
            self._on_advisory(detection, conditions)
        elif detection.active:
            if not convulsing:
                reason = detection.reason or "The heart rate changed as it does in a seizure."
                self._begin_seizure(detection.onset_s, known_s, reason, conditions)
            self.seizure_ends_s = known_s + _LONGEST_S
        else:
            self.seizure_ends_s = known_s
            if not convulsing:
                self._end_seizure(known_s, conditions)

    def _on_convulsing(self, second: Convulsing, conditions: Conditions) -> None:
        known_s, onset_s = second.known_s, second.onset_s
        self._advance(known_s, conditions)
        if onset_s - self._shaken_s < _SAME_CONVULSION_S and _SEIZURE in conditions.open:
            self.convulsions[-1] = (self.convulsions[-1][0], known_s)
        else:
            self._begin_convulsion(onset_s, known_s, conditions)
        if known_s - self.timed_from_s >= conditions.limits.prolonged_seizure.after_s:
            self._prolong(known_s, "Still convulsing after", conditions)

    def _prolong(self, known_s: float, what: str, conditions: Conditions) -> None:
        """A convulsion and a mark share one alarm, which is that of whichever was first."""
        is_told = self._shaken_s <= self.mark_prolonged_s + STAFF_LEAD_S
        if _PROLONGED not in conditions.open and not is_told:
            reason = f"{what} {(known_s - self.timed_from_s) / 60:.0f} min."
            prolonged = conditions.begin(_PROLONGED, self.timed_from_s, known_s, reason)
            prolonged.detectors = (PAGING_DETECTOR,)

    def _begin_convulsion(self, onset_s: float, known_s: float, conditions: Conditions) -> None:
        seizure = conditions.open.get(_SEIZURE)
        focal_s = math.inf if seizure is None or seizure.grave else onset_s - seizure.raised_s
        self.in_series = onset_s - self._shaken_s < NO_RECOVERY_S
        if not self.in_series:
            focal = seizure is not None and focal_s <= _FOCAL_PHASE_S
            self.timed_from_s = min(onset_s, seizure.onset_s if seizure and focal else onset_s)
        if seizure is not None and focal_s <= _SAME_SEIZURE_S:
            reason = f"{seizure.reason} Now convulsing." if focal_s > 0 else seizure.reason
        else:
            again = " again" if seizure is not None and seizure.grave else ""
            reason = f"Convulsing{again}: the ECG shows sustained muscle activity."
            ends_s = self.seizure_ends_s if seizure else known_s
            self._begin_seizure(onset_s, known_s, reason, conditions)
            self.seizure_ends_s = ends_s
        conditions.make_grave(_SEIZURE, reason)
        self.convulsions = [*self.convulsions[1 - _KEPT_SEIZURES :], (known_s, known_s)]

    def _begin_seizure(
        self, onset_s: float, known_s: float, reason: str, conditions: Conditions
    ) -> None:
        self._end_seizure(known_s, conditions)
        seizure = conditions.begin(_SEIZURE, onset_s, known_s, reason)
        seizure.detectors = (PAGING_DETECTOR, *self.warning_since_s)
        conditions.end(_RISK, known_s)
        self.spans = [*self.spans[1 - _KEPT_SEIZURES :], SeizureSpan(known_s)]

    def _end_seizure(self, known_s: float, conditions: Conditions) -> None:
        if _SEIZURE in conditions.open:
            conditions.end(_SEIZURE, known_s)
            self.spans[-1].ended_s = known_s

    def _on_advisory(self, detection: Detection, conditions: Conditions) -> None:
        detector, known_s = detection.detector, detection.known_s
        if not detection.active:
            self._stop_warning(detector, known_s)
            return
        self.warning_since_s[detector], self.risk_ends_s = known_s, math.inf
        condition = conditions.open.get(_SEIZURE) or conditions.open.get(_RISK)
        if condition is None:
            reason = detection.reason or f"The {detector} detector is over its limit."
            condition = conditions.begin(_RISK, detection.onset_s, known_s, reason)
        if detector not in condition.detectors:
            condition.detectors += (detector,)
            conditions.touch(condition)

    def _stop_warning(self, detector: str, known_s: float) -> None:
        if self.warning_since_s.pop(detector, None) is not None and not self.warning_since_s:
            self.risk_ends_s = known_s + _RISK_CLEAR_S
