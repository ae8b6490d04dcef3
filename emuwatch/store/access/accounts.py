"""The people who may use the station: their roles and their passwords."""

import secrets
import unicodedata
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.typed_text import checked

SHORTEST_PASSWORD = 12
LONGEST_PASSWORD = 1024
_FEWEST_DISTINCT = 5

_hasher = PasswordHasher()


class Role(StrEnum):
    """Each may do all that those before it may."""

    VIEWER = "viewer"
    NURSE = "nurse"
    CLINICIAN = "clinician"
    ADMIN = "admin"

    @property
    def rank(self) -> int:
        return list(Role).index(self)


@dataclass(frozen=True)
class User:
    """Somebody who can sign in."""

    username: str
    role: Role
    disabled: bool
    has_password: bool
    created_at: datetime


_SELECT = "SELECT username, role, disabled, password_hash IS NOT NULL, created_at FROM users"


def canonical(username: str) -> str:
    """A user name as it is stored, so that neither case nor padding makes a second person."""
    name = unicodedata.normalize("NFKC", username).strip().lower()
    if not (0 < len(name) <= 64 and name.isprintable()):
        raise InputError("a user name must be 1 to 64 printable characters")
    return name


def add_user(connection: Connection, username: str, role: Role, password: str | None) -> User:
    """With no password, the user comes only through single sign-on or by token."""
    name = canonical(username)
    added = connection.execute(
        text("""
            INSERT INTO users (username, role, password_hash) VALUES (:name, :role, :hash)
            ON CONFLICT DO NOTHING
        """),
        {"name": name, "role": role.value, "hash": _hash(name, password)},
    )
    if not added.rowcount:
        raise InputError(f"there is already a user called {name!r}")
    return get_user(connection, name)


def list_users(connection: Connection) -> list[User]:
    rows = connection.execute(text(f"{_SELECT} ORDER BY username"))
    return [User(name, Role(role), *rest) for name, role, *rest in rows]


def find_user(connection: Connection, username: str) -> User | None:
    query = text(f"{_SELECT} WHERE username = :name")
    row = connection.execute(query, {"name": canonical(username)}).first()
    return None if row is None else User(row[0], Role(row[1]), *row[2:])


def get_user(connection: Connection, username: str) -> User:
    if (user := find_user(connection, username)) is None:
        raise InputError(f"no user is called {username!r}")
    return user


def change_user(
    connection: Connection,
    username: str,
    *,
    role: Role | None = None,
    disabled: bool | None = None,
    password: str | None = None,
) -> User:
    """A new password, or disabling, also ends the user's sessions."""
    name = get_user(connection, username).username
    connection.execute(
        text("""
            UPDATE users SET role = coalesce(:role, role), disabled = coalesce(:disabled, disabled),
                password_hash = coalesce(:hash, password_hash)
            WHERE username = :name
        """),
        {
            "name": name,
            "role": role and role.value,
            "disabled": disabled,
            "hash": _hash(name, password),
        },
    )
    if disabled or password is not None:
        connection.execute(text("DELETE FROM sessions WHERE username = :name"), {"name": name})
    return get_user(connection, name)


def password_matches(connection: Connection, username: str, password: str) -> bool:
    """Takes as long for a user who does not exist, or is disabled, as for one who does."""
    name = canonical(username)
    query = text("SELECT password_hash FROM users WHERE username = :name AND NOT disabled")
    stored = connection.scalar(query, {"name": name})
    try:
        _hasher.verify(stored or _decoy(), _normal(password))
    except (VerificationError, InvalidHashError):
        return False
    if _hasher.check_needs_rehash(stored):
        update = text("UPDATE users SET password_hash = :hash WHERE username = :name")
        connection.execute(update, {"name": name, "hash": _hasher.hash(_normal(password))})
    return True


def _hash(name: str, password: str | None) -> str | None:
    if password is None:
        return None
    if len(password) < SHORTEST_PASSWORD:
        raise InputError(f"a password needs at least {SHORTEST_PASSWORD} characters")
    if len(set(password)) < _FEWEST_DISTINCT or password.lower() in name * 4:
        raise InputError("that password is too easy to guess; try a few unrelated words")
    return _hasher.hash(_normal(password))


def _normal(password: str) -> str:
    """Keyboards differ in how they spell an accented letter."""
    return unicodedata.normalize("NFKC", checked("the password", password, LONGEST_PASSWORD))


@cache
def _decoy() -> str:
    return _hasher.hash(secrets.token_hex())
