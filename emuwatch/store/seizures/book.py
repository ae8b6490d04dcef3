"""One admission's seizures, locked for a transaction. Every change to one is saved through this."""

import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from sqlalchemy import Connection, text

from emuwatch.store.arrivals import owner_of
from emuwatch.store.seizures.measuring import keep_measured
from emuwatch.store.seizures.record import (
    Act,
    Revision,
    Seizure,
    State,
    append_revision,
    read_revisions,
)
from emuwatch.store.seizures.signs import Signs
from emuwatch.store.seizures.verdicts import Event, Label, Times, append_label, newest_labels

_LOCK = text("SELECT pg_advisory_xact_lock(hashtext('emuwatch seizures'), hashtext(:admission))")


class Book:
    def __init__(self, connection: Connection, admission: str) -> None:
        self.connection = connection
        self.admission = owner_of(connection, admission, writing=True)
        connection.execute(_LOCK, {"admission": self.admission})
        self.revisions = read_revisions(connection, self.admission)
        self.ever_held = {
            i for each in self.revisions.values() for r in each for i in r.seizure.ids
        }
        self.signs = Signs(connection, self.admission, self.ever_held)
        self.labels = newest_labels(connection, self.admission)
        self.given: list[Label] = []
        """The labels that it has appended."""

    def __getitem__(self, seizure_id: str) -> Seizure:
        return self.revisions[seizure_id][-1].seizure

    def standing(self) -> list[Seizure]:
        return [seizure for each in self.revisions if (seizure := self[each]).stands]

    def holder(self, event_id: str) -> Seizure | None:
        return next((seizure for seizure in self.standing() if event_id in seizure.ids), None)

    def last_holder(self, event_id: str) -> Seizure | None:
        """The seizure that has it or else last had it, as that is now."""
        had = [r for each in self.revisions.values() for r in each if event_id in r.seizure.ids]
        last = max(had, key=lambda each: (each.revision, each.seizure.stands), default=None)
        return self.holder(event_id) or (self[last.seizure.seizure_id] if last else None)

    def verdict(self, event_id: str) -> str | None:
        return self.labels[event_id].verdict if event_id in self.labels else None

    def new(self, event_ids: Iterable[str]) -> Seizure:
        """It takes the id of one of its events, unless other seizures have those."""
        free = (i for i in event_ids if i not in self.revisions or self[i].state == State.JOINED)
        return Seizure(next(free, f"parted-{uuid.uuid4().hex}"))

    def held(self, *changed: Seizure) -> set[str]:
        """The alarms and marks that seizures will have once these are saved."""
        seizures = {each.seizure_id: each for each in (*self.standing(), *changed)}
        return {i for each in seizures.values() if each.stands for i in each.ids}

    def with_near_alarms(self, seizure: Seizure, *changed: Seizure) -> Seizure:
        """With those near it that nobody has judged and that no other seizure has, and no more."""
        held = self.held(Seizure(seizure.seizure_id), *changed)
        near = [
            sign.id
            for sign in self.signs.values()
            if not (sign.is_mark or sign.twin_id or sign.id in held)
            and (sign.id in seizure.ids or not self.verdict(sign.id))
            and self.signs.is_near(sign, seizure)
        ]
        return self.signs.given_to(seizure.only(seizure.event_ids), [*near, *seizure.mark_ids])

    def save(
        self,
        act: Act,
        user: str | None,
        *seizures: Seizure,
        verdicts: Mapping[str, str | None] | None = None,
        note: str = "",
    ) -> None:
        """One act. A clinician's also brings the labels of the alarms and marks into line."""
        verdicts, now = verdicts or {}, datetime.now(UTC)
        touched = [*verdicts]
        number = self.connection.scalar(text("SELECT nextval('seizure_acts')"))
        for seizure in seizures:
            before = self[seizure.seizure_id] if seizure.seizure_id in self.revisions else None
            if seizure != before:
                if user is not None:
                    seizure = self._signed(seizure, before, user, now)
                revision = Revision(number, act, user, now, seizure)
                append_revision(self.connection, self.admission, revision)
                self.revisions.setdefault(seizure.seizure_id, []).append(revision)
                touched += [*seizure.event_ids, *seizure.alarm_ids, *(before or seizure).true_ids]
        for event_id in dict.fromkeys(touched) if user is not None else ():
            self._follow(event_id, str(user), verdicts, note)
        if user is not None:
            keep_measured(self.connection, [self.admission])

    def _signed(
        self, seizure: Seizure, before: Seizure | None, user: str, now: datetime
    ) -> Seizure:
        if not seizure.true_ids:
            return Seizure(seizure.seizure_id, seizure.state).including(seizure)
        placed = seizure.onset_at or self.signs.among(seizure.event_ids)
        placed_at = None if placed else seizure.placed_at or self.signs.span(before or seizure)[0]
        return replace(seizure, placed_at=placed_at, confirmed_by=user, confirmed_at=now)

    def _follow(
        self, event_id: str, user: str, verdicts: Mapping[str, str | None], note: str
    ) -> None:
        seizure, last = self.holder(event_id), self.labels.get(event_id)
        verdict, times = verdicts.get(event_id), Times()
        if seizure is not None and event_id in seizure.true_ids:
            verdict, times = "true", Times(seizure.onset_at, seizure.end_at)
        if event_id not in verdicts:
            was = self.verdict(event_id)
            if (was == verdict and (not last or not was or last.times == times)) or (
                seizure is None and was != "true"
            ):
                return
            note = seizure.note if seizure and verdict else ""
        label = append_label(self.connection, self.event(event_id), verdict, user, note, times)
        self.labels[event_id] = label
        self.given.append(label)

    def event(self, event_id: str) -> Event:
        if (sign := self.signs.get(event_id)) is not None:
            alarm_id = None if sign.is_mark else event_id
            return Event(event_id, alarm_id, sign.kind, self.admission, sign.from_at, sign.until_at)
        seizure = self.last_holder(event_id)
        at = self.signs.span(seizure)[0] if seizure else self.labels[event_id].onset_at
        return Event(event_id, None, "seizure", self.admission, at, at)
