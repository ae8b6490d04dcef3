"""Who viewed, exported or changed what. The database refuses to alter or delete an entry."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, text

from emuwatch.store.filters import Filter, check_span
from emuwatch.store.typed_text import checked

SIGN_IN, SIGN_IN_FAILED, CHANGE_USER = "sign_in", "sign_in_failed", "change_user"

GUESSING_WINDOW = timedelta(minutes=15)
_MOST_FAILURES = (5, 30, 50)
"""For one user from one address, for one address, and for one user from anywhere. So a guesser at
one desk does not lock a nurse out of the others."""


@dataclass(frozen=True)
class AuditEntry:
    """Who did or saw what, and when."""

    username: str
    action: str
    admission: str | None = None
    bed: str | None = None
    address: str | None = None
    detail: dict[str, Any] = field(default_factory=dict)
    """An entry about several admissions lists them here, under `admissions`."""
    time: datetime = field(default_factory=lambda: datetime.now(UTC))


def record(connection: Connection, entries: Sequence[AuditEntry]) -> None:
    """An entry that is given twice is stored once."""
    if not entries:
        return
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('emuwatch audit'))"))
    rows = [_storable(vars(entry)) for entry in entries]
    connection.execute(
        text("""
            INSERT INTO audit_log (time, username, action, admission, bed, address, detail)
            SELECT :time, CAST(:username AS text), CAST(:action AS text), :admission, :bed,
                :address, CAST(:detail AS jsonb)
            WHERE NOT EXISTS (
                SELECT FROM audit_log WHERE time = :time AND username = :username
                    AND action = :action
            )
        """),
        [row | {"detail": json.dumps(row["detail"], default=str)} for row in rows],
    )


def search_audit(
    connection: Connection,
    *,
    username: str | None = None,
    action: str | Collection[str] | None = None,
    admission: str | Collection[str] | None = None,
    bed: str | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    limit: int | None = 100,
    offset: int = 0,
) -> list[AuditEntry]:
    """Newest first. An admission includes the ids that its patient had before they were admitted.

    An entry that names no bed counts under each bed of its admission.
    """
    check_span(start, end)
    wanted = Filter()
    wanted.add("username = lower(:user) OR username = :user", user=username)
    wanted.add("action = ANY(:actions)", actions=_each("the action", action))
    ids = """ARRAY(
        SELECT unnest(CAST(:ids AS text[]))
        UNION SELECT unadmitted FROM arrivals WHERE admission = ANY(:ids)
    )"""
    wanted.add(
        f"admission = ANY({ids}) OR detail -> 'admissions' ?| {ids}",
        ids=_each("the admission", admission),
    )
    wanted.add(
        "lower(bed) = lower(:bed) OR bed IS NULL AND admission IN "
        "(SELECT admission FROM stays WHERE lower(stays.bed) = lower(:bed))",
        bed=bed,
    )
    wanted.add("time >= :start", start=start)
    wanted.add("time < :end", end=end)
    select = "SELECT username, action, admission, bed, address, detail, time FROM audit_log"
    rows = wanted.rows(connection, select, "time DESC, entry_id DESC", limit, offset)
    return [AuditEntry(**row) for row in rows]


def recorded_actions(connection: Connection) -> list[str]:
    return list(connection.scalars(text("SELECT DISTINCT action FROM audit_log ORDER BY action")))


def split_actions(given: Collection[str] | None) -> list[str] | None:
    """Each may be several, with commas between them."""
    return [action for each in given or () for action in each.replace(",", " ").split()] or None


def guessing(connection: Connection, username: str, address: str) -> bool:
    """Whether too many passwords have been tried lately. A reset forgives that user's failures.

    Until the transaction ends, other attempts wait, on every worker: none can slip under the count.
    """
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtext('emuwatch sign-in'))"))
    counts = connection.execute(
        text("""
            WITH resets AS (
                SELECT entry_id, detail ->> 'user' AS username FROM audit_log
                WHERE time > :since AND action = :changed AND detail ? 'password'
            ),
            recent AS (
                SELECT * FROM audit_log entry WHERE time > :since AND NOT EXISTS (
                    SELECT FROM resets WHERE username = entry.username AND entry_id > entry.entry_id
                )
            ),
            here AS (SELECT * FROM recent WHERE username = :user AND address = :address)
            SELECT
                (SELECT count(*) FROM here WHERE action = :failed AND time > ALL (
                    SELECT time FROM here WHERE action = :succeeded)),
                (SELECT count(*) FROM recent WHERE action = :failed AND address = :address),
                (SELECT count(*) FROM recent WHERE action = :failed AND username = :user)
        """),
        {
            "since": datetime.now(UTC) - GUESSING_WINDOW,
            "user": username,
            "address": address,
            "failed": SIGN_IN_FAILED,
            "succeeded": SIGN_IN,
            "changed": CHANGE_USER,
        },
    ).one()
    return any(count >= most for count, most in zip(counts, _MOST_FAILURES, strict=True))


def _each(what: str, given: str | Collection[str] | None) -> list[str] | None:
    if given is None:
        return None
    return [checked(what, each) for each in ([given] if isinstance(given, str) else given)]


def _storable(value: Any) -> Any:
    """No text may keep an entry out of the log."""
    if isinstance(value, str):
        return value[:2000].encode(errors="replace").decode().replace("\0", "?")
    if isinstance(value, dict):
        return {_storable(key): _storable(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(each) for each in value]
    return value
