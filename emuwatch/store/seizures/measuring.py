"""Keeping the stored pauses, and what each seizure did, in step with all that they depend on.

Whoever changes signal, a seizure or a label calls `keep_measured` last in the same transaction. Its
lock makes them take turns, so that the later of two sees what the earlier did.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import msgspec
import numpy as np
from psycopg.types.range import Range
from sqlalchemy import Connection, text

from emuwatch.hrv.pauses import FOLLOWED_S, SHORTEST_S, VENTRICULAR, Pause, pauses_between
from emuwatch.hrv.response import Heart, Response, measure, pause_span, signal_span
from emuwatch.messages.analysis import Features
from emuwatch.messages.channels import Breath
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.messages.ward import Admission, Alarm
from emuwatch.store.arrivals import not_vacant, owner_of
from emuwatch.store.seizures.breathing import Breathing, BreathingResponse, measure_breathing
from emuwatch.store.values import moment


class Changed(msgspec.Struct, frozen=True):
    """A span of an admission that must be measured again. With no times, all its seizures are."""

    admission: str
    from_at: datetime | None = None
    until_at: datetime | None = None


_FOLLOWED = f"interval '{FOLLOWED_S} s'"
# Lists travel as JSON: psycopg writes an array in Python, at more cost than all the queries.
_ADMISSIONS = "ARRAY(SELECT json_array_elements_text(:admissions))"
_LOCK = text(f"""
    SELECT count(pg_advisory_xact_lock(hashtext('emuwatch measures'), hashtext(admission)))
    FROM unnest({_ADMISSIONS}) admission
""")
_BEHIND = """
    FROM streams LEFT JOIN measured_streams m USING (stream_id)
    WHERE last_at > coalesce(m.until_at, '-infinity')
"""
_ADVANCE = text(f"""
    WITH behind AS (
        SELECT stream_id, admission, coalesce(m.until_at, first_at) AS from_at, last_at
        {_BEHIND} AND admission = ANY({_ADMISSIONS})
    ), advanced AS (
        INSERT INTO measured_streams SELECT stream_id, last_at FROM behind
        ON CONFLICT (stream_id) DO UPDATE SET until_at = excluded.until_at
    )
    SELECT admission, from_at, last_at FROM behind
""")
_CHANGED = """json_to_recordset(:changes)
    changed (admission text, from_at timestamptz, until_at timestamptz)"""
# Bounds that are constants spare TimescaleDB a look at every old chunk.
_OWN = "stream_id = s.stream_id AND time BETWEEN :earliest AND :latest"
_REOPEN_GAPS = text(f"""
    WITH spans AS (
        SELECT stream_id, last_at, until_at, coalesce((
            SELECT max(time) FROM beats
            WHERE {_OWN} AND time < from_at AND time > from_at - {_FOLLOWED}
        ), from_at) AS from_at, coalesce((
            SELECT min(time) FROM beats
            WHERE {_OWN} AND time > until_at AND time < until_at + {_FOLLOWED}
        ), until_at + {_FOLLOWED}) AS next_at
        FROM {_CHANGED} JOIN streams s USING (admission)
        WHERE first_at <= until_at AND last_at >= from_at
    ), cleared AS (
        DELETE FROM pauses p USING spans s
        WHERE p.stream_id = s.stream_id AND p.time >= s.from_at AND p.time < s.next_at
    )
    SELECT DISTINCT s.stream_id, beat_at, gap.next_at FROM spans s, LATERAL (
        SELECT time AS beat_at, lead(time) OVER (ORDER BY time) AS next_at FROM beats
        WHERE {_OWN} AND time BETWEEN s.from_at AND s.next_at
    ) gap
    WHERE beat_at <= until_at
        AND coalesce(gap.next_at, last_at) - beat_at > interval '{SHORTEST_S} s'
""")
_SINCE = "date_part('epoch', {} - :zero)".format
_SECONDS = text(f"""
    SELECT {_SINCE("time")}, quality FROM quality
    WHERE stream_id = :stream_id AND time > CAST(:zero AS timestamptz) - interval '1 s'
        AND time < :end
    ORDER BY time
""")
_VENTRICULAR = text(f"""
    SELECT {_SINCE("onset_at")}, coalesce({_SINCE("ended_at")}, 'infinity')
    FROM alarms JOIN streams USING (admission) WHERE stream_id = :stream_id AND kind = ANY(:kinds)
""").bindparams(kinds=[kind.value for kind in VENTRICULAR])
_ADD_PAUSE = text("""
    INSERT INTO pauses VALUES (:stream_id, :time, :until_at, :whole) ON CONFLICT DO NOTHING
