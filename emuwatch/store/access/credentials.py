"""Browser sessions and tokens for scripts. Only a hash of each secret is stored."""

import hashlib
import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.access.accounts import get_user
from emuwatch.store.typed_text import checked

LONGEST_TOKEN_DAYS = 3650
_TOKEN_COLUMNS = "token_id, username, name, created_at, expires_at, last_used_at"


@dataclass(frozen=True)
class Token:
    """An API token, without its secret."""

    token_id: int
    username: str
    name: str
    created_at: datetime
    expires_at: datetime | None
    last_used_at: datetime | None


def fingerprint(secret: str) -> str:
    """A secret is 256 random bits, so a fast hash is enough."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def open_session(connection: Connection, username: str, idle: timedelta) -> str:
    """Return the secret for the browser to keep."""
    connection.execute(text("DELETE FROM sessions WHERE expires_at < now() - interval '7 days'"))
    secret = secrets.token_urlsafe(32)
    connection.execute(
        text("""
            INSERT INTO sessions (token_hash, username, expires_at)
            VALUES (:hash, :name, now() + :idle)
        """),
        {"hash": fingerprint(secret), "name": username, "idle": idle},
    )
    return secret


def close_sessions(connection: Connection, fingerprints: Collection[str]) -> None:
    query = text("DELETE FROM sessions WHERE token_hash = ANY(:hashes)")
    connection.execute(query, {"hashes": list(fingerprints)})


def note_use(connection: Connection, fingerprints: Collection[str], idle: timedelta) -> None:
    """Put off the end of these sessions, and note that these tokens were used."""
    values = {"hashes": list(fingerprints), "idle": idle}
    for change in (
        "sessions SET expires_at = now() + :idle",
        "api_tokens SET last_used_at = now()",
    ):
        connection.execute(text(f"UPDATE {change} WHERE token_hash = ANY(:hashes)"), values)


def valid_sessions(connection: Connection) -> dict[str, str]:
    """The user behind each fingerprint."""
    query = text("SELECT token_hash, username FROM sessions WHERE expires_at > now()")
    return {row.token_hash: row.username for row in connection.execute(query)}


def valid_tokens(connection: Connection) -> dict[str, tuple[str, float | None]]:
    """The user behind each fingerprint, and the Unix time at which it expires."""
    query = text("""
        SELECT token_hash, username, date_part('epoch', expires_at) FROM api_tokens
        WHERE expires_at IS NULL OR expires_at > now()
    """)
    return {found: (name, until) for found, name, until in connection.execute(query)}


def create_token(
    connection: Connection, username: str, name: str, days: int | None
) -> tuple[Token, str]:
    """A token with its user's role, and its secret, which cannot be shown again."""
    user = get_user(connection, username)
    if not (checked("the token's name", name, 100).strip() and name.isprintable()):
        raise InputError("a token needs a name, on one line, that says what it is for")
    if days is not None and not 1 <= days <= LONGEST_TOKEN_DAYS:
        raise InputError(f"a token lasts from 1 to {LONGEST_TOKEN_DAYS} days")
    secret = f"emuwatch_{secrets.token_urlsafe(32)}"
    row = connection.execute(
        text(f"""
            INSERT INTO api_tokens (token_hash, username, name, expires_at)
            VALUES (:hash, :user, :name, now() + make_interval(days => CAST(:days AS integer)))
            RETURNING {_TOKEN_COLUMNS}
        """),
        {"hash": fingerprint(secret), "user": user.username, "name": name.strip(), "days": days},
    ).one()
    return Token(*row), secret


def list_tokens(connection: Connection, username: str | None = None) -> list[Token]:
    query = text(f"""
        SELECT {_TOKEN_COLUMNS} FROM api_tokens
        WHERE username = coalesce(:user, username) ORDER BY token_id
    """)
    user = None if username is None else get_user(connection, username).username
    return [Token(*row) for row in connection.execute(query, {"user": user})]


def revoke_tokens(connection: Connection, username: str) -> list[Token]:
    query = text(f"DELETE FROM api_tokens WHERE username = :user RETURNING {_TOKEN_COLUMNS}")
    return [Token(*row) for row in connection.execute(query, {"user": username})]


def revoke_token(connection: Connection, token_id: int, username: str | None = None) -> Token:
    """Given a user, only a token of theirs."""
    query = text(f"""
        DELETE FROM api_tokens WHERE token_id = :id AND username = coalesce(:user, username)
        RETURNING {_TOKEN_COLUMNS}
    """)
    values = {"id": token_id if 0 < token_id < 2**63 else 0, "user": username}
    if (row := connection.execute(query, values).first()) is None:
        raise InputError(f"no token has the id {token_id}")
    return Token(*row)
