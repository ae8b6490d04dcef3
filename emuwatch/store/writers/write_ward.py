"""Writing what the alerts service publishes, and the services' heartbeats."""

from collections.abc import Iterator, Sequence

from msgspec.structs import asdict
from sqlalchemy import Connection, text

from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Payload
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.kinds import CLINICAL
from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Admission, Alarm, Cover, Delivery, WardStatus
from emuwatch.store.arrivals import EMPTY_BED, OF_ANY_BED
from emuwatch.store.values import moment, moment_or_none, real, reals
from emuwatch.store.writers.bulk import Row, database_now, insert_new, rows_of, upsert, with_rows

_OF_A_PERSON = [kind for kind in CLINICAL if kind not in OF_ANY_BED]
_HEARTBEAT_BUCKET_S = 10
_MERGE_HEARTBEATS = f"""
    INSERT INTO heartbeats AS old SELECT * FROM {rows_of("heartbeats")}
    ON CONFLICT (time, service, worker) DO UPDATE SET
        seen_at = greatest(old.seen_at, excluded.seen_at),
        lag_s = greatest(old.lag_s, excluded.lag_s),
        problems = old.problems || excluded.problems,
        dead_letters = greatest(old.dead_letters, excluded.dead_letters)
"""
_STATUS_EVERY_S = 1.0
_MERGE_HOLDS = f"""
    INSERT INTO holds AS old
    SELECT admission, kind, planned_until_at, min(from_at), max(until_at)
    FROM {rows_of("holds")} GROUP BY 1, 2, 3 ORDER BY 1, 2, 3
    ON CONFLICT (admission, kind, planned_until_at) DO UPDATE SET
        from_at = least(old.from_at, excluded.from_at),
        until_at = greatest(old.until_at, excluded.until_at)
"""
_LONGEST_SILENCE_S = 15
"""Between two statuses of one run."""
_MERGE_MODES = f"""
    INSERT INTO bed_modes AS old
    SELECT run.bed, coalesce(last.from_at, run.from_at), run.until_at, run.shadow
    FROM {rows_of("bed_modes")} run LEFT JOIN LATERAL (
        SELECT * FROM bed_modes WHERE bed = run.bed AND from_at <= run.from_at
        ORDER BY from_at DESC LIMIT 1
    ) last ON last.shadow = run.shadow
        AND run.from_at <= last.until_at + interval '{_LONGEST_SILENCE_S} s'
    ORDER BY 1
    ON CONFLICT (bed, from_at) DO UPDATE SET
        until_at = greatest(old.until_at, excluded.until_at), shadow = excluded.shadow
"""
_MERGE_ARRIVALS = f"""
    INSERT INTO arrivals AS old
    SELECT unadmitted, min(arrived_at), max(admission)
    FROM {rows_of("arrivals")} GROUP BY 1 ORDER BY 1
    ON CONFLICT (unadmitted) DO UPDATE SET
        arrived_at = least(old.arrived_at, excluded.arrived_at),
        admission = coalesce(old.admission, excluded.admission)
    WHERE excluded.arrived_at < old.arrived_at OR excluded.admission IS NOT NULL
"""


def write_ward(connection: Connection, payloads: Sequence[Payload]) -> None:
    _write_admissions(connection, [p for p in payloads if isinstance(p, Admission)])
    if arrivals := [row for p in payloads for row in _arrivals(p)]:
        with_rows(connection, _MERGE_ARRIVALS, arrivals)
    _write_alarms(connection, [p for p in payloads if isinstance(p, Alarm)])
    deliveries = [asdict(p) | {"time": moment(p.at)} for p in payloads if isinstance(p, Delivery)]
    insert_new(connection, "deliveries", deliveries)
    replies = [_reply(p) for p in payloads if isinstance(p, Reply)]
    insert_new(connection, "replies", replies)
    if statuses := [p for p in payloads if isinstance(p, WardStatus)]:
        _write_beds(connection, statuses[-1])
        _write_holds(connection, statuses)
        _write_modes(connection, statuses)
    _write_heartbeats(connection, [p for p in payloads if isinstance(p, Heartbeat)])