""")
# What was measured before retention took some of its signal is better than what could be now.
_FORGET = text(f"""
    DELETE FROM responses r USING {_CHANGED}
    WHERE r.admission = changed.admission
        AND signal_span && tstzrange(changed.from_at, changed.until_at, '[]')
        AND NOT EXISTS (
            SELECT FROM expiry JOIN streams s USING (stream_id)
            WHERE data = 'analysis' AND s.admission = r.admission AND before > lower(signal_span)
                AND changed.from_at IS NULL
        )
""")
_UNMEASURED = """
    SELECT DISTINCT admission, time, until_at, end_at IS NOT NULL AS ended
    FROM measured_seizures JOIN admissions USING (admission) WHERE belt_seen IS NULL
"""
_UNMEASURED_OF = text(f"{_UNMEASURED} AND admission = ANY({_ADMISSIONS})")
_WITHIN = f"""
    stream_id = ANY(ARRAY(SELECT stream_id FROM streams WHERE admission = :admission))
    AND time >= :start AND time < :end AND {not_vacant("time")}
"""
_HEART = text(f"""
    SELECT features.*,
        ARRAY(SELECT {_SINCE("time")} FROM beats WHERE {_WITHIN} ORDER BY time),
        ARRAY(
            SELECT {_SINCE("time")} FROM quality
            WHERE {_WITHIN} AND quality IN ('good', 'noisy') ORDER BY time
        )
    FROM (
        SELECT array_agg({_SINCE("time")} ORDER BY time), array_agg(heart_rate_bpm ORDER BY time),
            array_agg(rr_ms ORDER BY time)
        FROM features WHERE {_WITHIN}
    ) features
""")
_SPO2 = f"FROM readings WHERE {_WITHIN} AND channel = 'spo2' AND value IS NOT NULL ORDER BY time"
_BREATHING = text(f"""
    SELECT {_SINCE("(SELECT max(last_at) FROM stream_spans WHERE admission = :admission)")},
        ARRAY(SELECT {_SINCE("time")} FROM breaths WHERE {_WITHIN} ORDER BY time),
        ARRAY(
            SELECT {_SINCE("time")} FROM readings
            WHERE {_WITHIN} AND channel = 'belt' AND sensor = 'good' ORDER BY time
        ),
        ARRAY(SELECT {_SINCE("time")} {_SPO2}), ARRAY(SELECT value {_SPO2})
""")
_PAUSES = text(f"""
    SELECT {_SINCE("time")}, {_SINCE("until_at")}, whole FROM standing_pauses
    WHERE admission = :admission AND until_at > :start AND time < :end ORDER BY time
""")


def keep_measured(
    connection: Connection, admissions: Iterable[str], changes: Iterable[Changed] = ()
) -> None:
    """Measure these admissions' new signal and newly timed seizures, and whatever has changed."""
    changes = [Changed(owner_of(connection, c.admission), c.from_at, c.until_at) for c in changes]
    owners = {owner_of(connection, each) for each in admissions}
    if not (owners := owners | {each.admission for each in changes}):
        return
    whose = {"admissions": _json(sorted(owners))}
    connection.execute(_LOCK, whose)
    changes += (Changed(*row) for row in connection.execute(_ADVANCE, whose).all())
    if changes:
        _find_pauses(connection, changes)
        connection.execute(_FORGET, {"changes": _json(changes)})
    for admission, time, until_at, ended in connection.execute(_UNMEASURED_OF, whose).all():
        _store_response(connection, admission, time, until_at, ended)


def changes_in(envelopes: Iterable[Envelope]) -> Iterator[Changed]:
    """What these messages bear on: a span for each stream's signal, and for each other cause."""
    times: dict[str, list[float]] = {}
    for envelope in envelopes:
        match payload := envelope.payload:
            case Beats() | Features() if (stream := envelope.stream) is not None:
                if at := [stream.epoch + at_s for at_s in _times_in(payload)]:
                    times.setdefault(stream.admission, []).extend(at)
            case Alarm(admission=str(admission)) if payload.kind in VENTRICULAR:
                last_s = max(payload.onset_s, payload.ended_s or payload.raised_s)
                span = (moment(payload.epoch + at_s) for at_s in (payload.onset_s, last_s))
                yield Changed(admission, *span)
            case Admission() if payload.includes:
                yield Changed(payload.admission)
    for admission, at in times.items():
        yield Changed(admission, moment(min(at)), moment(max(at)))


def _times_in(payload: Beats | Features) -> Iterator[float]:
    for item in payload.items:
        yield item.start_s if isinstance(item, Second) else item.time_s
    if isinstance(payload, Beats):
        for each in payload.readings:
            yield each.time_s if isinstance(each, Breath) else each.start_s


