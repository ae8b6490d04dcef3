"""Who sent a request, and whether their role allows it. Every route names one of the roles here."""

import hmac
from dataclasses import dataclass
from http import HTTPStatus
from typing import Annotated, Any, Literal

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from emuwatch.store.access.accounts import Role, canonical
from emuwatch.store.access.audit import AuditEntry

from ..database import DatabaseDownError
from ..station import Station
from .refusals import subject_of_request

CSRF_HEADER = "X-Requested-With"
PROXY_SECRET_HEADER = "X-Emuwatch-Proxy-Secret"

Via = Literal["password", "token", "sso"]
_bearer = HTTPBearer(auto_error=False, description="From `emuwatch tokens create`.")
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]


@dataclass(frozen=True)
class Caller:
    username: str
    role: Role
    via: Via
    address: str
    station: Station

    def did(
        self, action: str, admission: str | None = None, bed: str | None = None, **detail: Any
    ) -> None:
        self.station.trail.add(self.entry(action, admission, bed, **detail))

    def saw(
        self, action: str, admission: str | None = None, bed: str | None = None, **detail: Any
    ) -> None:
        """As `did`, but the very same sight is recorded only once an hour."""
        self.station.trail.add_once(self.entry(action, admission, bed, **detail))

    def entry(
        self, action: str, admission: str | None = None, bed: str | None = None, **detail: Any
    ) -> AuditEntry:
        detail = {key: value for key, value in detail.items() if value is not None}
        return AuditEntry(
            self.username, action, admission, bed, self.address, {**detail, "via": self.via}
        )


def station_of(request: Request) -> Station:
    station: Station = request.app.state.station
    return station


def address_of(request: Request) -> str:
    return request.client.host[:64] if request.client else "unknown"


def cookie_name(request: Request) -> str:
    """Browsers share cookies between ports, and two wards' stations may share a host."""
    prefix = "__Host-" if request.url.scheme == "https" else ""
    port = request.headers.get("host", "").rpartition(":")[2]
    return f"{prefix}emuwatch{port if port.isascii() and port.isdigit() else ''}"


def refuse_forgery(request: Request) -> None:
    """Another site's page can set no header here, since the station never answers CORS."""
    if request.method in ("GET", "HEAD"):
        return
    foreign = request.headers.get("sec-fetch-site", "same-origin") != "same-origin"
    if foreign or CSRF_HEADER not in request.headers:
        raise HTTPException(
            HTTPStatus.FORBIDDEN,
            f"A change must come from the station's own pages, with the {CSRF_HEADER} header, "
            "or carry a token.",
        )


class Requires:
    def __init__(self, role: Role) -> None:
        self.role = role

    async def __call__(self, request: Request, bearer: _Bearer) -> Caller:
        station, token = station_of(request), bearer.credentials if bearer else None
        caller = await _identify(station, request, token)
        if caller is None and (token or cookie_name(request) in request.cookies):
            await station.refresh()  # it may be a moment old, and another worker's
            caller = await _identify(station, request, token)
            if caller is None and not station.directory.loaded:
                raise DatabaseDownError
        if caller is None:
            challenge = {"WWW-Authenticate": "Bearer"}
            raise HTTPException(HTTPStatus.UNAUTHORIZED, "Sign in, or send a token.", challenge)
        if caller.via != "token":
            refuse_forgery(request)
        if caller.role.rank < self.role.rank:
            await _record_refusal(request, caller.username, caller.via)
            raise HTTPException(
                HTTPStatus.FORBIDDEN, f"This needs the {self.role} role; yours is {caller.role}."
            )
        return caller


async def _record_refusal(request: Request, username: str, via: Via) -> None:
    station = station_of(request)
    admission, bed = await subject_of_request(station, request)
    detail = {"method": request.method, "path": request.url.path[:200], "via": via}
    entry = AuditEntry(username, "refused", admission, bed, address_of(request), detail)
    station.trail.add_once(entry)


async def _identify(station: Station, request: Request, token: str | None) -> Caller | None:
    directory = station.directory
    via: Via
    # A sign-on proxy may pass on a bearer token of its own, which means nothing here.
    if token and (name := directory.token_user(token)):
        via = "token"
    elif caller := await _vouched_for(station, request):
        return caller
    elif not token and (secret := request.cookies.get(cookie_name(request))):
        name, via = directory.session_user(secret), "password"
    else:
        return None
    if name is None or (role := directory.known.roles.get(name)) is None:
        return None
    return Caller(name, role, via, address_of(request), station)


async def _vouched_for(station: Station, request: Request) -> Caller | None:
    """The user whom the single-sign-on proxy names. An account here overrules their groups."""
    sso, headers = station.options.sso, request.headers
    if sso is None or not station.options.trusts(request.scope["peer"]):
        return None
    secret = headers.get(PROXY_SECRET_HEADER, "").encode("latin-1")
    names = headers.getlist(sso.user_header)
    if not hmac.compare_digest(secret, sso.secret.encode()) or len(names) != 1 or not names[0]:
        return None
    if not station.directory.loaded:
        raise DatabaseDownError
    name = canonical(_utf8(names[0]))
    groups = _utf8(",".join(headers.getlist(sso.groups_header or ""))).split(",")
    granted = [sso.roles[group] for group in map(str.strip, groups) if group in sso.roles]
    role = station.directory.known.roles.get(name, max(granted, key=lambda r: r.rank, default=None))
    if role is None:
        await _record_refusal(request, name, "sso")
        raise HTTPException(HTTPStatus.FORBIDDEN, f"{name} has no role here. Ask an admin for one.")
    return Caller(name, role, "sso", address_of(request), station)


def _utf8(header: str) -> str:
    try:
        return header.encode("latin-1").decode()
    except UnicodeError:
        return header


Viewer = Annotated[Caller, Depends(Requires(Role.VIEWER))]
Nurse = Annotated[Caller, Depends(Requires(Role.NURSE))]
Clinician = Annotated[Caller, Depends(Requires(Role.CLINICIAN))]
Admin = Annotated[Caller, Depends(Requires(Role.ADMIN))]
