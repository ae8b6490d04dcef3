"""What staff did to an admission: its limits, overrides, pauses, standbys and transfers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, RowMapping

from emuwatch.config.limit_words import STATISTIC_WORDS, in_words
from emuwatch.messages.channels import ChannelName
from emuwatch.store.filters import Filter, check_span

_LIMIT_ACTIONS = ("admit", "set_limits")
_HOLD_ACTIONS = ("pause", "standby")
_SETTING_ACTIONS = (
    *_LIMIT_ACTIONS,
    *_HOLD_ACTIONS,
    "override_limit",
    "recalibrate",
    "remove_sensor",
)


@dataclass(frozen=True)
class Change:
    """A command that the ward carried out."""

    time: datetime
    username: str
    action: str
    detail: str
    """What was done. A pause or a standby may have a reason that somebody typed."""
    own_limits: dict[str, dict[str, Any]] | None = None
    """After `admit` or `set_limits`: every setting that then differs from the preset's."""
    without_reason: str = field(default="", compare=False)
    """`detail`, less anything that was typed."""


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
    *,
    actions: Sequence[str] = _SETTING_ACTIONS,
    reasons: bool = True,
) -> list[Change]:
    """Oldest first. Without `reasons`, nothing that was typed is in them."""
    check_span(start, end)
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    wanted.add("accepted AND changed IS NOT FALSE")
    wanted.add("action = ANY(:actions)", actions=list(actions))
    wanted.add("time >= :start", start=start)
    wanted.add("time <= :end", end=end)
    return [
        Change(
            row["time"],
            row["username"],
            row["action"],
            _sentence(row, reasons),
            row["own_limits"],
            _sentence(row, reasons=False),
        )
        for row in wanted.rows(connection, "SELECT * FROM replies", "time, command_id", None)
    ]


def _sentence(reply: RowMapping, reasons: bool) -> str:
    """A reply from an earlier release's alerts service has no fields, and speaks for itself."""
    action, bed = reply["action"], reply["bed"]
    if action in _LIMIT_ACTIONS and reply["own_limits"] is not None:
        limits = f"the {reply['preset']} limits"
        if reply["own_limits"]:
            limits += f", but {in_words(reply['own_limits'])}"
        if action == "admit":
            return f"Admitted to bed {bed} with {limits}."
        return f"Bed {bed} has {limits}."
    if action in _HOLD_ACTIONS and reply["duration_s"] is not None:
        return _hold_sentence(action, bed, reply["duration_s"], reply["reason"] if reasons else "")
    if action in _HOLD_ACTIONS and not reasons:
        return f"A {action} of bed {bed} was begun or ended."
    if action == "transfer" and reply["to_bed"]:
        return f"Transferred from bed {bed} to bed {reply['to_bed']}."
    if action == "recalibrate" and reply["detector"]:
        return f"Bed {bed}: {reply['detector']} learns afresh."
    if action == "override_limit" and reply["statistic"]:
        statistic = STATISTIC_WORDS.get(reply["statistic"], reply["statistic"])
        limit = "its learnt limit" if reply["threshold"] is None else f"{reply['threshold']:g}"
        return f"Bed {bed}: {reply['detector']} holds {statistic} to {limit}."
    if action == "remove_sensor" and reply["channel"] in list(ChannelName):
        declared = ChannelName(reply["channel"]).declared
        return (
            f"The {declared.sensor} at bed {bed} was taken off. "
            f"{declared.reading} is NOT watched until it works again."
        )
    return str(reply["detail"])


def _hold_sentence(action: str, bed: str, duration_s: float, reason: str | None) -> str:
    length = f"{duration_s / 60:g} min ({reason})" if reason else f"{duration_s / 60:g} min"
    if action == "pause":
        return f"Paused bed {bed} for {length}." if duration_s else f"Bed {bed} pages again."
    if duration_s:
        return f"Bed {bed} is in standby for {length}, and is NOT watched."
    return f"Bed {bed} is out of standby, and pages again."


def limits_in_words(preset: str | None, changes: list[Change]) -> str:
    """The preset, with whatever makes the admission's limits other than the preset's."""
    last = next((each for each in reversed(changes) if each.action in _LIMIT_ACTIONS), None)
    words = preset or ""
    if last and last.own_limits is None:
        words += f" ({last.detail})"
    elif last and last.own_limits:
        words += f", changed: {in_words(last.own_limits)}"
    elif any(change.action == "set_limits" for change in changes):
        words += ", changed during the stay"
    if any(change.action == "override_limit" for change in changes):
        words += "; a detector's limit was overridden"
    return words


def overrides_of(connection: Connection, admission: str, detector: str) -> dict[str, float | None]:
    """What staff last asked of each of its limits. None is a return to the learnt one."""
    wanted = Filter()
    wanted.add("admission = :admission AND detector = :name", admission=admission, name=detector)
    wanted.add("accepted AND action = 'override_limit' AND statistic IS NOT NULL")
    rows = wanted.rows(connection, "SELECT statistic, threshold FROM replies", "time", None)
    return {row["statistic"]: row["threshold"] for row in rows}


def holds_of(connection: Connection, admission: str) -> list[HeldSpan]:
    """Oldest first. None overlaps another."""
    wanted = Filter()
    wanted.add("admission = :admission", admission=admission)
    select = "SELECT kind, from_at, until_at FROM reporting.holds"
    return [HeldSpan(**row) for row in wanted.rows(connection, select, "from_at", None)]
