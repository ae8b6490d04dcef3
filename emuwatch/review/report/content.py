"""What a report is made from. Times are seconds from the start of the recording or admission."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from emuwatch.hrv.pauses import Pause
from emuwatch.hrv.response import Heart, Response
from emuwatch.messages.channels import ChannelName, ChannelRun
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.kinds import AlarmKind, Concern, kinds_about
from emuwatch.messages.signal import EcgChunk
from emuwatch.review.report.clock import Clock
from emuwatch.store.seizures.breathing import BreathingResponse

if TYPE_CHECKING:  # SQLAlchemy is slow to import, and a recording's report needs no database
    from emuwatch.store.queries.pages import StoredPage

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
    """A value for each step from `start_s`. A heart rate or a reading is NaN if there was none."""

    start_s: float
    step_s: float
    mean: Array
    low: Array
    high: Array
    monitored_s: Array
    unusable_s: Array


class Signals(Protocol):
    """Reads a short span at a time, so that no report holds a whole stay in memory."""

    def overview(self, from_s: float, to_s: float, points: int) -> Overview: ...

    def heart_rate(self, from_s: float, to_s: float) -> Series: ...

    def beat_times_s(self, from_s: float, to_s: float) -> Array: ...

    def heart(self, from_s: float, to_s: float) -> Heart: ...

    def pauses(self, from_s: float, to_s: float) -> list[Pause]:
        """Those of the heart that reach into the span."""

    def scores(self, from_s: float, to_s: float) -> dict[tuple[str, str], ScoreSeries]:
        """By detector and statistic."""

    def ecg(self, from_s: float, to_s: float) -> list[EcgChunk]:
        """The chunks may reach past either end."""

    def readings(self, name: ChannelName, from_s: float, to_s: float, points: int) -> Overview:
        """A second is monitored if its sensor could be believed. None counts as unusable."""

    def runs(self, name: ChannelName, from_s: float, to_s: float) -> list[ChannelRun]:
        """Their offsets are times."""

    def breath_times_s(self, from_s: float, to_s: float) -> Array: ...


@dataclass(frozen=True)
class Hours:
    monitored: float
    noisy: float
    """Part of `monitored`."""
    unusable: float
    lead_off: float
    """Part of `unusable`."""
    missing: float
    paused: float = 0.0
    standby: float = 0.0

    @property
    def not_monitored(self) -> float:
        return self.unusable + self.missing + self.paused + self.standby

    @property
    def total(self) -> float:
        return self.monitored + self.not_monitored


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
    count: int = 1
    by_staff: bool = False
    """Whether a nurse's mark raised it."""
    shadow: bool = False
    pages: Sequence["StoredPage"] = ()

    @property
    def group(self) -> str:
        """Its kind, but a mark is kept apart from the detector's seizure alarms."""
        return "marked" if self.by_staff else self.kind

    @property
    def quiet(self) -> bool:
        """An advisory that paged nobody, or a lesser alarm that a graver one accounts for."""
        return self.explained or self.unpaged_advisory

    @property
    def unpaged_advisory(self) -> bool:
        return self.kind in kinds_about(Concern.ADVISORY) and not self.paged

    @property
    def explained(self) -> bool:
        """As a seizure does a fast rate or a noisy signal."""
        lesser = self.kind in (AlarmKind.TACHYCARDIA, *kinds_about(Concern.SIGNAL))
        return lesser and self.withheld in tuple(AlarmKind) and not self.sent

    @property
    def sent(self) -> bool:
        """A hold that came after its pages does not undo them."""
        return self.paged and (not self.withheld or bool(self.delivered or self.pages))

    @property
    def would_be(self) -> bool:
        """It would have paged, but for shadow mode."""
        tried = self.delivered or not all(page.shadow for page in self.pages)
        return bool(self.shadow or self.pages) and self.sent and not tried


@dataclass(frozen=True, eq=False)
class ConfirmedSeizure:
    onset_s: float
    offset_s: float
    source: Literal["table", "added", "marked", "alarm"]
    """What found it: a seizure table, a clinician, staff at the bedside, or the detector."""
    label: ReportedLabel | None = None
    onset_known: bool = True
    """If not, `onset_s` only places it on a plot. So too `end_known` and `offset_s`."""
    end_known: bool = True
    alarms: tuple[ReportedAlarm, ...] | None = None
    """As the database has them. None for a table's seizure, whose alarms go by their times."""
    type: str | None = None
    """By SzCORE's code."""
    vigilance: str | None = None
    response: Response | None = None
    """As the database has it. None for a table's seizure, which the report measures."""
    breathing: BreathingResponse | None = None
    """Likewise."""
    paged_after_s: float | None = None
    acknowledged_after_s: float | None = None

    @property
    def duration_s(self) -> float | None:
        return self.offset_s - self.onset_s if self.onset_known and self.end_known else None


class Entry(NamedTuple):
    """Something that a member of staff did or wrote."""

    at_s: float
    by: str
    words: str


class ReportedHeldSpan(NamedTuple):
    """A pause or a standby."""

    kind: str
    from_s: float
    until_s: float


@dataclass(frozen=True, kw_only=True)
class Content:
    title: str
    facts: list[tuple[str, str]]
    origin: str
    from_ward: bool
    """False for a recording that was analysed after the fact."""
    shadow: bool = False
    """Whether the patient's bed was ever in shadow mode."""
    clock: Clock
    duration_s: float
    hours: Hours
    alarms: list[ReportedAlarm]
    seizures: list[ConfirmedSeizure]
    signals: Signals
    detectors: tuple[str, ...]
    """Those that ran."""
    advisories: bool = False
    """Whether to show the advisories that paged nobody, and their detectors' scores."""
    has_ecg: bool = True
    channels: dict[ChannelName, float] = field(default_factory=dict)
    """Those that gave readings, each with the hours in which it could be believed."""
    seizures_listed: bool = False
    """Whether `seizures` is a table of them all, so that an alarm that matches none is false."""
    warnings: list[str] = field(default_factory=list)
    waiting: int = 0
    """Seizures that staff marked and no clinician has confirmed."""
    notes: list[Entry] = field(default_factory=list)
    """With marks and medication."""
    changes: list[Entry] = field(default_factory=list)
    """Of limits, overrides, pauses and standbys."""
    holds: list[ReportedHeldSpan] = field(default_factory=list)

    @property
    def watched_for_seizures(self) -> bool:
        return PAGING_DETECTOR in self.detectors or self.from_ward