def _write_alarms(connection: Connection, alarms: Sequence[Alarm]) -> None:
    upsert(connection, "alarms", map(_alarm, alarms), ["alarm_id"], "revision")
    if declined := [alarm.alarm_id for alarm in alarms if alarm.nobody_coming]:
        remember = text("UPDATE alarms SET all_declined = true WHERE alarm_id = ANY(:ids)")
        connection.execute(remember, {"ids": declined})


def _alarm(alarm: Alarm) -> Row:
    nobodys = alarm.withheld == EMPTY_BED and not (alarm.admission or "").startswith(UNADMITTED)
    return {
        "alarm_id": alarm.alarm_id,
        "revision": alarm.revision,
        "kind": alarm.kind,
        "priority": alarm.priority,
        "bed": alarm.bed,
        "admission": None if nobodys else alarm.admission,
        "origin": alarm.origin,
        "onset_at": moment(alarm.epoch + alarm.onset_s),
        "raised_at": moment(alarm.epoch + alarm.raised_s),
        "ended_at": moment_or_none(alarm.ended_s, alarm.epoch),
        "epoch": alarm.epoch,
        "onset_s": alarm.onset_s,
        "raised_s": alarm.raised_s,
        "ended_s": alarm.ended_s,
        "reason": alarm.reason,
        "detectors": alarm.detectors,
        "paged": alarm.paged,
        "withheld": alarm.withheld,
        "late": alarm.late,
        "open": alarm.open,
        "announced_at": moment_or_none(alarm.announced_at),
        "delivered_at": moment_or_none(alarm.delivered_at),
        "acknowledged_at": moment_or_none(alarm.acknowledged_at),
        "acknowledged_by": alarm.acknowledged_by,
        "count": alarm.count,
        "grave": alarm.grave,
        "first_acknowledged_at": moment_or_none(
            alarm.first_acknowledged_at or alarm.acknowledged_at
        ),
        "first_acknowledged_by": alarm.first_acknowledged_by or alarm.acknowledged_by,
        "shadow": alarm.shadow,
        "drill": alarm.drill,
        "notice": alarm.notice,
        "nobody_coming": alarm.nobody_coming,
        "readings": reals(alarm.readings),
    }


def _reply(reply: Reply) -> Row:
    return asdict(reply) | {
        "time": moment(reply.at),
        "username": reply.user,
        "issued_at": moment_or_none(reply.issued_at if reply.accepted else None),
        "threshold": reply.limit,
        "marked_at": moment_or_none(reply.marked_at),
    }


def _write_admissions(connection: Connection, admissions: Sequence[Admission]) -> None:
    names = ("admission", "revision", "admitted", "origin", "preset")
    rows = [{name: getattr(admission, name) for name in names} for admission in admissions]
    if not (won := upsert(connection, "admissions", rows, ["admission"], "revision")):
        return
    stays = {(admission.admission, admission.revision): admission.stays for admission in admissions}
    connection.execute(
        text("DELETE FROM stays WHERE admission = ANY(:admissions)"),
        {"admissions": [row["admission"] for row in won]},
    )
    new_stays = [
        {
            "admission": row["admission"],
            "position": position,
            "bed": stay.bed,
            "from_at": moment(stay.from_at),
            "until_at": moment_or_none(stay.until_at),
        }
        for row in won
        for position, stay in enumerate(stays[row["admission"], row["revision"]])
    ]
    insert_new(connection, "stays", new_stays)


def _arrivals(payload: Payload) -> Iterator[Row]:
    """Each sign that somebody was on the leads before they were admitted. The earliest stands."""
    match payload:
        case WardStatus():
            for bed in payload.beds:
                if bed.admission and not bed.admitted and bed.connected_at is not None:
                    yield {"unadmitted": bed.admission, "arrived_at": moment(bed.connected_at)}
        case Alarm(admission=str(admission), paged=True, withheld=None):
            if admission.startswith(UNADMITTED) and payload.kind in _OF_A_PERSON:
                onset_at = moment(payload.epoch + payload.onset_s)
                yield {"unadmitted": admission, "arrived_at": onset_at}
        case Admission(stays=[*_, stay]):
            for unadmitted in payload.includes:
                row = {"unadmitted": unadmitted, "admission": payload.admission}
                yield row | {"arrived_at": moment(stay.from_at)}


