"""What a clinician's verdict, times or addition do to the one seizure that they are about."""

from dataclasses import replace
from typing import Any, NamedTuple

from emuwatch.store.seizures.attaching import attach_mark
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.joining import apart, restore
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.signs import EARLY, TO_THE_BED
from emuwatch.store.seizures.verdicts import ADDED, Times


class Judging(NamedTuple):
    """One act of one clinician."""

    book: Book
    user: str
    act: Act

    def confirm(self, event_id: str, times: Times | None, **details: Any) -> Seizure:
        """Vouch for the seizure that has this id or event. Without `times` it keeps its own."""
        if event_id in self.book.revisions and self.book[event_id].stands:
            before, rest = self.book[event_id], list[Seizure]()
        else:
            before, *rest = self._seizure_for(event_id, times)
        seizure = replace(before, **details)
        if before.true_ids and times in (None, (before.onset_at, before.end_at)):
            self.book.save(self.act, self.user, seizure)
            return self.book[seizure.seizure_id]
        return self._save(*self._vouched(before, seizure, times, rest))

    def affirm(self, event_id: str, times: Times | None, note: str) -> Seizure:
        """This alarm or mark was a seizure: the one that it is in or near, or a new one."""
        before, *rest = self._seizure_for(event_id, times)
        ids, last = self.book.signs.with_twins([event_id]), self.book.labels.get(event_id)
        seizure = self.book.signs.given_to(before, ids, true=True)
        if note not in seizure.note:  # it replaces what was said of this alarm
            kept = seizure.note.replace(last.note, "") if last else seizure.note
            seizure = replace(seizure, note=f"{kept.strip()}\n{note}".strip())
        changed = self._vouched(before, seizure, times, rest, event_id) if times else [seizure]
        return self._save(*changed, verdicts=dict.fromkeys(ids, "true"), note=note)

    def add(self, event_id: str, times: Times, **details: Any) -> Seizure:
        """The same times again are the same seizure, and one that lacked times takes these."""
        signs, standing = self.book.signs, self.book.standing()
        for same in standing:
            if same.onset_at == times.onset_at and times.end_at in (None, same.end_at):
                return self.confirm(same.seizure_id, None, **details)
        added = replace(Seizure(event_id, true_ids=(event_id,)), **times._asdict())
        first, last = signs.span(added)
        # An end that is mistyped must not take in a seizure that came much later.
        opening = replace(added, end_at=min(last, first + TO_THE_BED))
        lacking = [
            seizure
            for seizure in standing
            if seizure.end_at is None
            and (
                abs(seizure.onset_at - first) <= EARLY
                if seizure.onset_at
                else any(signs.is_near(sign, opening) for sign in signs.among(seizure.event_ids))
            )
        ]
        before = min(
            lacking, key=lambda s: abs(signs.span(s)[0] - first), default=Seizure(event_id)
        )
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
            history = book.revisions[before.seizure_id]
            taken = next(at for at, each in enumerate(history) if event_id in each.seizure.ids)
            if event_id.startswith(ADDED) and taken and history[taken].act == Act.ADDED:
                restore(book, before.seizure_id, history[taken - 1].revision, user)
                return  # it had only given its times to a seizure that was there
        done = act if all(each.stands for each in changed) else Act.REMOVED
        book.save(done, user, *changed, verdicts=dict.fromkeys(ids, verdict), note=note)
        if marks and book.holder(event_id) is None:
            attach_mark(book, marks[0], act, user)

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
        rest = seizure.without(ids)
        if not (times and any(times) and rest.event_ids and event_id in signs):
            return [seizure]
        timed, theirs = replace(seizure, **times._asdict()), signs.among(rest.event_ids)
        if seizure.onset_at and seizure.end_at:
            first, last = signs.span(timed)
            borne_out = not theirs or any(signs.overlaps(sign, seizure) for sign in theirs)
            is_another = borne_out and (first > seizure.end_at or last < seizure.onset_at)
        else:
            is_another = bool(theirs) and not any(signs.overlaps(sign, timed) for sign in theirs)
        if is_another and signs.overlaps(signs[event_id], timed):
            return [*reversed(apart(book, seizure, ids))]
        return [seizure]

    def _around(self, event_id: str) -> Seizure | None:
        """A verdict that is put right again brings back what it had taken from its seizure."""
        book = self.book
        sign, last = book.signs.get(event_id), book.last_holder(event_id)
        others = [s for s in book.standing() if not (sign and sign.is_mark and s.mark_ids)]
        if last is not None and last.state == State.REMOVED and event_id in last.event_ids:
            removal = book.revisions[last.seizure_id][-1].revision
            newer = (s for s in others if book.revisions[s.seizure_id][0].revision > removal)
            instead = book.signs.nearest(sign, newer) if sign else None
            return instead or replace(last.without(book.held()), state=State.STANDING)
        if last is None or not last.stands:
            return book.signs.nearest(sign, others) if sign else None
        by_hand = [each for each in book.revisions[last.seizure_id] if each.revised_by]
        if not last.true_ids and by_hand[1:] and by_hand[-1].act == Act.LABELLED:
            return replace(by_hand[-2].seizure.only(()).including(last), state=State.STANDING)
        if event_id in last.ids or not sign or book.signs.overlaps(sign, last):
            return last
        return book.signs.nearest(sign, others)

    def _vouched(
        self,
        before: Seizure,
        seizure: Seizure,
        times: Times | None,
        others: list[Seizure],
        about: str = "",
    ) -> list[Seizure]:
        """With these times, and with its marks true. What they leave outside is another seizure.

        But if that is all of it, or the alarm that they are `about`, the whole seizure has moved.
        """
        signs = self.book.signs
        if times is not None and times != (seizure.onset_at, seizure.end_at):
            placed_at = signs.span(before)[0] if before.timed else before.placed_at
            seizure = replace(seizure, **times._asdict(), placed_at=placed_at)
            events = signs.among(seizure.event_ids)
            outside = [sign.id for sign in events if not signs.overlaps(sign, seizure)]
            if 0 < len(outside) < len(seizure.event_ids) and about not in outside:
                seizure, other = apart(self.book, seizure, signs.with_twins(outside), judged=False)
                others = [*others, other]
            elif not events and (left := self._left_behind(seizure)):
                seizure = signs.given_to(seizure.including(left), ())
                others = [*others, replace(left, state=State.JOINED)]
        # Only its first times vouch for the alarms near it, since later ones may be a slip.
        # Whether it was prolonged is another question.
        alarms = signs.among(() if before.timed else seizure.alarm_ids)
        near = [a.id for a in alarms if a.kind != "prolonged_seizure" and signs.is_near(a, seizure)]
        return [signs.given_to(seizure, [*seizure.mark_ids, *near], true=True), *others]

    def _left_behind(self, seizure: Seizure) -> Seizure | None:
        """The alarms and marks that a slip in an added seizure's times had parted from it."""
        book = self.book
        own = {
            r.revision for r in book.revisions.get(seizure.seizure_id, ()) if r.act != Act.PARTED
        }
        for other in book.standing():
            by_hand = {r.revision for r in book.revisions[other.seizure_id] if r.revised_by}
            untouched = other.seizure_id != seizure.seizure_id and len(by_hand) == 1
            fits = all(book.signs.overlaps(s, seizure) for s in book.signs.among(other.event_ids))
            if untouched and by_hand <= own and fits:
                return other
        return None

    def _save(self, seizure: Seizure, *others: Seizure, **labels: Any) -> Seizure:
        seizure = self.book.with_near_alarms(seizure, *others)
        self.book.save(self.act, self.user, seizure, *others, **labels)
        return self.book[seizure.seizure_id]
