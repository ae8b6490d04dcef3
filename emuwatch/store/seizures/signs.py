"""The signs of a seizure, which are its alarms and its marks, and which seizure each is near.

An alarm of the event button or of the EEG system is a sign like one of the ECG's detector.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, text

from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.store.seizures.record import Seizure

KINDS = tuple(kind.value for kind in kinds_about(Concern.SEIZURE, Concern.MARKER))
EARLY, LATE = timedelta(seconds=30), timedelta(seconds=60)
"""SzCORE's tolerance."""
TO_THE_BED = timedelta(minutes=3)
"""A page brings staff to the bed, so their mark can follow an alarm by this."""

_SELECT = text("""
    SELECT alarm_id AS id, kind, false AS is_mark, onset_at AS from_at, raised_at AS noticed_at,
        coalesce(ended_at, raised_at) AS until_at,
        CASE WHEN kind = 'seizure' AND detectors[1] = 'staff' THEN alarm_id END AS twin_id,
        NULL AS withdrawn_by
    FROM alarms WHERE (admission = :admission AND kind = ANY (:kinds)) OR alarm_id = ANY (:held)
    UNION ALL
    SELECT mark_id, 'seizure', true, marked_at, marked_at, coalesce(marked_end_at, marked_at),
        alarm_id, withdrawn_by
    FROM marks WHERE admission = :admission
    ORDER BY noticed_at, id
""").bindparams(kinds=list(KINDS))


class Sign(NamedTuple):
    id: str
    kind: str
    is_mark: bool
    from_at: datetime
    noticed_at: datetime
    until_at: datetime
    twin_id: str | None
    """A mark and the alarm that it raised are one sign, and share their verdict. Until its mark
    has been stored, such an alarm is its own twin."""
    withdrawn_by: str | None


class Signs(dict[str, Sign]):
    """An admission's, by id, in order of time."""

    def __init__(self, connection: Connection, admission: str, held: Iterable[str] = ()) -> None:
        """An alarm that a seizure has `held` may be refiled a moment before that seizure is."""
        rows = connection.execute(_SELECT, {"admission": admission, "held": list(held)})
        super().__init__((row.id, Sign(*row)) for row in rows)
        for mark in [sign for sign in self.values() if sign.is_mark and sign.twin_id in self]:
            alarm = self[str(mark.twin_id)]
            self[alarm.id] = alarm._replace(twin_id=mark.id)

    def among(self, ids: Collection[str]) -> list[Sign]:
        return [sign for sign in self.values() if sign.id in ids]

    def with_twins(self, ids: Collection[str]) -> tuple[str, ...]:
        twins = (sign.twin_id for sign in self.among(ids) if sign.twin_id)
        return tuple(dict.fromkeys([*ids, *twins]))

    def given_to(self, seizure: Seizure, ids: Collection[str], *, true: bool = False) -> Seizure:
        ids = self.with_twins(ids)
        held = self.among(seizure.ids.union(ids))
        return replace(
            seizure,
            true_ids=tuple(dict.fromkeys(seizure.true_ids + ids * true)),
            mark_ids=tuple(sign.id for sign in held if sign.is_mark),
            alarm_ids=tuple(sign.id for sign in held if not sign.is_mark),
        )

    def span(self, seizure: Seizure) -> tuple[datetime, datetime]:
        """As `time` and `until_at` in the view `seizure_history`."""
        events = self.among(seizure.event_ids)
        known = [*(sign.from_at for sign in events), seizure.placed_at, seizure.end_at]
        first = seizure.onset_at or min(filter(None, known))
        return first, seizure.end_at or max([first, *(sign.until_at for sign in events)])

    def is_near(self, sign: Sign, seizure: Seizure) -> bool:
        """Whether it began, and was noticed, in time to be a sign of this seizure."""
        first, last = self.span(seizure)
        if sign.is_mark and seizure.end_at is None:
            alarms = self.among(seizure.true_ids)
            last = max([first, *(alarm.noticed_at for alarm in alarms)]) + TO_THE_BED - LATE
        return sign.noticed_at >= self._earliest(seizure, first) and sign.from_at <= last + LATE

    def overlaps(self, sign: Sign, seizure: Seizure) -> bool:
        """Whether a sign that a person stands by can be of a seizure with these times."""
        first, last = self.span(seizure)
        lasted = sign.until_at >= self._earliest(seizure, first)
        return lasted and sign.noticed_at >= first - TO_THE_BED and sign.from_at <= last + LATE

    def nearest(self, sign: Sign, seizures: Iterable[Seizure]) -> Seizure | None:
        def distance(seizure: Seizure) -> tuple[bool, timedelta]:
            first, last = self.span(seizure)
            ends = (mark.until_at for mark in self.among(seizure.mark_ids))
            last = seizure.end_at or max(ends, default=last)
            return not first <= sign.noticed_at <= last, abs(sign.noticed_at - first)

        return min((s for s in seizures if self.is_near(sign, s)), key=distance, default=None)

    def _earliest(self, seizure: Seizure, first: datetime) -> datetime:
        marks = self.among(seizure.mark_ids)
        as_marked = any(abs(mark.from_at - first) <= timedelta(seconds=1) for mark in marks)
        return first - (TO_THE_BED if as_marked else EARLY)
