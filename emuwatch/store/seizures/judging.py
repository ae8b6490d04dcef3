"""What a clinician's verdict, times or addition do to the one seizure that they are about."""

from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

from emuwatch.store.seizures.attaching import attach_mark
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.joining import apart
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.verdicts import ADDED, Times

_FIRST_SIGN_WITHIN = timedelta(minutes=10)
"""An added seizure whose end is mistyped must not be taken for one that came much later."""


class Judging(NamedTuple):
    """One act of one clinician."""

    book: Book
    user: str
    act: Act

    def confirm(self, event_id: str, times: Times | None, **details: Any) -> Seizure:
        """Vouch for the seizure that has this id or event. Without `times` it keeps its own."""
        if event_id in self.book.revisions and self.book[event_id].stands:
            before, rest = self.book[event_id], []
        else:
            before, *rest = self._seizure_for(event_id, times)
        return self._save(*self._vouched(before, replace(before, **details), times, rest))

    def affirm(self, event_id: str, times: Times | None, note: str) -> Seizure:
        """This alarm or mark was a seizure: the one that it is in or near, or a new one."""
        before, *rest = self._seizure_for(event_id, times)
        ids = self.book.signs.with_twins([event_id])
        seizure = self.book.signs.given_to(before, ids, true=True)
        if note not in seizure.note:
            seizure = replace(seizure, note=f"{seizure.note}\n{note}".strip())
        changed = self._vouched(before, seizure, times, rest) if times else [seizure, *rest]
        return self._save(*changed, verdicts=dict.fromkeys(ids, "true"), note=note)

    def add(self, event_id: str, times: Times, **details: Any) -> Seizure:
        """The same times again are the same seizure, and one that had no times takes these."""
        signs, standing = self.book.signs, self.book.standing()
        if same := next((s for s in standing if (s.onset_at, s.end_at) == times), None):
            unknown = {name: value for name, value in details.items() if not getattr(same, name)}
            return self._save(replace(same, **unknown))
        added = Seizure(
            event_id, onset_at=times.onset_at, end_at=times.end_at, true_ids=(event_id,)
        )
        first, last = signs.span(added)
        opening = replace(added, end_at=min(last, first + _FIRST_SIGN_WITHIN))
        untimed = [
            (abs(sign.noticed_at - first), seizure)
            for seizure in standing
            for sign in signs.among(seizure.event_ids)
            if not seizure.timed and signs.is_near(sign, opening)
        ]
        before = min(untimed, key=lambda each: each[0])[1] if untimed else Seizure(event_id)
        details["note"] = f"{before.note}\n{details.get('note', '')}".strip()
        seizure = replace(before.including(added), **details)
        return self._save(*self._vouched(before, seizure, times, []))

    def deny(self, event_id: str, verdict: str | None, note: str) -> None:
        """This alarm, mark or addition was no seizure or, with no verdict, has yet to be judged."""
        book, user, act = self
        ids, changed = book.signs.with_twins([event_id]), []
        marks = [sign for sign in book.signs.among(ids) if sign.is_mark and verdict is None]
        if (before := book.holder(event_id)) is not None:
            seizure = book.signs.given_to(before.without(ids), ids if marks else ())
            changed = [seizure if seizure.event_ids else replace(before, state=State.REMOVED)]
        done = act if all(each.stands for each in changed) else Act.REMOVED
        book.save(done, user, *changed, verdicts=dict.fromkeys(ids, verdict), note=note)
        if verdict is None and event_id in book.signs and book.holder(event_id) is None:
            if marks:
                attach_mark(book, marks[0], act, user)
            elif (last := book.last_holder(event_id)) is not None and last.stands:
                self._save(last)

    def remove(self, seizure: Seizure, note: str) -> None:
        ids = self.book.signs.with_twins(seizure.event_ids)
        verdicts = {each: None if each.startswith(ADDED) else "false" for each in ids}
        removed = replace(seizure, state=State.REMOVED)
        self.book.save(self.act, self.user, removed, verdicts=verdicts, note=note)

    def _seizure_for(self, event_id: str, times: Times | None) -> list[Seizure]:
        """Followed by the one that it is parted from, if these times are for a second seizure."""
        book, signs = self.book, self.book.signs
        ids = signs.with_twins([event_id])
        seizure = signs.given_to(self._around(event_id) or book.new(ids), ids)
        if not (times and any(times) and seizure.onset_at and seizure.end_at):
            return [seizure]
        first, last = min(filter(None, times)), max(filter(None, times))
        borne_out = any(
            each not in signs or signs.overlaps(signs[each], seizure)
            for each in seizure.without(ids).event_ids
        )
        if borne_out and (first > seizure.end_at or last < seizure.onset_at):
            return [*reversed(apart(book, seizure, ids))]
        return [seizure]

    def _around(self, event_id: str) -> Seizure | None:
        """A verdict that is put right again brings back the seizure that it had removed."""
        book = self.book
        sign, last = book.signs.get(event_id), book.last_holder(event_id)
        if last is not None and last.state == State.REMOVED and event_id in last.event_ids:
            return replace(last.without(book.held()), state=State.STANDING)
        if (
            last
            and last.stands
            and (event_id in last.ids or not sign or book.signs.overlaps(sign, last))
        ):
            return last
        unmarked = (s for s in book.standing() if not (sign and sign.is_mark and s.mark_ids))
        return book.signs.nearest(sign, unmarked) if sign else None

    def _vouched(
        self, before: Seizure, seizure: Seizure, times: Times | None, others: list[Seizure]
    ) -> list[Seizure]:
        """With these times, and with its marks true. What they leave outside is another seizure."""
        signs = self.book.signs
        if times is not None and times != (seizure.onset_at, seizure.end_at):
            placed_at = signs.span(before)[0] if before.timed else before.placed_at
            seizure = replace(seizure, **times._asdict(), placed_at=placed_at)
            events = signs.among(seizure.event_ids)
            outside = [sign.id for sign in events if not signs.overlaps(sign, seizure)]
            if 0 < len(outside) < len(events):  # otherwise all of it has moved
                seizure, other = apart(self.book, seizure, signs.with_twins(outside), judged=False)
                others = [*others, other]
        # Only its first times vouch for the alarms near it, since later ones may be a slip.
        # Whether it was prolonged is another question.
        alarms = signs.among(() if before.timed else seizure.alarm_ids)
        near = [a.id for a in alarms if a.kind == "seizure" and signs.is_near(a, seizure)]
        return [signs.given_to(seizure, [*seizure.mark_ids, *near], true=True), *others]

    def _save(self, seizure: Seizure, *others: Seizure, **labels: Any) -> Seizure:
        seizure = self.book.with_near_alarms(seizure, *others)
        self.book.save(self.act, self.user, seizure, *others, **labels)
        return self.book[seizure.seizure_id]
