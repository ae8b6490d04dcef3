"""Users, tokens and the audit log."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from http import HTTPStatus
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, HTTPException, Query
from pydantic import Field
from sqlalchemy import Connection

from emuwatch.errors import InputError
from emuwatch.store.access import accounts, audit, credentials
from emuwatch.store.access.accounts import Role, User
from emuwatch.store.access.administering import administer
from emuwatch.store.access.audit import AuditEntry
from emuwatch.store.access.credentials import Token
from emuwatch.store.access.subjects import find_admissions

from .callers import Admin, Viewer
from .shapes import Body, Limit, Name, Offset, Time

router = APIRouter(tags=["Access"])

Day = Annotated[
    date | None,
    Query(ge=date(1970, 1, 1), le=date(2200, 1, 1), description="In the ward's time zone."),
]


@dataclass
class Me:
    username: str
    role: Role


class NewUser(Body):
    username: Name
    role: Role
    password: str | None = Field(None, description="None for single sign-on, or a script.")


class UserChange(Body):
    role: Role | None = None
    disabled: bool | None = None
    password: str | None = None
    keep_tokens: bool = Field(False, description="Let their tokens outlive a new password.")


class NewToken(Body):
    username: Name
    name: str = Field(description="What it is for.")
    days: int | None = Field(90, description="Null is for ever.")


@dataclass
class IssuedToken:
    token: Token
    secret: str


@router.get("/me")
async def me(caller: Viewer) -> Me:
    """Whom the station takes you for."""
    return Me(caller.username, caller.role)


@router.get("/users")
async def list_users(caller: Admin) -> list[User]:
    """Every user who has an account here."""
    return await caller.station.database.run(accounts.list_users)


@router.post("/users", status_code=HTTPStatus.CREATED)
async def add_user(caller: Admin, given: NewUser) -> User:
    """Add a user."""
    user = await caller.station.database.run(
        lambda connection: accounts.add_user(connection, **given.model_dump())
    )
    caller.did("add_user", user=user.username, role=user.role)
    await caller.station.refresh()
    return user


@router.patch("/users/{username:path}")
async def change_user(caller: Admin, username: Name, given: UserChange) -> User:
    """Change only what is given.

    A new password ends the user's sessions and any lockout, and revokes their tokens. Disabling
    ends their sessions, and stops their tokens until they are enabled.
    """
    demoted = given.disabled or given.role not in (None, Role.ADMIN)
    if demoted and accounts.canonical(username) == caller.username:
        raise HTTPException(HTTPStatus.CONFLICT, "Another admin must demote or disable you.")
    entry = caller.entry(audit.CHANGE_USER)
    user, _ = await caller.station.database.run(
        lambda connection: administer(connection, entry, username, **given.model_dump())
    )
    await caller.station.refresh()
    return user


@router.get("/tokens")
async def list_tokens(caller: Admin) -> list[Token]:
    """Every token, without its secret."""
    return await caller.station.database.run(credentials.list_tokens)


@router.post("/tokens", status_code=HTTPStatus.CREATED)
async def create_token(caller: Admin, given: NewToken) -> IssuedToken:
    """Make a token that has its user's role. The secret is shown only this once."""
    token, secret = await caller.station.database.run(
        lambda connection: credentials.create_token(connection, **given.model_dump())
    )
    caller.did("create_token", user=token.username, token_id=token.token_id)
    return IssuedToken(token, secret)


@router.delete("/tokens/{token_id}")
async def revoke_token(caller: Admin, token_id: int) -> Token:
    """End a token."""
    token = await caller.station.database.run(
        lambda connection: credentials.revoke_token(connection, token_id)
    )
    caller.did("revoke_token", user=token.username, token_id=token_id)
    await caller.station.refresh()
    return token


@router.get("/audit")
async def search_audit(
    caller: Admin,
    username: Name | None = None,
    action: Annotated[
        list[str] | None, Query(description="Any of these: repeat it, or use commas.")
    ] = None,
    patient: Annotated[
        str | None,
        Query(max_length=200, description="A record number, or words of one patient's name."),
    ] = None,
    admission: Annotated[Name | None, Query(description="Its id, or the start of that.")] = None,
    all_admissions: Annotated[
        bool, Query(description="Also those with the record number of `admission`.")
    ] = False,
    bed: Name | None = None,
    first_day: Day = None,
    last_day: Day = None,
    start: Time | None = None,
    end: Time | None = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[AuditEntry]:
    """Who viewed, exported or changed what, newest first."""
    if (first_day and start) or (last_day and end):
        raise InputError("give a day or a time for each end of the search, not both")
    zone = ZoneInfo(caller.station.config.timezone)
    if first_day:
        start = datetime.combine(first_day, time(), zone)
    if last_day:
        end = datetime.combine(last_day + timedelta(days=1), time(), zone)

    def search(connection: Connection) -> tuple[list[str] | None, list[AuditEntry]]:
        admissions = find_admissions(
            connection, admission=admission, patient=patient, all_admissions=all_admissions
        )
        return admissions, audit.search_audit(
            connection,
            username=username,
            action=audit.split_actions(action),
            admission=admissions,
            bed=bed,
            start=start,
            end=end,
            limit=limit,
            offset=offset,
        )

    await caller.station.refresh()
    admissions, entries = await caller.station.database.run(search)
    caller.saw("view_audit", admissions=admissions if entries else None)
    return entries


@router.get("/audit/actions")
async def list_audit_actions(caller: Admin) -> list[str]:
    """Every action of which the audit log has an entry."""
    await caller.station.refresh()
    return await caller.station.database.run(audit.recorded_actions)