def _write_beds(connection: Connection, status: WardStatus) -> None:
    """The last one read stands, whatever its time: the clock may have been set back."""
    reported_at = moment(status.at)
    rows = [
        {
            "bed": bed.bed,
            "reported_at": reported_at,
            "admission": bed.admission,
            "admitted": bed.admitted,
            "origin": bed.origin,
            "preset": bed.preset,
            "postictal_left_s": real(bed.postictal_left_s),
            "paused_until_at": moment_or_none(bed.paused_until_at),
            "paused_by": bed.paused_by,
            "own_limits": bed.own_limits,
            "sensitivity": bed.sensitivity,
            "standby_until_at": moment_or_none(bed.standby_until_at),
            "standby_by": bed.standby_by,
            "empty": bed.empty,
            "awaited": bed.moving_to == bed.bed,
            "shadow": bed.shadow,
            **_cover(bed.cover or Cover()),
        }
        for bed in status.beds
    ]
    upsert(connection, "beds", rows, ["bed"])
    connection.execute(text("DELETE FROM beds WHERE reported_at <> :at"), {"at": reported_at})


def _cover(cover: Cover) -> Row:
    return {
        "recipients": cover.order,
        "assigned": cover.assigned,
        "fallback": cover.fallback,
        "passed_over": cover.passed_over,
    }


def _write_modes(connection: Connection, statuses: Sequence[WardStatus]) -> None:
    """One statement for each run of statuses in which no bed changes its mode."""
    runs: list[tuple[dict[str, bool], list[float]]] = []
    for status in sorted(statuses, key=lambda status: status.at):
        modes = {bed.bed: bed.shadow for bed in status.beds}
        if not runs or modes != runs[-1][0] or status.at > runs[-1][1][-1] + _LONGEST_SILENCE_S:
            runs.append((modes, []))
        runs[-1][1].append(status.at)
    for modes, times in runs:
        span = {"from_at": moment(times[0]), "until_at": moment(times[-1])}
        rows = [{"bed": bed, "shadow": shadow, **span} for bed, shadow in modes.items()]
        with_rows(connection, _MERGE_MODES, rows)


def _write_holds(connection: Connection, statuses: Sequence[WardStatus]) -> None:
    """A standby ends with a heartbeat and no command, so only the statuses know how long it was."""
    rows = [
        {
            "admission": bed.admission,
            "kind": kind,
            "planned_until_at": moment(planned_at),
            "from_at": moment(status.at),
            "until_at": moment(min(status.at + _STATUS_EVERY_S, planned_at)),
        }
        for status in statuses
        for bed in status.beds
        for kind, planned_at in (
            ("pause", bed.paused_until_at),
            ("standby", bed.standby_until_at),
            ("late", bed.late_s and (status.at // 60 + 2) * 60),  # a row for each minute
        )
        if bed.admission and planned_at and planned_at > status.at
    ]
    if rows:
        with_rows(connection, _MERGE_HOLDS, rows)


def _write_heartbeats(connection: Connection, heartbeats: Sequence[Heartbeat]) -> None:
    merged: dict[tuple[float, str, str], Row] = {}
    now = database_now(connection) if heartbeats else 0.0
    for heartbeat in heartbeats:
        at = min(moment(heartbeat.at).timestamp(), now)
        bucket_at = at // _HEARTBEAT_BUCKET_S * _HEARTBEAT_BUCKET_S
        key = (bucket_at, heartbeat.service, heartbeat.worker)
        earlier = merged.get(key, {"lag_s": 0.0, "problems": {}})
        merged[key] = {
            "time": moment(bucket_at),
            "service": heartbeat.service,
            "worker": heartbeat.worker,
            "seen_at": moment(at),
            "lag_s": max(earlier["lag_s"], real(heartbeat.lag_s)),
            "problems": earlier["problems"] | heartbeat.problems,
            "dead_letters": heartbeat.dead_letters,
        }
    if merged:
        with_rows(connection, _MERGE_HEARTBEATS, list(merged.values()))
