"""Whose signal each bed carried when, on this host's steady clock. Nothing here reads a clock.

The alerts service times each change by its own clock, which may be far from this one. So a change
counts from when it is heard. Only one that was made while this worker could not look is placed by
its time, less the skew that was last measured.
"""

import hashlib
import math
from collections.abc import Iterable
from typing import TypeVar

import msgspec
from msgspec import Struct

from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Occupancy

from ..spool import Spool

T = TypeVar("T")

_VERSION = 1
"""Part of each bookmark's name, so a release sees only those that it can read."""
_LONGEST_ID = 64
_KEPT_FOR_A_BED = 64
_WATCHING_S = 2.0
"""Looks that are closer than this hear of a change as it happens."""
_STARTING_S = 5.0


def unadmitted(bed: str) -> str:
    """The admission id for a bed that nobody was ever admitted to."""
    name = UNADMITTED + bed
    if len(name) <= _LONGEST_ID:
        return name
    return name[: _LONGEST_ID - 8] + hashlib.sha256(bed.encode()).hexdigest()[:8]


class Place(Struct, frozen=True):
    """How far the topic has been read."""

    next_offset: int = 0
    end: int = 0
    """As the broker listed it. The embedded one counts only the first record of its last batch."""
    last_written_ms: int | None = None
    """The timestamp of the record before `end`, which shows whether the log is still the same."""


class _Look(Struct):
    at: float | None = None
    skew_s: float = 0.0
    """How far the alerts host's clock is ahead of this one."""
    place: Place = Place()


class _Bed(Struct):
    announced: tuple[tuple[float, str], ...] = ()
    """The list that was last heard, with the alerts host's times."""
    holders: list[tuple[float, str]] = []
    """From when each admission held the bed, with this host's."""


class Occupants:
    """What it learns is kept in the spool, and committed with the chunks that it applies to."""

    def __init__(self, spool: Spool, topic: str, now: float) -> None:
        self._spool = spool
        self._name = f"occupancy-{_VERSION}/{topic}"
        self._started_at: float | None = now
        self._look = self._recall("look", _Look) or _Look()
        self._beds = self._recall("beds", dict[str, _Bed]) or {}

    @property
    def place(self) -> Place:
        return self._look.place

    @property
    def has_looked(self) -> bool:
        return self._look.at is not None

    def admission(self, bed: str, at: float, since: float | None) -> str | None:
        """Who held the bed at a time. With `since`, only a later change counts."""
        for from_at, admission in reversed(self._beds[bed].holders if bed in self._beds else ()):
            if from_at <= at:
                return admission if since is None or from_at > since else None
        return None

    def follow_clock(self, now: float) -> None:
        """If the clock has been put back, so are the changes, which would else be yet to come."""
        look = self._look
        if look.at is None or (back_s := look.at - now) <= 0:
            return
        for bed in self._beds.values():
            bed.holders = [(from_at - back_s, admission) for from_at, admission in bed.holders]
        look.at, look.skew_s = now, look.skew_s + back_s
        self._keep("beds", self._beds)
        self._keep("look", look)

    def hear(
        self, said: Iterable[Occupancy], written_at: float | None, place: Place, now: float
    ) -> None:
        """Take all that one look found. `written_at` is the alerts host's time on the newest."""
        look, started_at, self._started_at = self._look, self._started_at, None
        earliest_at, latest_at = -math.inf if look.at is None else look.at, now
        if started_at is not None and now - started_at < _STARTING_S:
            latest_at = started_at  # whatever the skew, new signal is the present patient's
        elif now - earliest_at < _WATCHING_S:
            earliest_at = now
            if written_at is not None:
                look.skew_s = written_at - now
        if newest := {each.bed: each for each in said if each.changes}:
            for occupancy in newest.values():
                self._note(occupancy, earliest_at, latest_at)
            self._keep("beds", self._beds)
        look.at, look.place = now, place
        self._keep("look", look)

    def _note(self, occupancy: Occupancy, earliest_at: float, latest_at: float) -> None:
        """The last of the list holds the bed, even if the list is shorter or has begun afresh."""
        bed, changes = self._beds.setdefault(occupancy.bed, _Bed()), occupancy.changes
        if (
            occupancy.is_fresh_start
            and bed.holders
            and not bed.holders[-1][1].startswith(UNADMITTED)
        ):
            return  # what was spooled while Kafka was away is still that patient's
        known = [number for number, change in enumerate(changes) if change in bed.announced]
        holders, unheard = bed.holders, changes[known[-1] + 1 :] if known else changes
        for announced_at, admission in unheard or changes[-1:]:
            from_at = max(earliest_at, min(announced_at - self._look.skew_s, latest_at))
            if holders and holders[-1][0] >= from_at:
                from_at = holders.pop()[0]
            if not holders or holders[-1][1] != admission:
                holders.append((from_at, admission))
        bed.announced, bed.holders = changes, holders[-_KEPT_FOR_A_BED:]

    def _keep(self, part: str, value: object) -> None:
        self._spool.set_bookmark(f"{self._name}/{part}", msgspec.json.encode(value).decode())

    def _recall(self, part: str, kind: type[T]) -> T | None:
        saved = self._spool.bookmark(f"{self._name}/{part}")
        return None if saved is None else msgspec.json.decode(saved, type=kind)
