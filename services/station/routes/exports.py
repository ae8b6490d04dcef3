"""Downloads: an admission's report and exports, and a search as CSV."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from http import HTTPStatus
from typing import Annotated, Any, BinaryIO
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, HTTPException, Query
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from emuwatch.review.exports.csv_tables import alarm_columns, cells_of
from emuwatch.review.exports.formats import FORMATS, file_stem, write_export
from emuwatch.review.exports.spreadsheet import write_csv
from emuwatch.review.report.admission import admission_report
from emuwatch.store.filters import check_choice
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.alarms import search_alarms

from .callers import Caller, Clinician
from .review import admissions_in, alarm_filter
from .shapes import Name, Time, found

router = APIRouter(tags=["Exports"], default_response_class=StreamingResponse)

_BLOCK_BYTES = 1 << 20
_FormatName = Annotated[str, Query(alias="format", json_schema_extra={"enum": [*FORMATS]})]


@router.get("/alarms.csv")
async def export_alarms(
    caller: Clinician, wanted: Annotated[dict[str, Any], Depends(alarm_filter)]
) -> StreamingResponse:
    """Every alarm that a search finds, as CSV, with the patients' names."""

    def write(connection: Connection, file: BinaryIO) -> str:
        rows = search_alarms(connection, **wanted, limit=None)
        columns, zone = alarm_columns(identify=True), ZoneInfo(caller.station.config.timezone)
        write_csv(file, columns, (cells_of(row, columns, zone) for row in rows))
        caller.did("export", format="alarms", identify=True, admissions=admissions_in(rows))
        return "alarms.csv"

    return await _download(caller, write, "text/csv")


@router.get("/admissions/{admission:path}/report")
async def export_report(
    caller: Clinician, admission: Name, identify: bool = True, advisories: bool = False
) -> StreamingResponse:
    """The admission's report, as one HTML file."""

    def write(connection: Connection, file: BinaryIO) -> str:
        stay = found(get_admission(connection, admission), "admission")
        zone = caller.station.config.timezone
        page = admission_report(
            connection, admission, timezone=zone, identify=identify, advisories=advisories
        )
        file.write(page.encode())
        caller.did("export", admission, stay.bed, format="report", identify=identify)
        return f"{file_stem(admission, stay.origin)}_report.html"

    return await _download(caller, write, "text/html")


@router.get("/admissions/{admission:path}/export")
async def export_admission(
    caller: Clinician,
    admission: Name,
    name: _FormatName,
    start: Time | None = None,
    end: Time | None = None,
    identify: bool = False,
) -> StreamingResponse:
    """EDF+, BIDS events or a CSV table. Only with `identify` does it name the patient.

    The header `Emuwatch-Warning` tells of any seizure that the file cuts short.
    """
    warnings: list[str] = []
    chosen = FORMATS[check_choice("format", name, FORMATS)]

    def write(connection: Connection, file: BinaryIO) -> str:
        stay = found(get_admission(connection, admission), "admission")
        zone = caller.station.config.timezone
        offered = write_export(
            connection,
            admission,
            name,
            file,
            start=start,
            end=end,
            timezone=zone,
            identify=identify,
            warn=warnings.append,
        )
        caller.did(
            "export", admission, stay.bed, format=name, identify=identify, start=start, end=end
        )
        return offered

    response = await _download(caller, write, chosen.media_type)
    if warnings:
        response.headers["Emuwatch-Warning"] = " ".join(warnings)
    return response


async def _download(
    caller: Caller, write: Callable[[Connection, BinaryIO], str], media_type: str
) -> StreamingResponse:
    """It is written whole before it is sent, so a failure is an error and never a short file."""
    station = caller.station
    try:
        with ExitStack() as cleanup:
            file = cleanup.enter_context(tempfile.TemporaryFile(dir=station.options.state))
            async with station.exporting:
                name = await station.database.run(lambda connection: write(connection, file))
            size = file.seek(0, 2)
            cleanup.pop_all()
    except OSError as error:
        raise HTTPException(
            HTTPStatus.INSUFFICIENT_STORAGE,
            f"The station cannot hold the file: {error.strerror}. Ask for a shorter span.",
        ) from None
    headers = {"Content-Disposition": f'attachment; filename="{name}"', "Content-Length": str(size)}
    return StreamingResponse(_blocks(file), media_type=media_type, headers=headers)


def _blocks(file: BinaryIO) -> Iterator[bytes]:
    with file:
        file.seek(0)
        while block := file.read(_BLOCK_BYTES):
            yield block
