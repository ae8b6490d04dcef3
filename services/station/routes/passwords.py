"""Trying a password, at a rate that makes guessing hopeless."""

from collections.abc import Callable
from http import HTTPStatus

from fastapi import HTTPException
from sqlalchemy import Connection

from emuwatch.store.access import accounts, audit
from emuwatch.store.access.credentials import fingerprint

from ..station import Station

_WAIT_S = round(audit.GUESSING_WINDOW.total_seconds())


async def prove(
    station: Station, username: str, password: str, address: str, then: Callable[[Connection], str]
) -> str | None:
    """If the password is right, return what `then` does in the same transaction."""

    def attempt(connection: Connection) -> str | None:
        name = accounts.canonical(username)
        if accounts.find_user(connection, name) is None:
            name = f"unknown-{fingerprint(name)[:4]}"  # it may be a password in the wrong box
        if audit.guessing(connection, name, address):
            raise HTTPException(
                HTTPStatus.TOO_MANY_REQUESTS,
                f"Too many wrong passwords. Try again in {_WAIT_S // 60} minutes.",
                {"Retry-After": str(_WAIT_S)},
            )
        right = accounts.password_matches(connection, username, password)
        result = then(connection) if right else None
        action = audit.SIGN_IN if right else audit.SIGN_IN_FAILED
        audit.record(connection, [audit.AuditEntry(name, action, address=address)])
        return result

    async with station.signing_in:
        return await station.database.run(attempt)
