"""Which admission id each bed's signal is to carry. Publishers learn it from what is announced."""

import math
from collections.abc import Callable
from itertools import zip_longest

from msgspec import Struct, field

from emuwatch.messages.stream import UNADMITTED, Stream
from emuwatch.messages.ward import Occupancy, Stay

_STRAGGLING_S = 5.0
"""How long a publisher may take to stamp a bed's signal with its new admission."""
_KEPT_FOR_A_BED = 32
_ANNOUNCE_S = 600.0
_ANNOUNCE_STALE_S = 30.0


class StampsState(Struct):
    changes: dict[str, list[tuple[float, str]]] = field(default_factory=dict)
    left_at: dict[str, dict[str, float]] = field(default_factory=dict)
    """When each admission id left a bed, by bed. The most recently seen comes last."""


class Stamps:
    """It announces each bed again now and then, since the topic may have been lost."""

    def __init__(self, state: StampsState, publish: Callable[[Occupancy], None]) -> None:
        self._state = state
        self._publish = publish
        self._announced_at: dict[str, float] = {}
        self._stale: set[str] = set()

    def hand_over(self, bed: str, admission: str, now: float) -> None:
        """Have the publishers stamp the bed's signal with this id from now on."""
        changes = self._state.changes.get(bed, [])
        if changes:
            self.note_leaving(bed, changes[-1][1], now)
        self._state.changes[bed] = [*changes[1 - _KEPT_FOR_A_BED :], (now, admission)]
        self._state.left_at.get(bed, {}).pop(admission, None)
        self._announce(bed, now)

    def note_leaving(self, bed: str, admission: str, now: float) -> None:
        left_at = self._state.left_at.setdefault(bed, {})
        left_at[admission] = now
        while len(left_at) > _KEPT_FOR_A_BED:
            del left_at[next(iter(left_at))]

    def has_left(self, bed: str, admission: str) -> bool:
        return admission in self._state.left_at.get(bed, {})

    def has_announced(self, bed: str, admission: str) -> bool:
        return any(admission == known for _, known in self._state.changes.get(bed, []))

    def whose(self, stream: Stream, acquired_at: float, *, known: bool) -> str:
        """The stamp is believed, unless it goes on long after that id has left the bed.

        Then the signal belongs to whoever is there now, so a publisher that ignores occupancy
        still has its bed watched.
        """
        bed, admission = stream.bed, stream.admission
        if not (changes := self._state.changes.get(bed)) or admission == changes[-1][1]:
            return admission
        left_at = self._state.left_at.setdefault(bed, {})
        if admission in left_at:
            left_at[admission] = left_at.pop(admission)
        elif admission.startswith(UNADMITTED) and not known:
            left_at[admission] = changes[-1][0]
        if acquired_at <= left_at.get(admission, math.inf) + _STRAGGLING_S:
            return admission
        self._stale.add(bed)
        return changes[-1][1]

    def tick(self, now: float) -> None:
        for bed in self._state.changes:
            every_s = _ANNOUNCE_STALE_S if bed in self._stale else _ANNOUNCE_S
            if abs(now - self._announced_at.get(bed, -math.inf)) >= every_s:
                self._announce(bed, now)

    def recover(self, announced: Occupancy) -> bool:
        """Take up what a ward announced before its state was lost. Say whether it was news."""
        if announced.bed in self._state.changes or not announced.changes:
            return False
        self._state.changes[announced.bed] = list(announced.changes)
        for admission, stay in self._spans(announced.bed):
            if stay.until_at is not None:
                self.note_leaving(announced.bed, admission, stay.until_at)
        self._state.left_at.get(announced.bed, {}).pop(announced.changes[-1][1], None)
        return True

    def stays_of(self, admission: str) -> tuple[Stay, ...]:
        spans = (span for bed in self._state.changes for span in self._spans(bed))
        stays = (stay for whose, stay in spans if whose == admission)
        return tuple(sorted(stays, key=lambda stay: stay.from_at))

    def _spans(self, bed: str) -> list[tuple[str, Stay]]:
        changes = self._state.changes[bed]
        ends = zip_longest(changes, (at for at, _ in changes[1:]))
        return [(admission, Stay(bed, at, until_at)) for (at, admission), until_at in ends]

    def _announce(self, bed: str, now: float) -> None:
        self._announced_at[bed] = now
        self._stale.discard(bed)
        self._publish(Occupancy(bed, tuple(self._state.changes[bed])))
