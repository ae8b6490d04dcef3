"""Whose admission and bed a refused request was about."""

import asyncio
import contextlib
from typing import Any

from fastapi import HTTPException, Request

from emuwatch.store.access.subjects import IDS, subject_of

from ..station import Station

_PATIENCE_S = 2.0
_LONGEST_ID = 200


async def subject_of_request(station: Station, request: Request) -> tuple[str | None, str | None]:
    """Only what the ward or the database knows, since anything else may be a typed name."""
    named = await _named(request)
    admission, bed = _on_the_ward(station, named)
    ids = {name: named[name] for name in IDS if name in named}
    if admission is None and ids:
        looking = station.database.run(lambda connection: subject_of(connection, ids))
        try:
            admission, stored_bed = await asyncio.wait_for(looking, _PATIENCE_S)
            bed = bed or stored_bed
        except (HTTPException, TimeoutError):
            # The database is away. The entry holds the path in any case.
            admission = request.path_params.get("admission", "")[:_LONGEST_ID] or None
    return admission, bed


def _on_the_ward(station: Station, named: dict[str, str]) -> tuple[str | None, str | None]:
    if (status := station.ward_state.status) is None:
        return None, None
    for alarm in status.alarms:
        if alarm.alarm_id == named.get("alarm_id"):
            return alarm.admission, alarm.bed
    if "admission" in named:
        theirs = [bed for bed in status.beds if bed.admission == named["admission"]]
    else:
        theirs = [bed for bed in status.beds if bed.bed == named.get("bed")]
    return (theirs[0].admission, theirs[0].bed) if theirs else (None, None)


async def _named(request: Request) -> dict[str, str]:
    """The short texts in the query, the body and the path. None of it has been validated."""
    body: Any = None
    if request.headers.get("content-type", "").startswith("application/json"):
        with contextlib.suppress(ValueError, HTTPException):
            body = await request.json()
    given = {**request.query_params, **(body if isinstance(body, dict) else {})}
    if isinstance(several := given.get("admissions"), list) and several:
        given["admission"] = several[0]
    return {
        name: value
        for name, value in (given | request.path_params).items()
        if isinstance(value, str) and len(value) <= _LONGEST_ID and value.isprintable()
    }
