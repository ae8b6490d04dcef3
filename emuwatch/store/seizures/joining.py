"""Joining two seizures, parting one, and putting one back as it was."""

from collections.abc import Collection
from dataclasses import replace
from datetime import timedelta

from emuwatch.errors import InputError
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.signs import LATE, TO_THE_BED


def join(book: Book, seizure: Seizure, other: Seizure, user: str) -> None:
    """The first takes in the second. It has the earlier's onset and the later's end, if known."""
    if seizure.seizure_id == other.seizure_id:
        raise InputError("a seizure cannot be joined to itself")
    earlier, later = sorted((seizure, other), key=book.signs.span)
    (first, _), (second, _) = book.signs.span(earlier), book.signs.span(later)
    onset_at = earlier.onset_at or (later.onset_at if second - first <= TO_THE_BED else None)
    end_at = max(filter(None, (earlier.end_at, later.end_at)), default=None)
    if end_at and second > end_at + (LATE if onset_at == earlier.onset_at else timedelta(0)):
        end_at = None
    joined = replace(
        seizure.including(other),
        onset_at=onset_at,
        end_at=end_at,
        placed_at=first,
        type=seizure.type or other.type,
        vigilance=seizure.vigilance or other.vigilance,
        note="\n".join(dict.fromkeys(filter(None, (seizure.note, other.note)))),
    )
    joined = book.signs.given_to(joined, ())
    book.save(Act.JOINED, user, joined, replace(other, state=State.JOINED))


def part(book: Book, seizure: Seizure, event_ids: Collection[str], user: str) -> Seizure:
    """Make a seizure of these alarms and marks, and return it."""
    if unknown := [each for each in event_ids if each not in seizure.ids or each not in book.signs]:
        raise InputError(f"{unknown[0]!r} is not one of this seizure's alarms or marks")
    ids = book.signs.with_twins(event_ids)
    if not ids or not seizure.without(ids).event_ids:
        raise InputError("choose some of its alarms and marks, and leave the rest with it")
    rest, other = apart(book, seizure, ids)
    book.save(Act.PARTED, user, rest, other)
    return book[other.seizure_id]


def apart(
    book: Book, seizure: Seizure, ids: Collection[str], *, judged: bool = True
) -> tuple[Seizure, Seizure]:
    """What is left of it, and a new seizure of these. Its other alarms go with the nearer.

    Unless a clinician has `judged` that they are a seizure, marks alone wait to be confirmed.
    """
    signs, rest = book.signs, seizure.without(ids)
    other = book.new(ids).including(seizure.only(ids))
    if judged or not other.event_ids:
        other = signs.given_to(other, ids, true=True)
    elif all(sign.is_mark or sign.twin_id for sign in signs.among(ids)):
        other = replace(other, true_ids=())
    unjudged = signs.among(rest.ids - set(signs.with_twins(rest.event_ids)))
    nearer = [sign.id for sign in unjudged if signs.nearest(sign, (rest, other)) is other]
    return rest.without(nearer), signs.given_to(other, nearer)


def restore(book: Book, seizure_id: str, revision: int, user: str) -> None:
    """A seizure that it has since been joined with or parted from goes back too.

    If somebody has changed that one since, it only gives up what it had taken in.
    """
    history, now = book.revisions[seizure_id], book[seizure_id]
    target = next((each.seizure for each in history if each.revision == revision), None)
    if target is None or not target.stands:
        raise InputError(f"the seizure has no revision {revision} in which it stood")
    shared = {each.revision for each in history if each.revision > revision}
    others = []
    for other_id, theirs in book.revisions.items():
        first = next((at for at, each in enumerate(theirs) if each.revision in shared), None)
        if other_id == seizure_id or first is None:
            continue
        other = book[other_id]
        if all(each.revision in shared or not each.revised_by for each in theirs[first:]):
            was = theirs[first - 1].seizure if first else None
            others.append(was or replace(other, state=State.JOINED))
        elif now.state == State.JOINED and other.without(target.ids).event_ids:
            others.append(other.without(target.ids))
    going = [book[each.seizure_id] for each in (target, *others)]
    held = book.held(*(Seizure(each.seizure_id) for each in going))
    target, *others = (each.without(held) if each.stands else each for each in (target, *others))
    if not all(each.event_ids for each in (target, *others)):
        raise InputError("its alarms and marks are now another seizure's; part that one instead")
    # A mark that has come since would otherwise be nobody's.
    marks = {mark for each in going if each.stands for mark in each.mark_ids}
    target = book.signs.given_to(target, marks - book.held(target, *others))
    target = book.signs.given_to(target, book.with_near_alarms(target, *others).alarm_ids)
    book.save(Act.RESTORED, user, target, *others)
