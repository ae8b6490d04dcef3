"""Reading seizures' records, and what a clinician does to one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from datetime import UTC, datetime, tzinfo

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.filters import Filter, check_span
from emuwatch.store.seizures import joining
from emuwatch.store.seizures.attaching import attach_alarms
from emuwatch.store.seizures.checks import Checks, check_user, checked_details
from emuwatch.store.seizures.filing import open_book
from emuwatch.store.seizures.judging import Judging
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.verdicts import Label, Times
from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class StoredSeizure:
    """A seizure that a clinician confirmed, or that staff marked and that waits for one."""

    seizure_id: str
    admission: str
    origin: str
    confirmed: bool
    time: datetime
    """The onset or, where that is not known, the first sign of it."""
    until_at: datetime
    """The end or, where that is not known, the last sign of it. It gives no duration."""
    onset_at: datetime | None
    """None until a clinician sets it, as is `end_at`."""
    end_at: datetime | None
    duration_s: float | None
    detected: bool
    """Whether the ECG's detector alarmed for it. Staff, the button and the EEG do not count."""
    detected_at: datetime | None
    alarm_ids: list[str]
    marked_at: datetime | None
    marked_end_at: datetime | None
    marked_by: str | None
    confirmed_by: str | None
    confirmed_at: datetime | None
    event_ids: list[str]
    """The labelled alarms, marks and added seizures that it is made of."""
    note: str
    revision: int
    """Give it with a save, which is then refused if somebody has changed the seizure since."""
    type: str | None
    """Its ILAE class, by SzCORE's code."""
    vigilance: str | None
    """`awake` or `asleep`."""
    found_by: list[str]
    """Any of `ecg`, `eeg`, `button` and `staff`, in that order. Empty if it was only added."""

    @property
    def span(self) -> tuple[datetime, datetime]:
        return self.time, self.until_at


@dataclass(frozen=True)
class Saved:
    """What came of a clinician's act."""

    admission: str | None
    labels: list[Label]
    """Those that it gave, or else one that stands. The first is of what it was about."""
    seizure_id: str | None = None
    warnings: list[str] = field(default_factory=list)


_SELECT = f"""
    SELECT {", ".join(field.name for field in fields(StoredSeizure))}
    FROM seizure_records
    JOIN (SELECT admission, origin FROM reporting.admissions) a USING (admission)
"""
_WHOSE = text("""
    SELECT admission FROM seizures WHERE seizure_id = :id
    UNION ALL SELECT admission FROM alarms WHERE alarm_id = :id
    UNION ALL SELECT admission FROM filed_labels WHERE event_id = :id
    UNION ALL SELECT admission FROM marks WHERE starts_with(:id, 'mark-') AND mark_id = :id
""")


class Saving:
    """One clinician's act on an admission's seizures."""

    def __init__(self, connection: Connection, admission: str, user: str, zone: tzinfo) -> None:
        check_user(user)
        self.book = open_book(connection, admission)
        self.checks = Checks(self.book, zone)
        self._since = max((each[-1].revision for each in self.book.revisions.values()), default=0)

    def named(self, name: str, revision: int | None) -> Seizure:
        """The seizure that has this id, or this alarm or mark."""
        book = self.book
        own = book[name] if name in book.revisions else None
        self.checks.fresh(own or book.last_holder(name), revision)
        if own and own.state == State.JOINED:
            raise InputError(f"the seizure {name!r} has been joined to another; name that one")
        if (seizure := own if own and own.stands else book.holder(name)) is None:
            raise _unknown(name)
        return seizure

    def saved(self, seizure: Seizure, about: str = "", *, warn: bool = True) -> Saved:
        book = self.book
        attach_alarms(book)
        standing = [book.labels[i] for i in seizure.event_ids if i in book.labels]
        labels = sorted(
            book.given or standing, key=lambda each: not each.event_id.startswith(about)
        )
        warnings = self.checks.warnings(seizure, self._since) if warn else []
        labels = labels if book.given else labels[:1]
        return Saved(book.admission, labels, seizure.seizure_id, warnings)

    def denied(self, before: Seizure | None) -> Saved:
        """After a verdict against one of its alarms or marks."""
        book = self.book
        attach_alarms(book)
        seizure, warnings = before and book[before.seizure_id], []
        if seizure and seizure.stands and seizure != before and book.given[0].verdict:
            at = self.checks.at(book.signs.span(seizure)[0])
            warnings = [f"The seizure of {at} still counts. Remove it too if it was not one."]
        return Saved(book.admission, book.given, before.seizure_id if before else None, warnings)


