"""Bringing the records up to date with what the recorder, or an earlier release, has stored."""

from collections.abc import Iterable

from sqlalchemy import Connection, text

from emuwatch.store.seizures.attaching import attach_new
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.judging import Judging
from emuwatch.store.seizures.record import Act
from emuwatch.store.seizures.signs import KINDS
from emuwatch.store.seizures.verdicts import NEWEST, Times, newest_labels

_UNFOLLOWED = f"""
    label_id IN (SELECT label_id FROM labels WHERE NOT followed) AND kind IN {KINDS} AND {NEWEST}
"""
_BEHIND = text(f"""
    SELECT admission FROM filed_labels l WHERE {_UNFOLLOWED}
    UNION
    SELECT admission FROM marks m WHERE NOT EXISTS (
        SELECT FROM seizures s JOIN seizure_revisions USING (seizure_id)
        WHERE s.admission = m.admission AND mark_id = ANY (mark_ids)
    )
""")


def open_book(connection: Connection, admission: str) -> Book:
    book = Book(connection, admission)
    attach_new(book)
    for event_id, label in newest_labels(connection, book.admission, _UNFOLLOWED).items():
        judging = Judging(book, label.labelled_by, Act.LABELLED)
        times = label.times if any(label.times) else None
        if label.verdict != "true":
            judging.deny(event_id, label.verdict, label.note)
        elif event_id in book.signs or book.last_holder(event_id):
            judging.affirm(event_id, times, label.note)
        else:
            judging.add(event_id, Times(label.onset_at, label.times.end_at), note=label.note)
            book.save(Act.ADDED, judging.user, verdicts={event_id: None}, note=label.note)
    book.given.clear()
    return book


def file_seizures(connection: Connection, admissions: Iterable[str]) -> None:
    for admission in sorted(set(admissions)):
        open_book(connection, admission)


def behind(connection: Connection) -> list[str]:
    """The admissions to which an earlier release has written a mark or a label."""
    return [each for each in connection.scalars(_BEHIND) if each is not None]
