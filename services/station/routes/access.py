"""Users, tokens and the audit log."""

from dataclasses import dataclass
from http import HTTPStatus

from fastapi import APIRouter, HTTPException
from pydantic import Field

from emuwatch.store.access import accounts, audit, credentials
from emuwatch.store.access.accounts import Role, User
from emuwatch.store.access.audit import AuditEntry
from emuwatch.store.access.credentials import Token

from .callers import Admin, Viewer
from .shapes import Body, Limit, Name, Offset, Time

router = APIRouter(tags=["Access"])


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
    """Change a role or a password, or disable a user. The last two sign them out everywhere."""
    demoted = given.disabled or given.role not in (None, Role.ADMIN)
    if demoted and accounts.canonical(username) == caller.username:
        raise HTTPException(HTTPStatus.CONFLICT, "Another admin must demote or disable you.")
    user = await caller.station.database.run(
        lambda connection: accounts.change_user(connection, username, **given.model_dump())
    )
    caller.did(
        "change_user",
        user=user.username,
        role=given.role,
        disabled=given.disabled,
        password=given.password is not None or None,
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
    action: Name | None = None,
    admission: Name | None = None,
    start: Time | None = None,
    end: Time | None = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> list[AuditEntry]:
    """Who viewed, exported or changed what, newest first."""
    caller.saw("view_audit")
    await caller.station.refresh()
    return await caller.station.database.run(
        lambda connection: audit.search_audit(
            connection,
            username=username,
            action=action,
            admission=admission,
            start=start,
            end=end,
            limit=limit,
            offset=offset,
        )
    )
