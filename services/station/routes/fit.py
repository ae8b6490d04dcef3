"""Fit to this patient. A limit is applied by `POST /ward/override`."""

import asyncio
from http import HTTPStatus

from fastapi import APIRouter, HTTPException
from sqlalchemy import Connection

from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.review.fit_result import Fit

from ..own_process import in_own_process
from .callers import Clinician
from .shapes import Name

router = APIRouter(tags=["Ward"])

_one_at_a_time = asyncio.Lock()


@router.get("/admissions/{admission:path}/fit")
async def fit_to_patient(caller: Clinician, admission: Name) -> Fit:
    """Replay a stay at a few surge limits: the confirmed seizures that each catches, and its cost.

    The patient must be on the ward. It takes a few seconds for each day of signal.
    """
    station = caller.station
    status = station.ward_state.status
    bed = next((b for b in status.beds if b.admission == admission), None) if status else None
    if bed is None:
        raise HTTPException(HTTPStatus.NOT_FOUND, "That patient is not on the ward.")
    async with _one_at_a_time:
        found = await in_own_process(station, _replay, admission, bed.age_band, bed.sensitivity)
    caller.did("fit_to_patient", admission, bed.bed)
    return found


def _replay(
    connection: Connection, admission: str, age_band: AgeBand, sensitivity: Sensitivity
) -> Fit:
    from emuwatch.review import fit

    return fit.fit_to_patient(connection, admission, age_band, sensitivity)
