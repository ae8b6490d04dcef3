"""Pages, as against the alarms that called for them and the attempts to deliver them."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from datetime import datetime

from sqlalchemy import Connection, text

from emuwatch.store.typed_text import checked


@dataclass(frozen=True)
class StoredPage:
    """One page, as it concerns one of its alarms. A summary has one of these for each."""

    page_id: str
    time: datetime
    """Of its first attempt."""
    recipient: str
    occasion: str | None
    shadow: bool
    """It would have gone, but for shadow mode."""
    delivered_at: datetime | None
    failed_attempts: int
    alarm_id: str
    kind: str
    verdict: str | None


_SELECT = f"SELECT {', '.join(each.name for each in fields(StoredPage))} FROM reporting.pages"


def count_pages(pages: Iterable[StoredPage]) -> int:
    return len({page.page_id for page in pages})


def pages_of(connection: Connection, admission: str) -> list[StoredPage]:
    query = text(f"{_SELECT} WHERE admission = :admission")
    found = connection.execute(query, {"admission": checked("the admission id", admission)})
    return [StoredPage(*row) for row in found]


def was_in_shadow(connection: Connection, admission: str) -> bool:
    """Whether any of its beds was, while the patient lay there."""
    query = text("""
        SELECT bed FROM stays s JOIN reporting.shadow shadow USING (bed)
        WHERE admission = :admission AND s.from_at < shadow.until_at
            AND shadow.from_at < coalesce(s.until_at, 'infinity')
    """)
    found = connection.execute(query, {"admission": checked("the admission id", admission)})
    return found.first() is not None


def pages_between(
    connection: Connection, start: datetime, end: datetime, origin: str
) -> list[StoredPage]:
    """Those first tried in the span, about beds of that origin or about the whole ward."""
    query = text(f"""
        {_SELECT} WHERE time >= :start AND time < :end AND (origin = :origin OR bed IS NULL)
            AND alarm_id IN (SELECT alarm_id FROM deliveries WHERE time >= :start AND time < :end)
    """)
    found = connection.execute(query, {"start": start, "end": end, "origin": origin})
    return [StoredPage(*row) for row in found]