def seizures_of(
    connection: Connection,
    admission: str,
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[StoredSeizure]:
    """Those that overlap the span, oldest first."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    wanted.add("until_at >= :start", start=start)
    wanted.add("time < :end", end=end)
    return [
        StoredSeizure(**row) for row in wanted.rows(connection, _SELECT, "time, seizure_id", None)
    ]


def seizure_with(connection: Connection, event_id: str) -> StoredSeizure | None:
    """The seizure that has this id, or that this alarm, mark or label belongs to."""
    if (admission := _admission_of(connection, event_id)) is None:
        return None
    found = sorted(seizures_of(connection, admission), key=lambda s: s.seizure_id != event_id)
    return next((s for s in found if event_id in (*s.event_ids, *s.alarm_ids, s.seizure_id)), None)


def confirm_seizure(
    connection: Connection,
    seizure_id: str,
    *,
    user: str,
    onset_at: datetime | None = None,
    end_at: datetime | None = None,
    clear_times: bool = False,
    note: str | None = None,
    type: str | None = None,
    vigilance: str | None = None,
    revision: int | None = None,
    act: str = Act.CONFIRMED,
    zone: tzinfo = UTC,
) -> Saved:
    """Confirm it, or correct it. Where only one time is given, the other is not known."""
    saving = _saving(connection, seizure_id, user, zone)
    saving.named(seizure_id, revision)
    saving.checks.times(times := Times(onset_at, end_at))
    details = checked_details(note=note, type=type, vigilance=vigilance)
    given = times if any(times) or clear_times else None
    return saving.saved(Judging(saving.book, user, Act(act)).confirm(seizure_id, given, **details))


def reject_seizure(
    connection: Connection,
    seizure_id: str,
    *,
    user: str,
    note: str = "",
    revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """Say that it was not a seizure. Its marks and its true alarms are labelled false."""
    saving = _saving(connection, seizure_id, user, zone)
    seizure = saving.named(seizure_id, revision)
    Judging(saving.book, user, Act.REMOVED).remove(seizure, checked("the note", note))
    return saving.saved(seizure, warn=False)


def join_seizures(
    connection: Connection,
    seizure_id: str,
    other_id: str,
    *,
    user: str,
    revision: int | None = None,
    other_revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """The first takes in the other, which must be of the same admission."""
    saving = _saving(connection, seizure_id, user, zone)
    seizure, other = saving.named(seizure_id, revision), saving.named(other_id, other_revision)
    joining.join(saving.book, seizure, other, user)
    return saving.saved(saving.book[seizure.seizure_id])


def part_seizure(
    connection: Connection,
    seizure_id: str,
    event_ids: Sequence[str],
    *,
    user: str,
    revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """Make another seizure of some of its alarms and marks. That is the one that is returned."""
    saving = _saving(connection, seizure_id, user, zone)
    other = joining.part(saving.book, saving.named(seizure_id, revision), event_ids, user)
    return saving.saved(other, warn=False)


def restore_seizure(
    connection: Connection,
    seizure_id: str,
    to_revision: int,
    *,
    user: str,
    revision: int | None = None,
    zone: tzinfo = UTC,
) -> Saved:
    """Put it back as it was then, also if it has been removed or joined to another since."""
    saving = _saving(connection, seizure_id, user, zone)
    if seizure_id not in (book := saving.book).revisions:
        raise _unknown(seizure_id)
    saving.checks.fresh(book[seizure_id], revision)
    joining.restore(book, seizure_id, to_revision, user)
    return saving.saved(book[seizure_id])


def _saving(connection: Connection, seizure_id: str, user: str, zone: tzinfo) -> Saving:
    if (admission := _admission_of(connection, seizure_id)) is None:
        raise _unknown(seizure_id)
    return Saving(connection, admission, user, zone)


def _admission_of(connection: Connection, event_id: str) -> str | None:
    found: str | None = connection.scalar(_WHOSE, {"id": checked("the id", event_id)})
    return found


def _unknown(seizure_id: str) -> InputError:
    return InputError(f"no seizure has the id {seizure_id!r}")
