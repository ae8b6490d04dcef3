"""Fit to this patient. A limit is applied by `POST /ward/override`."""

import asyncio
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from http import HTTPStatus

from fastapi import APIRouter, HTTPException

from emuwatch.config.settings import Settings
from emuwatch.messages.detectors import AgeBand, Sensitivity
from emuwatch.review.fit_result import Fit

from ..database import DatabaseDownError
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
    if not station.database.up:
        raise DatabaseDownError
    async with _one_at_a_time:
        # In a process of its own, since a thread would hold up every screen's live feed.
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        try:
            work = pool.submit(_replay, admission, bed.age_band, bed.sensitivity)
            found = await asyncio.wrap_future(work)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
    caller.did("fit_to_patient", admission, bed.bed)
    return found


def _replay(admission: str, age_band: AgeBand, sensitivity: Sensitivity) -> Fit:
    from emuwatch.review import fit
    from emuwatch.store.database import transaction

    os.nice(10)
    with transaction(Settings.from_environment().require("database_url")) as connection:
        return fit.fit_to_patient(connection, admission, age_band, sensitivity)
