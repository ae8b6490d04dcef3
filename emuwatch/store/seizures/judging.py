"""What a clinician's verdict, times or addition do to the one seizure that they are about."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

from emuwatch.store.seizures.attaching import attach_mark
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.joining import apart
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.verdicts import ADDED, Times

_FIRST_SIGN_WITHIN = timedelta(minutes=10)
"""An added seizure whose end is mistyped must not be taken for one that came much later."""


def confirm(
    book: Book, event_id: str, user: str, times: Times | None, act: Act, **details: Any
) -> Seizure:
    """Vouch for the seizure that has this id or event. Without `times` it keeps its own."""
    before = book[event_id] if event_id in book.revisions else None
    if before is None or not before.stands:
        return affirm(book, event_id, user, times, act, vouched=True, **details)
    return _revise(book, before, before, user, times, act, {}, vouched=True, **details)


def affirm(
    book: Book,
    event_id: str,
    user: str,
    times: Times | None,
    act: Act,
    *,
    vouched: bool = False,
    remark: str = "",
    **details: Any,
) -> Seizure:
    """This alarm, mark or addition was a seizure: the one that it is in or near, or a new one."""
    signs, ids = book.signs, book.signs.with_twins([event_id])
    before = _seizure_for(book, event_id)
    if before is not None and times and _is_another(book, before, ids, times):
        rest, before = apart(book, before, ids)
        book.save(Act.PARTED, user, rest, before)
        before = book[before.seizure_id]
    before = before or book.new(ids)
    seizure = signs.given_to(before, ids, true=not vouched or not before.event_ids)
    if remark and remark not in seizure.note:
        seizure = replace(seizure, note=f"{seizure.note}\n{remark}".strip())
    verdicts = {} if vouched else dict.fromkeys(ids, "true")
    vouched |= times is not None
    return _revise(book, before, seizure, user, times, act, verdicts, vouched, remark, **details)


def add(book: Book, event_id: str, user: str, times: Times, act: Act, **details: Any) -> Seizure:
    """The same times again are the same seizure, and one that had no times takes these."""
    added = Seizure(event_id, onset_at=times.onset_at, end_at=times.end_at, true_ids=(event_id,))
    first, last = book.signs.span(added)
    opening = replace(added, end_at=min(last, first + _FIRST_SIGN_WITHIN))
    standing = book.standing()
    if same := next((s for s in standing if (s.onset_at, s.end_at) == times), None):
        details = {name: value for name, value in details.items() if not getattr(same, name)}
        return _revise(book, same, same, user, None, act, {}, **details)
    untimed = [
        (abs(sign.noticed_at - first), seizure)
        for seizure in standing
        for sign in book.signs.among(seizure.event_ids)
        if not seizure.timed and book.signs.is_near(sign, opening)
    ]
    before = min(untimed, key=lambda each: each[0])[1] if untimed else Seizure(event_id)
    if before.note and details.get("note"):
        details["note"] = f"{before.note}\n{details['note']}"
    seizure = before.including(added)
    return _revise(book, before, seizure, user, times, act, {}, vouched=True, **details)


def deny(book: Book, event_id: str, user: str, verdict: str | None, note: str) -> None:
    """This alarm, mark or addition was no seizure or, with no verdict, has yet to be judged."""
    signs, ids = book.signs, book.signs.with_twins([event_id])
    marks = [sign for sign in signs.among(ids) if sign.is_mark and verdict is None]
    changed = []
    if (before := book.holder(event_id)) is not None:
        seizure = before.without(ids)
        if marks:
            seizure = signs.given_to(seizure, ids)
        changed = [seizure if seizure.event_ids else replace(before, state=State.REMOVED)]
    act = Act.LABELLED if all(each.stands for each in changed) else Act.REMOVED
    book.save(act, user, *changed, verdicts=dict.fromkeys(ids, verdict), note=note)
    if verdict is None and event_id in signs and book.holder(event_id) is None:
        if marks:
            attach_mark(book, marks[0], Act.LABELLED, user)
        elif (last := book.last_holder(event_id)) is not None and last.stands:
            book.save(Act.LABELLED, user, book.with_near_alarms(last))


def remove(book: Book, seizure: Seizure, user: str, note: str = "") -> None:
    ids = book.signs.with_twins(seizure.event_ids)
    verdicts = {each: None if each.startswith(ADDED) else "false" for each in ids}
    removed = replace(seizure, state=State.REMOVED)
    book.save(Act.REMOVED, user, removed, verdicts=verdicts, note=note)


def _seizure_for(book: Book, event_id: str) -> Seizure | None:
    """A verdict that is put right again brings back the seizure that it had removed."""
    if (holder := book.holder(event_id)) is not None:
        return holder
    sign, last = book.signs.get(event_id), book.last_holder(event_id)
    if last is not None and last.state == State.REMOVED and event_id in last.event_ids:
        held = set().union(*(other.ids for other in book.standing()))
        return replace(last.without(held), state=State.STANDING)
    if last is not None and last.stands and (sign is None or book.signs.overlaps(sign, last)):
        return last
    unmarked = (s for s in book.standing() if not (sign and sign.is_mark and s.mark_ids))
    return sign and book.signs.nearest(sign, unmarked)


def _is_another(book: Book, seizure: Seizure, ids: tuple[str, ...], times: Times) -> bool:
    """Whether these times are for a second seizure, since the rest of it bears out its own."""
    if not (seizure.onset_at and seizure.end_at and any(times)):
        return False
    first, last = min(filter(None, times)), max(filter(None, times))
    return (first > seizure.end_at or last < seizure.onset_at) and any(
        each not in book.signs or book.signs.overlaps(book.signs[each], seizure)
        for each in seizure.without(ids).event_ids
    )


def _revise(
    book: Book,
    before: Seizure,
    seizure: Seizure,
    user: str,
    times: Times | None,
    act: Act,
    verdicts: dict[str, str],
    vouched: bool = False,
    remark: str = "",
    **details: Any,
) -> Seizure:
    signs, parted = book.signs, []
    seizure = replace(seizure, **details)
    if times is not None and times != (seizure.onset_at, seizure.end_at):
        placed_at = signs.span(before)[0] if before.timed else before.placed_at
        seizure = replace(seizure, **times._asdict(), placed_at=placed_at)
        events = signs.among(seizure.event_ids)
        outside = [sign.id for sign in events if not signs.overlaps(sign, seizure)]
        if 0 < len(outside) < len(events):  # otherwise all of it has moved
            seizure, other = apart(book, seizure, signs.with_twins(outside), judged=False)
            parted = [other]
    if vouched:
        # Only its first times vouch for the alarms near it, since later ones may be a slip.
        # Whether it was prolonged is another question.
        near = (a for a in signs.among(before.alarm_ids) if signs.is_near(a, seizure))
        alarms = [a.id for a in near if a.id in seizure.ids and a.kind == "seizure"]
        own = [*seizure.mark_ids, *([] if before.timed else alarms)]
        seizure = signs.given_to(seizure, own, true=True)
    seizure = book.with_near_alarms(seizure, taken=[i for each in parted for i in each.ids])
    book.save(act, user, seizure, *parted, verdicts=verdicts, note=remark)
    return book[seizure.seizure_id]
