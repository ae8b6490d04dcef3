"""Which ingest worker reads which bed. Nothing here reads a clock or the network.

Each worker says every second which beds it holds, and hears what the others say. Another's silence
counts only while this worker hears its own claims come back, so an outage moves no bed.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from msgspec import Struct

from ..handed_on import HandedOn

VERSION = 1
TAKEOVER_S = 4.0
_AFTER_OUTAGE_S = 20.0
"""The holder may take this much longer than the spare to find Kafka again."""
_DEAF_S = 3.0
_RECENT_S = 10.0
_RENEWED_WITHIN_S = 2.0
_SKEW_S = 0.5
"""Each worker times a sample by its arrival, so two may put the same one this far apart."""


class Hold(Struct):
    term: int
    """One more than any heard of for the bed; 0 if it was taken without Kafka."""
    taken_at: float
    from_s: float | None = None
    """Where the live signal read under it begins, once there is some."""
    handed_on: HandedOn = HandedOn()
    through_s: float | None = None
    """The signal time that it has reached, which a wrong clock may have put far from Unix time."""


class Claim(Struct):
    """One record of the claims topic. A worker that is stopping claims nothing."""

    worker: str
    at: float
    holds: dict[str, Hold]
    version: int = VERSION


@dataclass
class _Other:
    claim: Claim
    heard_s: float
    current: bool
    """Not merely the last thing it said, some time ago."""


class Claims:
    """`now_s` is monotonic, and `now` is Unix time. Less `epoch`, that is on the steady clock."""

    def __init__(self, worker: str) -> None:
        self.worker = worker
        self.holds: dict[str, Hold] = {}
        self.others_until: dict[str, float] = {}
        """The steady time up to which another worker may have sent each bed."""
        self.others_through_s: dict[str, float] = {}
        """The same in the bed's signal time."""
        self._skews_s: dict[str, float] = {}
        """How far each other's clock is ahead of the steady one, if it is plainly wrong."""
        self._beds: Collection[str] = ()
        self._played: Collection[str] = ()
        self._others: dict[str, _Other] = {}
        self._terms: dict[str, int] = {}
        self._seen_renewed: set[str] = set()
        self._covered: dict[str, dict[tuple[str, float], tuple[float, float]]] = {}
        self._listened_s = -math.inf
        self._patient_until_s = -math.inf
        self.contested = False
        """It took a bed without Kafka, and its earlier holder may yet speak."""

    def want(self, beds: Collection[str], played: Collection[str]) -> None:
        """The beds that have a source, and those of them that are replayed or simulated."""
        self._beds, self._played = beds, played
        self.holds = {bed: hold for bed, hold in self.holds.items() if bed in beds}

    @property
    def alone(self) -> bool:
        return self._listened_s > -math.inf and not self._others

    def listening(self, now_s: float) -> bool:
        return now_s - self._listened_s < _DEAF_S

    def hear(self, claims: list[Claim], now_s: float, now: float, epoch: float = 0.0) -> None:
        """Take all that was said up to this worker's own newest claim, and decide."""
        listening = self.listening(now_s)
        if not listening and self._listened_s > -math.inf:
            self._patient_until_s = now_s + _AFTER_OUTAGE_S
        for claim in claims:
            for bed, hold in claim.holds.items():
                self._terms[bed] = max(self._terms.get(bed, 0), hold.term)
            if claim.worker != self.worker:
                self._note(claim, listening, now_s, now, epoch)
        self._others = {
            worker: other
            for worker, other in self._others.items()
            if now_s < max(other.heard_s + TAKEOVER_S, self._patient_until_s)
        }
        self.contested = False
        for bed in self._beds:
            self._decide(bed, now)
        self._listened_s = now_s

    def do_without_kafka(self, now: float) -> None:
        """Read every bed but those that another was seen to be reading."""
        for bed in self._beds:
            if bed not in self.holds and bed not in self._seen_renewed:
                self.holds[bed] = Hold(0, now)

    def claim(self, first_s: Mapping[str, float | None], now: float, epoch: float = 0.0) -> Claim:
        for bed, hold in self.holds.items():
            from_s = first_s.get(bed)
            hold.from_s = None if from_s is None else from_s + epoch
        return Claim(self.worker, now, self.holds)

    def is_covered(self, bed: str, start_s: float, through_s: float) -> bool:
        """Whether a worker with a better claim read this stretch of steady time too."""
        spans = list(self._covered.get(bed, {}).values())
        return any(start_s < until and through_s > since for since, until in spans)

    def _note(self, claim: Claim, listening: bool, now_s: float, now: float, epoch: float) -> None:
        current = listening or abs(now - claim.at) < _RECENT_S
        self._others[claim.worker] = _Other(claim, now_s, current)
        if listening:
            self._patient_until_s = -math.inf
            self._seen_renewed.update(claim.holds)
            self._skews_s.pop(claim.worker, None)
            if abs(claim.at - now) > _RECENT_S:
                self._skews_s[claim.worker] = claim.at - now + epoch
        skew_s = self._skews_s.get(claim.worker, epoch)
        for bed, hold in claim.holds.items():
            until = min(claim.at - skew_s, now - epoch) + _RENEWED_WITHIN_S
            self.others_until[bed] = until
            if hold.through_s is not None:
                self.others_through_s[bed] = hold.through_s + _RENEWED_WITHIN_S
            if hold.from_s is not None and self._outranks(claim.worker, hold, bed):
                spans = self._covered.setdefault(bed, {})
                spans[claim.worker, hold.taken_at] = (hold.from_s - skew_s - _SKEW_S, until)

    def _outranks(self, worker: str, hold: Hold, bed: str) -> bool:
        if (mine := self.holds.get(bed)) is None:
            return True
        return (-hold.term, hold.taken_at, worker) < (-mine.term, mine.taken_at, self.worker)

    def _decide(self, bed: str, now: float) -> None:
        rivals = [other for other in self._others.values() if bed in other.claim.holds]
        mine, term = self.holds.get(bed), self._terms.get(bed, 0)
        if mine is None:
            # A replay's place is in its holder's spool: here it would start again.
            if not rivals and not (bed in self._played and bed in self._seen_renewed):
                self.holds[bed] = Hold(term + 1, now)
            return
        better = [o for o in rivals if self._outranks(o.claim.worker, o.claim.holds[bed], bed)]
        if any(other.current for other in better):
            del self.holds[bed]
        elif better:
            self.contested = True
        elif not rivals and mine.term < max(term, 1):
            mine.term = term + 1
