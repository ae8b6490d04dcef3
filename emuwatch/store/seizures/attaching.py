"""A new alarm or mark attaches itself to the nearest seizure. A mark with none near is one."""

from dataclasses import replace

from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.signs import Sign


def attach_new(book: Book) -> None:
    """It may be called at any time, and does not depend on the order in which they were stored."""
    signs, known = book.signs, book.ever_held
    for mark in (sign for sign in signs.values() if sign.is_mark):
        if mark.id not in known:
            attach_mark(book, mark, Act.MARKED, None)
        if mark.withdrawn_by and (holder := book.holder(mark.id)) and not _is_reviewed(book, mark):
            rest = holder.without(signs.with_twins([mark.id]))
            gone = replace(holder, state=State.REMOVED)
            book.save(Act.WITHDRAWN, None, rest if rest.event_ids else gone)
    for alarm in (sign for sign in signs.values() if not sign.is_mark):
        if book.holder(alarm.id) or book.verdict(alarm.id):
            continue
        if alarm.twin_id:
            seizure = book.holder(alarm.twin_id)
        else:
            seizure = None if alarm.id in known else signs.nearest(alarm, book.standing())
        if seizure is not None:
            book.save(Act.ATTACHED, None, signs.given_to(seizure, [alarm.id]))


def attach_mark(book: Book, mark: Sign, act: Act, user: str | None) -> None:
    """Two marks are two seizures."""
    signs = book.signs
    unmarked = (each for each in book.standing() if not each.mark_ids)
    seizure = book.holder(mark.twin_id or mark.id) or signs.nearest(mark, unmarked)
    if seizure is None:
        last = book.last_holder(mark.id)
        removed = last is not None and last.state == State.REMOVED
        seizure = Seizure(last.seizure_id) if last and removed else book.new([mark.id])
    seizure = signs.given_to(seizure, [mark.id])
    # Until a clinician has seen to them, an alarm is that of the nearer of two marks.
    for other in book.standing():
        if not other.true_ids and other.seizure_id != seizure.seizure_id:
            nearer = [
                alarm.id
                for alarm in signs.among(other.alarm_ids)
                if not alarm.twin_id and signs.nearest(alarm, (other, seizure)) is seizure
            ]
            book.save(Act.ATTACHED, None, other.without(nearer))
    book.save(act, user, book.with_near_alarms(seizure))


def _is_reviewed(book: Book, mark: Sign) -> bool:
    revisions = (revision for each in book.revisions.values() for revision in each)
    return any(each.revised_by and mark.id in each.seizure.mark_ids for each in revisions)
