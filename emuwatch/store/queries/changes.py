"""How an admission's alarms were set: its limits, overrides, pauses and standbys."""

import re
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from emuwatch.config.limit_words import spelt_out
from emuwatch.store.filters import Filter, check_span

_LIMIT_ACTIONS = ("admit", "set_limits")
"""The reply to each names all the limits that then differ from the preset's."""
_HOLD_ACTIONS = ("pause", "standby")
_ACTIONS = [*_LIMIT_ACTIONS, *_HOLD_ACTIONS, "override_limit", "recalibrate"]


@dataclass(frozen=True)
class Change:
    """A command that the ward carried out."""

    time: datetime
    username: str
    action: str
    detail: str
    """What was done. A pause or a standby may have a reason that somebody typed."""


@dataclass(frozen=True)
class HeldSpan:
    """A pause or a standby, for as long as it really lasted."""

    kind: str
    from_at: datetime
    until_at: datetime


def changes_of(
    connection: Connection,
    admission: str,
    start: datetime | None = None,
    end: datetime | None = None,
) -> list[Change]:
    """Oldest first."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    wanted.add("accepted AND action = ANY(:actions)", actions=_ACTIONS)
    wanted.add("time >= :start", start=start)
    wanted.add("time <= :end", end=end)
    select = "SELECT time, username, action, detail FROM replies"
    return [
        Change(
            row["time"],
            row["username"],
            row["action"],
            _what_was_done(row["action"], row["detail"]),
        )
        for row in wanted.rows(connection, select, "time, command_id", None)
    ]


def _what_was_done(action: str, reply: str) -> str:
    """The ward's reply, less its advice. The first release named limits by their keys."""
    if action in _LIMIT_ACTIONS:
        return spelt_out(reply.partition(" WARNING: ")[0])
    # The reason is in brackets, and may hold full stops. No advice has a bracket.
    done = re.match(r".*\).*?\.(?= |$)|.*?\.(?= |$)", reply) if action in _HOLD_ACTIONS else None
    return done[0] if done else reply


def limits_in_words(preset: str | None, changes: list[Change]) -> str:
    """The preset, with whatever makes the admission's limits other than the preset's."""
    stated = [change.detail for change in changes if change.action in _LIMIT_ACTIONS]
    words = preset or ""
    if stated and (own := re.search(r".* limits, (?:but )?(.+)\.$", stated[-1])):
        words += f", changed: {own[1]}"
    elif any(change.action == "set_limits" for change in changes):
        words += ", changed during the stay"
    if any(change.action == "override_limit" for change in changes):
        words += "; a detector's limit was overridden"
    return words


def holds_of(connection: Connection, admission: str) -> list[HeldSpan]:
    """Oldest first. None overlaps another."""
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    select = "SELECT kind, from_at, until_at FROM reporting.holds"
    return [HeldSpan(**row) for row in wanted.rows(connection, select, "from_at", None)]
