"""Erasing a patient on request."""

from fastapi import APIRouter
from pydantic import Field

from emuwatch.review.erasure import ErasurePlan, erase_admissions, plan_erasure
from emuwatch.store.access.audit import AuditEntry

from .callers import Admin
from .shapes import Body, Name

router = APIRouter(tags=["Erasure"])


class Erasure(Body):
    admissions: list[Name] = Field(min_length=1, max_length=200)


@router.get("/admissions/{admission:path}/erasure")
def get_erasure_plan(caller: Admin, admission: Name) -> ErasurePlan:
    """What erasing an admission would take, and the patient's other admissions."""
    with caller.station.database.transaction() as connection:
        plan = plan_erasure(connection, admission)
    caller.saw("view_erasure", admissions=plan.admissions)
    return plan


@router.post("/erasures")
async def erase(caller: Admin, asked: Erasure) -> Erasure:
    """Erase all of these admissions, or none. It cannot be undone."""
    station = caller.station
    entry = AuditEntry(caller.username, "erase", address=caller.address, detail={"via": caller.via})
    status = station.ward_state.status
    beds = status.beds if status else []
    here = [bed.admission for bed in beds if bed.admission and bed.origin == "live"]
    erased = await station.database.run(
        lambda connection: erase_admissions(connection, asked.admissions, entry, here)
    )
    return Erasure(admissions=erased)
