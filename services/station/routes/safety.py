"""The safety report. It names no patient, so any viewer may have it."""

import io
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Response

from emuwatch.review.safety.period import choose_period
from emuwatch.review.safety.report import SafetyReport, safety_report, write_safety_csv

from .callers import Viewer
from .shapes import Time

router = APIRouter(tags=["Review"])

_Source = Annotated[
    Literal["live", "replay", "simulated"] | None,
    Query(description="By default, the first of these that has any bed-time."),
]


def _report(
    caller: Viewer, start: Time | None = None, end: Time | None = None, source: _Source = None
) -> SafetyReport:
    ward = caller.station.config
    period = choose_period(start, end, ZoneInfo(ward.timezone), ward.shifts)
    with caller.station.database.transaction() as connection:
        return safety_report(connection, period, ward.name, source)


_Report = Annotated[SafetyReport, Depends(_report)]


@router.get("/safety")
def get_safety_report(caller: Viewer, report: _Report) -> SafetyReport:
    """How the whole ward did in a period of whole minutes, by default the last 30 days."""
    caller.saw("view_safety", start=report.start, end=report.end)
    return report


@router.get("/safety.csv", response_class=Response)
def export_safety_report(caller: Viewer, report: _Report) -> Response:
    """The same as CSV, with a line for each figure."""
    name = write_safety_csv(report, file := io.BytesIO())
    caller.did("export", format="safety", start=report.start, end=report.end)
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(file.getvalue(), media_type="text/csv", headers=headers)
