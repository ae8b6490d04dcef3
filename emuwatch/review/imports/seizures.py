"""Bringing a file's seizures into a stay's record, and taking them out again."""

import uuid
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.recordings.seizures import NO_LABELS, SeizureLabels
from emuwatch.review.imports.seizure_files import Listed, SeizureFile, read_seizure_file
from emuwatch.store.queries import import_log
from emuwatch.store.queries.admissions import StoredAdmission, get_admission
from emuwatch.store.queries.import_log import Change
from emuwatch.store.seizures import joining
from emuwatch.store.seizures.attaching import attach_alarms
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.checks import Checks, check_user
from emuwatch.store.seizures.filing import open_book
from emuwatch.store.seizures.judging import Judging
from emuwatch.store.seizures.measuring import keep_measured
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.signs import EARLY
from emuwatch.store.seizures.verdicts import ADDED, Label, Times


class Outcome(StrEnum):
    NEW = "new"
    TIMED = "timed"
    MOVED = "moved"
    ALREADY_THERE = "already_there"
    EDITED = "edited"
    REMOVED = "removed"
    OUTSIDE = "outside"


OUTCOME_WORDS = {
    Outcome.NEW: "New",
    Outcome.TIMED: "Gives its times to the untimed seizure of {}",
    Outcome.MOVED: "Moves the seizure imported at {}",
    Outcome.ALREADY_THERE: "Already there, at {}",
    Outcome.EDITED: "Left at {}: edited since its import",
    Outcome.REMOVED: "Left out: a clinician removed the seizure of {}",
    Outcome.OUTSIDE: "Outside the stay",
}


@dataclass(frozen=True)
class Row:
    """What becomes of one seizure of the file."""

    listed: Listed
    outcome: Outcome
    words: str
    """The outcome for a person to read, in the ward's time."""


@dataclass
class ImportedSeizures:
    """What an import did, or in a preview would do."""

    rows: list[Row]
    counts_from: datetime
    """A time that the file gives in seconds counts from this."""
    warnings: list[str]
    changed: int = 0
    import_id: int | None = None
    """To undo it by. None for a preview, or if nothing changed."""
    labels: list[Label] = field(default_factory=list)
    """To pass on to the live calibration."""


@dataclass(frozen=True)
class Undone:
    """What came of undoing an import."""

    import_id: int
    put_back: int
    kept: int
    """Those that somebody has edited since."""
    detail: str
    labels: list[Label]


class _Brought(NamedTuple):
    """A seizure that has its times from an import."""

    change: Change
    unimported: int | None
    """Its last revision before that, if it stood then."""
    as_left: int


def import_seizures(
    connection: Connection,
    admission: str,
    path: Path,
    zone: ZoneInfo,
    *,
    user: str,
    offset_s: float = 0.0,
    start: datetime | None = None,
    record: str | None = None,
    labels: SeizureLabels = NO_LABELS,
    preview: bool = False,
) -> ImportedSeizures:
    stay = _stay(connection, admission)
    now = datetime.now(UTC)
    first = min(filter(None, (stay.from_at, stay.first_signal_at)), default=now)
    last = max(filter(None, (stay.until_at or now, stay.last_signal_at)))
    file = read_seizure_file(
        path, (first, last), zone, offset_s=offset_s, start=start, record=record, labels=labels
    )
    result = bring(connection, stay.admission, file, zone, user=user, preview=preview)
    return replace(result, labels=_for_calibration(stay, result.labels))


def bring(
    connection: Connection,
    admission: str,
    file: SeizureFile,
    zone: ZoneInfo,
    *,
    user: str,
    preview: bool = False,
) -> ImportedSeizures:
    """A preview does it all, and takes it back."""
    check_user(user)
    with connection.begin_nested() as attempt:
        book = open_book(connection, admission)
        importing = _Importing(book, file, user, Checks(book, zone))
        rows, changes = importing.run(), importing.changes()
        attach_alarms(book)
        result = ImportedSeizures(rows, file.counts_from, file.warnings, len(changes))
        if preview:
            attempt.rollback()
        elif changes:
            keep_measured(connection, [book.admission])
            result.labels = book.given
            result.import_id = import_log.log_import(
                connection, book.admission, file.digest, file.offset_s, user, changes
            )
    return result


def rows_if_new(file: SeizureFile) -> list[Row]:
    """For the preview of a stay that is not yet stored."""
    return [Row(each, Outcome.NEW, OUTCOME_WORDS[Outcome.NEW]) for each in file.seizures]


