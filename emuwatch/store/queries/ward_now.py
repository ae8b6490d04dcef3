"""The ward and its services now, as far as the database knows."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, text


@dataclass(frozen=True)
class BedNow:
    bed: str
    admission: str | None
    origin: str
    admitted: bool
    state: Literal[
        "watched", "paused", "standby", "unusable", "not watched", "no data", "empty", "awaited"
    ]
    """`not watched` is signal that arrives while a stage after ingest is down or behind."""
    data_age_s: float | None
    heart_rate_bpm: float | None
    """None unless it is current, as is `quality`."""
    quality: str | None
    open_alarms: int
    alarm_kind: str | None
    """Of the most urgent open alarm."""
    alarm_priority: str | None
    postictal_left_s: float | None
    paused_until_at: datetime | None
    standby_until_at: datetime | None = None
    preset: str | None = None
    own_limits: str | None = None
    sensitivity: str | None = None
    shadow: bool = False
    recipients: list[str] | None = None
    """Who is paged, first to last. None unless it is current."""
    assigned: str | None = None
    fallback: str | None = None
    passed_over: str | None = None


@dataclass(frozen=True)
class ServiceNow:
    service: str
    state: Literal["ok", "lagging", "problem", "silent"]
    workers: int
    lag_s: float | None
    dead_letters: int | None
    problems: str | None


def ward_now(connection: Connection) -> list[BedNow]:
    """Every bed, with bed 2 before bed 10."""
    rows = connection.execute(text("SELECT * FROM reporting.ward")).mappings()
    return sorted((BedNow(**row) for row in rows), key=lambda now: bed_order(now.bed))


def services_now(connection: Connection) -> list[ServiceNow]:
    rows = connection.execute(text("SELECT * FROM reporting.services ORDER BY service"))
    return [ServiceNow(**row) for row in rows.mappings()]


def bed_order(bed: str) -> str:
    """Sorts bed 2 before bed 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), bed)