def unmeasured_admissions(connection: Connection) -> list[str]:
    """Those for which an earlier release has stored signal or seizures."""
    query = f"SELECT admission {_BEHIND} UNION SELECT admission FROM ({_UNMEASURED}) seizures"
    return list(connection.scalars(text(query)))


def read_pauses(
    connection: Connection, admission: str, zero: datetime, from_s: float, to_s: float
) -> list[Pause]:
    """Those that reach into a span, in seconds from `zero`."""
    span = _span(connection, admission, zero, from_s, to_s)
    return [Pause(*row) for row in connection.execute(_PAUSES, span)]


def read_heart(
    connection: Connection, admission: str, zero: datetime, from_s: float, to_s: float
) -> Heart:
    found = connection.execute(_HEART, _span(connection, admission, zero, from_s, to_s)).one()
    *features, beats_s, readable_s = (np.array(each or [], np.float64) for each in found)
    pauses = read_pauses(connection, admission, zero, from_s, to_s)
    return Heart(np.array(features), beats_s, readable_s, pauses)


def response_of(
    connection: Connection, admission: str, time: datetime, until_at: datetime, ended: bool
) -> Response:
    read = partial(read_heart, connection, admission, time)
    return measure(read, 0.0, (until_at - time).total_seconds(), ended=ended)


def breathing_response_of(
    connection: Connection, admission: str, time: datetime, until_at: datetime
) -> BreathingResponse:
    end_s = (until_at - time).total_seconds()
    span = _span(connection, admission, time, *signal_span(0.0, end_s))
    signal_until_s, *found = connection.execute(_BREATHING, span).one()
    breathing = Breathing(*(np.array(each, np.float64) for each in found))
    return measure_breathing(breathing, 0.0, end_s, signal_until_s or 0.0)


def _span(
    connection: Connection, admission: str, zero: datetime, from_s: float, to_s: float
) -> dict[str, Any]:
    start, end = (zero + timedelta(seconds=at_s) for at_s in (from_s, to_s))
    return {"admission": owner_of(connection, admission), "zero": zero, "start": start, "end": end}


def _json(values: list[str] | list[Changed]) -> str:
    return msgspec.json.encode(values).decode()


def _find_pauses(connection: Connection, changes: list[Changed]) -> None:
    if not (times := [time for each in changes for time in (each.from_at, each.until_at) if time]):
        return
    followed = timedelta(seconds=FOLLOWED_S)
    bounds = {"earliest": min(times) - followed, "latest": max(times) + followed}
    gaps = connection.execute(_REOPEN_GAPS, {"changes": _json(changes)} | bounds).all()
    for stream_id, beat_at, next_at in gaps:
        next_s = math.inf if next_at is None else (next_at - beat_at).total_seconds()
        gap = {"stream_id": stream_id, "zero": beat_at}
        end = beat_at + timedelta(seconds=min(next_s, FOLLOWED_S))
        seconds = [
            (at_s, Quality(q)) for at_s, q in connection.execute(_SECONDS, gap | {"end": end})
        ]
        ventricular = [(first, last) for first, last in connection.execute(_VENTRICULAR, gap)]
        for from_s, to_s, whole in pauses_between(0.0, next_s, seconds, ventricular):
            time, until_at = (beat_at + timedelta(seconds=at_s) for at_s in (from_s, to_s))
            row = {"stream_id": stream_id, "time": time, "until_at": until_at, "whole": whole}
            connection.execute(_ADD_PAUSE, row)


def _store_response(
    connection: Connection, admission: str, time: datetime, until_at: datetime, ended: bool
) -> None:
    row = asdict(response_of(connection, admission, time, until_at, ended))
    breathing = asdict(breathing_response_of(connection, admission, time, until_at))
    row |= breathing
    row |= {"admission": admission, "time": time, "until_at": until_at, "ended": ended}
    for name, span_of in ("signal_span", signal_span), ("pause_span", pause_span):
        first, last = span_of(0.0, (until_at - time).total_seconds())
        row[name] = Range(time + timedelta(seconds=first), time + timedelta(seconds=last))
    values = ", ".join(f":{name}" for name in row)
    # A row that is there already is an earlier release's, which measured the heart alone.
    insert = f"""
        INSERT INTO responses ({", ".join(row)}) VALUES ({values})
        ON CONFLICT (admission, time, until_at, ended)
        DO UPDATE SET {", ".join(f"{name} = excluded.{name}" for name in breathing)}
    """
    connection.execute(text(insert), row)