def undo_import(
    connection: Connection, admission: str, import_id: int | None, *, user: str
) -> Undone:
    """Put each seizure that it changed back as it was, unless somebody has edited it since.

    With no id it is the last that stands.
    """
    check_user(user)
    stay = _stay(connection, admission)
    book = open_book(connection, stay.admission)
    if not (changes := import_log.standing_changes(connection, book.admission)):
        raise InputError("this stay has no import of seizures left to undo")
    import_id = changes[-1].import_id if import_id is None else import_id
    if not (own := {each.seizure_id: each for each in changes if each.import_id == import_id}):
        raise InputError(f"this stay has no import {import_id}, or it has already been undone")
    if (last := max(each.import_id for each in changes if each.seizure_id in own)) != import_id:
        raise InputError(f"import {last} has changed the same seizures since; undo that first")
    unedited = [c for c in own.values() if _is_as_at(book, c.seizure_id, c.revision_after)]
    for change in sorted(unedited, key=lambda change: change.revision_before is not None):
        _put_back(book, change.seizure_id, change.revision_before, user)
    import_log.log_undoing(connection, import_id, user)
    detail = f"Import {import_id} is undone. Seizures put back as they were: {len(unedited)}."
    if kept := len(own) - len(unedited):
        detail += f" Left, since somebody has edited them: {kept}."
    return Undone(import_id, len(unedited), kept, detail, _for_calibration(stay, book.given))


class _Importing:
    """What an earlier import put in the wrong place is taken back, and then each row is placed."""

    def __init__(self, book: Book, file: SeizureFile, user: str, checks: Checks) -> None:
        self._book, self._file, self._user, self._checks = book, file, user, checks
        self._before = {name: revisions[-1] for name, revisions in book.revisions.items()}
        self._brought = _brought(import_log.standing_changes(book.connection, book.admission))
        self._matched: set[str] = set()
        """No two rows of a file are the same seizure."""
        self._taken_back: set[str] = set()
        self._timed: dict[str, Listed] = {}

    def run(self) -> list[Row]:
        earlier = {each: self._earlier(each) for each in self._file.seizures}
        settled = {each: self._settle(each, was) for each, was in earlier.items() if was}
        return [settled.get(each) or self._place(each, was) for each, was in earlier.items()]

    def changes(self) -> list[Change]:
        return [
            Change(
                name,
                before.revision if before and before.seizure.stands else None,
                revisions[-1].revision,
                self._timed[name].place if name in self._timed else None,
                self._listed_at(self._timed[name]) if name in self._timed else None,
                name in self._taken_back and name not in self._timed,
            )
            for name, revisions in self._book.revisions.items()
            if (before := self._before.get(name)) != revisions[-1]
        ]

    def _listed_at(self, listed: Listed) -> datetime | None:
        return listed.onset_at and listed.onset_at - timedelta(seconds=self._file.offset_s)

    def _earlier(self, listed: Listed) -> Seizure | None:
        """What this row of this file brought, or a row of another file with the same onset."""
        for name, (change, *_) in self._brought.items():
            same_row = (change.digest, change.place) == (self._file.digest, listed.place)
            same_onset = change.digest != self._file.digest and (
                change.listed_at == self._listed_at(listed)
            )
            if (same_row or same_onset) and name not in self._matched:
                self._matched.add(name)
                return self._book[name]
        return None

    def _settle(self, listed: Listed, was: Seizure) -> Row | None:
        """None if it has been taken back, to be placed afresh."""
        brought = self._brought[name := was.seizure_id]
        if was.state == State.REMOVED:
            return self._row(listed, Outcome.REMOVED, was)
        if not _is_as_at(self._book, name, brought.as_left):
            return self._row(listed, Outcome.EDITED, was)
        if (was.onset_at, was.end_at) == (listed.onset_at, listed.end_at):
            return self._already_there(listed, was)
        _put_back(self._book, name, brought.unimported, self._user)
        self._taken_back.add(name)
        self._matched.remove(name)
        return None

    def _place(self, listed: Listed, was: Seizure | None) -> Row:
        book, times = self._book, Times(listed.onset_at, listed.end_at)
        if not self._is_inside(times):
            row = self._row(listed, Outcome.OUTSIDE)
            return replace(row, words=f"{row.words}: its import is taken back") if was else row
        if same := self._at(times, [each for each in book.standing() if each.timed]):
            return self._already_there(listed, same)
        untimed = {each.seizure_id: each for each in book.standing() if not each.timed}
        removed = [r[-1].seizure for r in book.revisions.values() if r[-1].act == Act.REMOVED]
        if not self._at(times, [*untimed.values()]) and (gone := self._at(times, removed)):
            return self._row(listed, Outcome.REMOVED, gone)
        keeps_id = was and not book[was.seizure_id].stands
        name = was.seizure_id if was and keeps_id else f"{ADDED}{uuid.uuid4().hex}"
        details = _lacking(listed, *untimed.values())  # it may be any of them that takes the times
        seizure = Judging(book, self._user, Act.IMPORTED).add(name, times, **details)
        book.save(Act.IMPORTED, self._user, replace(seizure, **_lacking(listed, seizure)))
        self._matched.add(seizure.seizure_id)
        self._timed[seizure.seizure_id] = listed
        if seizure.seizure_id in untimed and not (was and was.seizure_id == seizure.seizure_id):
            return self._row(listed, Outcome.TIMED, untimed[seizure.seizure_id])
        return self._row(listed, Outcome.MOVED if was else Outcome.NEW, was)

    def _is_inside(self, times: Times) -> bool:
        try:
            self._checks.times(times)
        except InputError:
            return False
        return times.onset_at is not None

    def _at(self, times: Times, seizures: list[Seizure]) -> Seizure | None:
        """The nearest that overlaps these times, or begins within SzCORE's tolerance of them."""
        first, last = min(filter(None, times)), max(filter(None, times))
        near = {}
        for seizure in (each for each in seizures if each.seizure_id not in self._matched):
            began, ended = self._book.signs.span(seizure)
            if abs(began - first) <= EARLY or (began <= last and first <= ended):
                near[abs(began - first)] = seizure
        return near[min(near)] if near else None

    def _already_there(self, listed: Listed, seizure: Seizure) -> Row:
        """It keeps its times, and gains what it lacks."""
        self._matched.add(seizure.seizure_id)
        row = self._row(listed, Outcome.ALREADY_THERE, seizure)
        if not (lacking := _lacking(listed, seizure)):
            return row
        self._book.save(Act.IMPORTED, self._user, replace(seizure, **lacking))
        return replace(row, words=f"{row.words}; gains its {' and '.join(lacking)}")

    def _row(self, listed: Listed, outcome: Outcome, about: Seizure | None = None) -> Row:
        at = about and self._checks.at(self._book.signs.span(about)[0])
        return Row(listed, outcome, OUTCOME_WORDS[outcome].format(at))


