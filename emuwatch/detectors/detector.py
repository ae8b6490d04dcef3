"""What every seizure detector has in common: limits, scores and turning on and off."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar, Generic, TypeVar

from msgspec import Struct, field

from emuwatch import saved_state
from emuwatch.detectors.baseline import Baseline, Memory, Plan
from emuwatch.detectors.models import KINDS
from emuwatch.messages.analysis import Calibration, Convulsing, Detection, FeatureRow, Score
from emuwatch.messages.signal import Second

STALE_S = 30.0
"""An advisory warning ends when its detector has had no value for this long."""

_STATE_VERSION = 1
_REMINDER_S = 300
_LONGEST_HOLE_S = 5.0


class UnsentFindings(Struct):
    """What the detectors have found and the stage has yet to send."""

    scores: list[Score] = []
    detections: list[Detection] = []
    calibrations: list[Calibration] = []
    convulsing: list[Convulsing] = []
    possible_s: list[float] = []


class Lasting(Struct):
    """Times how long a condition has been true, beat by beat."""

    since_s: float | None = None
    last_s: float = -math.inf

    def lasted(self, time_s: float, true: bool, duration_s: float) -> bool:
        """True, once, when it has been so for `duration_s` with no hole in the values."""
        hole, self.last_s = time_s - self.last_s > _LONGEST_HOLE_S, time_s
        if not true:
            self.since_s = None
        elif self.since_s is None or hole:
            self.since_s = time_s
        elif time_s - self.since_s >= duration_s:
            self.since_s = None
            return True
        return False


class Status(Struct):
    onset_s: float | None = None
    """Set while the detector is on."""
    valued_s: float = -math.inf
    announced_s: float = -math.inf
    announced: Calibration | None = None
    overrides: dict[str, float] = field(default_factory=dict)


class _Saved(Struct):
    status: Status
    memory: Memory | None
    model: str
    own: bytes


S = TypeVar("S", bound=Struct)


class Detector(ABC, Generic[S]):
    """One method, for one admission. A subclass keeps all that changes in `state`."""

    name: ClassVar[str]
    statistics: ClassVar[tuple[str, ...]]
    plan: ClassVar[Plan | None] = None
    state_version: ClassVar[int] = 1
    migrations: ClassVar[Mapping[int, saved_state.Migration]] = {}
    """The format of `state`, and the steps from older ones."""

    model: str
    """Stored with every score."""
    defaults: Mapping[str, float]
    """The limits until the patient's own are known."""
    state: S

    def __init__(self, outbox: UnsentFindings, clock_s: float | None, models: Path | None) -> None:
        self.outbox = outbox
        self.status = Status()
        self.baseline = None if self.plan is None else Baseline(self.plan, clock_s)
        self.prepare(models)
        self.limits = dict(self.defaults)

    @abstractmethod
    def prepare(self, models: Path | None) -> None:
        """Set `model`, `defaults` and a fresh `state`."""

    @abstractmethod
    def on_row(self, row: FeatureRow) -> None: ...

    def on_second(self, second: Second) -> None:
        status = self.status
        if status.onset_s is not None and second.start_s - status.valued_s > STALE_S:
            self.turn_off(second.known_s)
        self.remind(second.known_s)

    def remind(self, known_s: float) -> None:
        if known_s - self.status.announced_s >= _REMINDER_S:
            self.announce(known_s)

    @property
    def active(self) -> bool:
        return self.status.onset_s is not None

    def turn_on(self, known_s: float, onset_s: float, reason: str) -> None:
        self.status.onset_s = onset_s
        self.outbox.detections.append(Detection(known_s, self.name, True, onset_s, reason))

    def turn_off(self, known_s: float) -> None:
        if (onset_s := self.status.onset_s) is not None:
            self.status.onset_s = None
            self.outbox.detections.append(Detection(known_s, self.name, False, onset_s))

    def score(self, time_s: float, statistic: str, value: float) -> None:
        limit = self.limits.get(statistic)
        self.outbox.scores.append(Score(time_s, self.name, statistic, value, limit, self.model))

    def learn(self, time_s: float, known_s: float, values: Sequence[float]) -> None:
        """Offer the calibration one value of each of the plan's statistics."""
        if self.baseline is not None and self.baseline.observe(time_s, values):
            calibration = self._calibration(known_s)
            last = self.status.announced
            if last is None or (last.progress, last.limits) != (calibration.progress, self.limits):
                self.announce(known_s)

    def announce(self, known_s: float) -> None:
        """Bring the limits up to date, and say what they are."""
        self.status.announced, self.status.announced_s = self._calibration(known_s), known_s
        self.outbox.calibrations.append(self.status.announced)

    def save(self) -> bytes:
        memory = None if self.baseline is None else self.baseline.memory
        own = saved_state.pack(self.state_version, self.state)
        return saved_state.pack(_STATE_VERSION, _Saved(self.status, memory, self.model, own))

    def restore(self, saved: bytes) -> None:
        found = self._unpack(saved)
        self.status = found.status
        self.state = saved_state.unpack(
            found.own, self.state_version, type(self.state), self.migrations
        )
        if self.baseline is not None and found.memory is not None:
            self.baseline.memory = found.memory
        self.update_limits()

    def adopt(self, saved: bytes, shift_s: float) -> None:
        """Take over the calibration, and nothing else, from the patient's previous bed."""
        found = self._unpack(saved)
        self.status.overrides = found.status.overrides | self.status.overrides
        if self.baseline is not None and found.memory is not None:
            self.baseline.adopt(found.memory, shift_s)

    def _unpack(self, saved: bytes) -> _Saved:
        """Limits learnt under one model mean nothing to another. Which stretches were seizures
        stays known. A trained model has a scale of its own, so limits set by hand go too."""
        found = saved_state.unpack(saved, _STATE_VERSION, _Saved)
        if found.model != self.model:
            found.status.announced_s = -math.inf
            if self.name in KINDS:
                found.status.overrides = {}
            if self.plan is not None and found.memory is not None:
                earlier = Baseline(self.plan, None)
                earlier.memory = found.memory
                earlier.forget()
                found.memory = earlier.memory
        return found

    def update_limits(self) -> None:
        learnt = {} if self.baseline is None else self.baseline.memory.learnt
        self.limits = {**self.defaults, **learnt, **self.status.overrides}

    def _calibration(self, known_s: float) -> Calibration:
        self.update_limits()
        progress = 1.0 if self.baseline is None else self.baseline.memory.progress
        by_hand = dict(self.status.overrides)
        return Calibration(known_s, self.name, progress, dict(self.limits), bool(by_hand), by_hand)
