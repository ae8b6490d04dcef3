"""One admission's alarm conditions, on signal time."""

import hashlib

from msgspec import Struct

from emuwatch.config.limits import Limits
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind


def identifier(*parts: object) -> str:
    """The same parts always give the same id, so a message handled twice makes nothing new."""
    return hashlib.sha256("\0".join(map(str, parts)).encode()).hexdigest()[:16]


class Condition(Struct, eq=False):
    """Something that a rule has found to be true of a patient, from its onset to its end."""

    kind: AlarmKind
    onset_s: float
    raised_s: float
    reason: str
    detectors: tuple[str, ...] = ()
    ended_s: float | None = None
    paged: bool = False
    revision: int = 0


class Conditions:
    """At most one open condition of each kind, and what has changed since it was last asked."""

    def __init__(self, stream: Stream, limits: Limits) -> None:
        self.limits = limits
        self.open: dict[AlarmKind, Condition] = {}
        self._stream = stream
        self._changed: dict[Condition, None] = {}

    def begin(
        self, kind: AlarmKind, onset_s: float, known_s: float, reason: str, *, page: bool = True
    ) -> Condition:
        condition = self.open[kind] = Condition(kind, float(min(onset_s, known_s)), known_s, reason)
        self.touch(condition)
        if page:
            self.page(condition)
        return condition

    def page(self, condition: Condition) -> None:
        if not condition.paged and self.limits.rule(condition.kind).page:
            condition.paged = True
            self.touch(condition)

    def end(self, kind: AlarmKind, known_s: float) -> None:
        if (condition := self.open.pop(kind, None)) is not None:
            condition.ended_s = max(known_s, condition.raised_s)
            self.touch(condition)

    def touch(self, condition: Condition) -> None:
        self._changed[condition] = None

    def revisions(self) -> list[Alarm]:
        changed, self._changed = self._changed, {}
        # One that was announced before its kind was switched off must still be seen to end.
        return [self._alarm(e) for e in changed if e.revision or self.limits.rule(e.kind).enabled]

    def _alarm(self, condition: Condition) -> Alarm:
        stream = self._stream
        condition.revision += 1
        return Alarm(
            alarm_id=identifier(
                stream.bed,
                stream.admission,
                f"{stream.epoch:.3f}",
                condition.kind,
                f"{condition.raised_s:.3f}",
            ),
            revision=condition.revision,
            kind=condition.kind,
            priority=self.limits.rule(condition.kind).priority,
            bed=stream.bed,
            admission=stream.admission,
            origin=stream.origin,
            epoch=stream.epoch,
            onset_s=condition.onset_s,
            raised_s=condition.raised_s,
            ended_s=condition.ended_s,
            reason=condition.reason,
            detectors=condition.detectors,
            paged=condition.paged,
            open=condition.ended_s is None,
        )