def _lacking(listed: Listed, *seizures: Seizure) -> dict[str, Any]:
    """What the file says, and none of these has. It overrules no clinician."""
    given = {"type": listed.type, "vigilance": listed.vigilance}
    return {n: v for n, v in given.items() if v and not any(getattr(s, n) for s in seizures)}


def _brought(changes: list[Change]) -> dict[str, _Brought]:
    found: dict[str, _Brought] = {}
    for change in changes:
        known = found.pop(name := change.seizure_id, None)
        if change.place:
            unimported = known.unimported if known else change.revision_before
            found[name] = _Brought(change, unimported, change.revision_after)
        elif known and not change.taken_back:
            found[name] = known._replace(as_left=change.revision_after)
    return found


def _is_as_at(book: Book, seizure_id: str, revision: int) -> bool:
    """An alarm or a mark that has attached itself is no edit."""
    then = next(each.seizure for each in book.revisions[seizure_id] if each.revision == revision)
    fields = ("state", "onset_at", "end_at", "type", "vigilance", "note", "true_ids")
    return all(getattr(then, name) == getattr(book[seizure_id], name) for name in fields)


def _put_back(book: Book, seizure_id: str, revision: int | None, user: str) -> None:
    """With no revision it goes, unless a nurse has marked it since. That is no verdict on it."""
    if revision is not None:
        joining.restore(book, seizure_id, revision, user)
    elif (seizure := book[seizure_id]).mark_ids:
        book.save(Act.RESTORED, user, replace(seizure, true_ids=()))
    else:
        book.save(Act.RESTORED, user, replace(seizure, state=State.REMOVED))


def _for_calibration(stay: StoredAdmission, labels: list[Label]) -> list[Label]:
    """Only a patient who is still here has one."""
    return labels if stay.until_at is None else []


def _stay(connection: Connection, admission: str) -> StoredAdmission:
    if (stay := get_admission(connection, admission)) is None:
        raise InputError(f"no admission has the id {admission!r}")
    return stay
