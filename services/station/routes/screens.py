"""What only the station's own pages use. It is no part of the API, and changes with them."""

import time
from functools import cache
from hashlib import sha256
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import msgspec
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field
from sqlalchemy import Connection

from emuwatch.config.limit_words import STATISTIC_WORDS
from emuwatch.detectors.worth import ADVISORY_WORTH, HIGH_SENSITIVITY_COST
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.kinds import AlarmKind
from emuwatch.review.exports.formats import FORMATS
from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.audit import AuditEntry
from emuwatch.store.seizures.types import TYPES

from ..live.channels import READ, WAVES
from ..live.frames import bed_detail, channel_detail
from .callers import Viewer, address_of, cookie_name, refuse_forgery, station_of
from .passwords import prove
from .shapes import Body, Name

STATIC = Path(__file__).parents[1] / "static"

router = APIRouter(include_in_schema=False)

Password = Annotated[str, Field(max_length=accounts.LONGEST_PASSWORD)]


class SignIn(Body):
    username: Name
    password: Password


class NewPassword(Body):
    current: Password
    new: Password


@cache
def _shell() -> bytes:
    return (STATIC / "index.html").read_bytes()


@cache
def _edition() -> str:
    """Changes with the pages, so that a screen left open through an upgrade can say so."""
    files = sorted(file for file in STATIC.rglob("*") if file.is_file())
    return sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


@router.get("/")
async def shell() -> Response:
    """The same for everyone, with nothing of the ward in it."""
    return Response(_shell(), media_type="text/html")


@router.post("/screen/sign-in", status_code=HTTPStatus.NO_CONTENT)
async def sign_in(given: SignIn, request: Request, response: Response) -> None:
    refuse_forgery(request)
    station = station_of(request)

    def start(connection: Connection) -> str:
        name = accounts.canonical(given.username)
        return credentials.open_session(connection, name, station.options.idle)

    secret = await prove(station, given.username, given.password, address_of(request), start)
    if secret is None:
        raise HTTPException(HTTPStatus.UNAUTHORIZED, "The user name or the password is wrong.")
    await _hand_over(secret, request, response)
    # Last, so that a screen that is switching its user is never without a session.
    if earlier := request.cookies.get(cookie_name(request)):
        if name := station.directory.session_user(earlier):
            detail = {"switched_to": accounts.canonical(given.username)}
            station.trail.add(AuditEntry(name, "sign_out", None, None, address_of(request), detail))
        station.directory.close_session(earlier)


@router.post("/screen/sign-out", status_code=HTTPStatus.NO_CONTENT)
async def sign_out(caller: Viewer, request: Request, response: Response) -> None:
    if secret := request.cookies.get(cookie_name(request)):
        caller.station.directory.close_session(secret)
    caller.did("sign_out")
    response.delete_cookie(cookie_name(request), secure=request.url.scheme == "https")
    await caller.station.refresh()


@router.post("/screen/password", status_code=HTTPStatus.NO_CONTENT)
async def change_password(
    given: NewPassword, caller: Viewer, request: Request, response: Response
) -> None:
    station = caller.station

    def change(connection: Connection) -> str:
        accounts.change_user(connection, caller.username, password=given.new)
        return credentials.open_session(connection, caller.username, station.options.idle)

    secret = await prove(station, caller.username, given.current, caller.address, change)
    if secret is None:
        raise HTTPException(HTTPStatus.CONFLICT, "The current password is wrong.")
    caller.did("change_password")
    await _hand_over(secret, request, response)


async def _hand_over(secret: str, request: Request, response: Response) -> None:
    secure = request.url.scheme == "https"
    response.set_cookie(cookie_name(request), secret, httponly=True, secure=secure, samesite="lax")
    await station_of(request).refresh()


@router.get("/screen/session")
async def session(caller: Viewer) -> dict[str, Any]:
    config = caller.station.config
    return {
        "username": caller.username,
        "role": caller.role,
        "via": caller.via,
        "ward": config.name,
        "timezone": config.timezone,
        "presets": {
            name: limits.model_dump(mode="json") for name, limits in config.preset_limits.items()
        },
        "kinds": {
            kind.value: {"title": kind.declared.title, "concern": kind.declared.concern}
            for kind in AlarmKind
        },
        "channels": {
            name.value: {
                "sensor": name.declared.sensor,
                "reading": name.declared.reading,
                "unit": name.declared.reading_unit,
                "wave": name in WAVES,
            }
            for name in READ
        },
        "seizure_types": TYPES,
        "statistics": STATISTIC_WORDS,
        "paging_detector": PAGING_DETECTOR,
        "recipients": list(config.everyone),
        "formats": {name: each.description for name, each in FORMATS.items()},
        "detectors": config.detectors.enabled,
        "longest_pause_s": config.longest_pause_s,
        "longest_standby_s": config.longest_standby_s,
        "high_sensitivity_cost": HIGH_SENSITIVITY_COST,
        "advisory_worth": ADVISORY_WORTH,
    }


@router.get("/screen/live")
async def live(caller: Viewer, after: Annotated[float, Query(ge=0, le=1e11)] = 0) -> Response:
    caller.saw("view_ward", admissions=caller.station.ward_state.admissions())
    frame = await caller.station.frames.after(after, caller.station.config)
    headers = {"X-Edition": _edition(), "X-Role": caller.role, "X-Username": quote(caller.username)}
    return Response(frame, media_type="application/json", headers=headers)


@router.get("/screen/bed")
async def bed(caller: Viewer, name: Name) -> Response:
    if signal := caller.station.ward_state.signal(name):
        caller.saw("view_bed", signal.stream.admission, name)
    detail = bed_detail(signal, time.time())
    return Response(msgspec.json.encode(detail), media_type="application/json")


@router.get("/screen/channels")
async def channels(caller: Viewer, name: Name) -> Response:
    if signal := caller.station.ward_state.sensed(name, time.time()):
        caller.saw("view_bed", signal.stream.admission, name)
    return Response(msgspec.json.encode(channel_detail(signal)), media_type="application/json")
