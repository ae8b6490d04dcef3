"""What a report is made from. Times are seconds from the start of the recording or admission."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.signal import EcgChunk
from emuwatch.review.report.clock import Clock

Array = NDArray[np.float64]


class Series(NamedTuple):
    time_s: Array
    value: Array


class ScoreSeries(NamedTuple):
    time_s: Array
    value: Array
    limit: Array
    """NaN while the detector had none."""

    @property
    def peak(self) -> int:
        """Where it is furthest over its limit or, if it never is, highest."""
        if (self.value > self.limit).any():
            return int(np.nanargmax(self.value - self.limit))
        return int(self.value.argmax())


class Overview(NamedTuple):
    """A value for each step from `start_s`. A heart rate is NaN where there was none."""

    start_s: float
    step_s: float
    mean_bpm: Array
    low_bpm: Array
    high_bpm: Array
    monitored_s: Array
    unusable_s: Array


class Signals(Protocol):
    """Reads a short span at a time, so that no report holds a whole stay in memory."""

    def overview(self, from_s: float, to_s: float, points: int) -> Overview: ...

    def heart_rate(self, from_s: float, to_s: float) -> Series: ...

    def beat_times_s(self, from_s: float, to_s: float) -> Array: ...

    def scores(self, from_s: float, to_s: float) -> dict[tuple[str, str], ScoreSeries]:
        """By detector and statistic."""

    def ecg(self, from_s: float, to_s: float) -> list[EcgChunk]:
        """The chunks may reach past either end."""


@dataclass(frozen=True)
class Hours:
    monitored: float
    noisy: float
    """Part of `monitored`."""
    unusable: float
    lead_off: float
    """Part of `unusable`."""
    missing: float

    @property
    def total(self) -> float:
        return self.monitored + self.unusable + self.missing


@dataclass(frozen=True)
class ReportedLabel:
    verdict: str
    by: str
    note: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedAlarm:
    kind: str
    onset_s: float
    raised_s: float
    ended_s: float | None
    reason: str
    paged: bool
    withheld: str | None = None
    delivered: bool | None = None
    """None for a recording, where nobody was there to page."""
    acknowledged_after_s: float | None = None
    acknowledged_by: str | None = None
    label: ReportedLabel | None = None

    @property
    def sent(self) -> bool:
        return self.paged and (not self.withheld or bool(self.delivered))


@dataclass(frozen=True, eq=False)
class ConfirmedSeizure:
    onset_s: float
    offset_s: float
    source: Literal["table", "added", "alarm"]
    """A seizure table, a clinician who added it, or an alarm that a clinician labelled true."""
    label: ReportedLabel | None = None


@dataclass(frozen=True, kw_only=True)
class Content:
    title: str
    facts: list[tuple[str, str]]
    origin: str
    from_ward: bool
    """False for a recording that was analysed after the fact."""
    clock: Clock
    duration_s: float
    hours: Hours
    alarms: list[ReportedAlarm]
    seizures: list[ConfirmedSeizure]
    signals: Signals
    detectors: tuple[str, ...]
    """Those that ran."""
    has_ecg: bool = True
    seizures_listed: bool = False
    """Whether `seizures` is a table of them all, so that an alarm that matches none is false."""
    warnings: list[str] = field(default_factory=list)

    @property
    def watched_for_seizures(self) -> bool:
        return PAGING_DETECTOR in self.detectors or self.from_ward
