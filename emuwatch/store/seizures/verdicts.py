"""Labels: each verdict that a clinician has given on an alarm, a mark or an added seizure."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from sqlalchemy import Connection, text

from emuwatch.store.filters import Filter
from emuwatch.store.seizures.measuring import Changed, keep_measured

VERDICTS = ("true", "false", "artefact")
ADDED = "missed-"
"""How the id of an added seizure begins."""


@dataclass(frozen=True)
class Label:
    """A clinician's verdict on an alarm, or a seizure that they added."""

    event_id: str
    """The alarm's id, or that of a mark or an added seizure."""
    alarm_id: str | None
    """None for a mark or an added seizure."""
    kind: str
    """The alarm's, so a true `lead_off` is not taken for a seizure; `seizure` for a missed one."""
    admission: str | None
    onset_at: datetime
    offset_at: datetime
    verdict: str | None
    """None where a label was withdrawn."""
    note: str
    labelled_by: str
    labelled_at: datetime
    onset_given: bool = True
    """False where `onset_at` is only the alarm's or the mark's own."""
    offset_given: bool = True

    @property
    def times(self) -> "Times":
        onset_at = self.onset_at if self.onset_given else None
        return Times(onset_at, self.offset_at if self.offset_given else None)


class Times(NamedTuple):
    """Those that a clinician has given."""

    onset_at: datetime | None = None
    end_at: datetime | None = None


class Event(NamedTuple):
    """What a label is about, with its own span."""

    event_id: str
    alarm_id: str | None
    kind: str
    admission: str | None
    from_at: datetime
    until_at: datetime


SELECT = """
    SELECT event_id, alarm_id, kind, admission, onset_at, offset_at, verdict, note, labelled_by,
        labelled_at, onset_given, offset_given
    FROM filed_labels l
"""
NEWEST = "NOT EXISTS (SELECT FROM labels WHERE event_id = l.event_id AND label_id > l.label_id)"


def newest_labels(connection: Connection, admission: str, *more: str) -> dict[str, Label]:
    """By event, withdrawn ones too."""
    wanted = Filter()
    wanted.add(" AND ".join(("admission = :admission", NEWEST, *more)), admission=admission)
    return {row.event_id: Label(**row) for row in wanted.rows(connection, SELECT, "label_id", None)}


def append_label(
    connection: Connection, event: Event, verdict: str | None, user: str, note: str, times: Times
) -> Label:
    """A time that is not given is borrowed from the event."""
    first = times.onset_at or min(event.from_at, times.end_at or event.from_at)
    last = times.end_at or max(first, event.until_at)
    given = (times.onset_at is not None, times.end_at is not None)
    label = Label(*event[:4], first, last, verdict, note, user, datetime.now(UTC), *given)
    values = asdict(label) | {"followed": True}
    columns, parameters = ", ".join(values), ", ".join(f":{name}" for name in values)
    connection.execute(text(f"INSERT INTO labels ({columns}) VALUES ({parameters})"), values)
    if event.kind == "asystole" and event.admission is not None:
        keep_measured(connection, (), [Changed(event.admission, event.from_at, event.until_at)])
    return label
