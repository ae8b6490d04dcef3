"""A new alarm or mark attaches itself to the nearest seizure. A mark with none near is one."""

from dataclasses import replace

from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.signs import Sign


def attach_new(book: Book) -> None:
    """It may be called at any time, and does not depend on the order in which they were stored."""
    signs = book.signs
    for mark in (sign for sign in signs.values() if sign.is_mark):
        if mark.id not in book.ever_held:
            attach_mark(book, mark, Act.MARKED, None)
        if mark.withdrawn_by and (holder := book.holder(mark.id)) and not _is_reviewed(book, mark):
            rest = holder.without(signs.with_twins([mark.id]))
            gone = replace(holder, state=State.REMOVED)
            book.save(Act.WITHDRAWN, None, rest if rest.event_ids else gone)
    attach_alarms(book)


def attach_alarms(book: Book) -> None:
    """An alarm that nobody has judged, and that no seizure has, is the nearest's.

    It changes hands only between two marks that await a clinician, or back to where it has been.
    """
    signs = book.signs
    for alarm in signs.values():
        if alarm.is_mark or book.verdict(alarm.id):
            continue
        holder = book.holder(alarm.id)
        if alarm.twin_id:
            nearest = book.holder(alarm.twin_id)
        else:
            nearest = signs.nearest(alarm, book.standing())
        if nearest is None or nearest == holder:
            continue
        if holder is not None:
            had_it = any(alarm.id in r.seizure.ids for r in book.revisions[nearest.seizure_id])
            if alarm.twin_id or ((holder.true_ids or nearest.true_ids) and not had_it):
                continue
            book.save(Act.ATTACHED, None, holder.without([alarm.id]))
        book.save(Act.ATTACHED, None, signs.given_to(nearest, [alarm.id]))


def attach_mark(book: Book, mark: Sign, act: Act, user: str | None) -> None:
    """Two marks are two seizures."""
    signs = book.signs
    unmarked = (each for each in book.standing() if not each.mark_ids)
    seizure = book.holder(mark.twin_id or mark.id) or signs.nearest(mark, unmarked)
    if seizure is None:
        last = book.last_holder(mark.id)
        removed = last is not None and last.state == State.REMOVED
        seizure = Seizure(last.seizure_id) if last and removed else book.new([mark.id])
    book.save(act, user, book.with_near_alarms(signs.given_to(seizure, [mark.id])))


def _is_reviewed(book: Book, mark: Sign) -> bool:
    revisions = (revision for each in book.revisions.values() for revision in each)
    return any(each.revised_by and mark.id in each.seizure.mark_ids for each in revisions)
