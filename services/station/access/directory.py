"""Every user, session and token, held in memory and on disk so that an outage signs nobody out."""

import logging
import os
import time
from datetime import timedelta
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct, field
from sqlalchemy import Connection

from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.accounts import Role

log = logging.getLogger(__name__)

_NOTE_USE_S = 30.0


class Known(Struct):
    """Holds fingerprints, and no password or secret."""

    version: Literal[1] = 1
    roles: dict[str, Role | None] = field(default_factory=dict)
    """None for a disabled user."""
    sessions: dict[str, str] = field(default_factory=dict)
    tokens: dict[str, tuple[str, float | None]] = field(default_factory=dict)
    closed: set[str] = field(default_factory=set)
    """Sessions that were signed out of, and that the database may still hold."""


class Directory:
    """A session that was valid when the database went away stays valid until it is back."""

    def __init__(self, state: Path, idle: timedelta) -> None:
        self._file = state / "directory.json"
        self._idle = idle
        self._used: set[str] = set()
        self._noted_at = time.monotonic()
        try:
            self.known = msgspec.json.decode(self._file.read_bytes(), type=Known)
            self.loaded = True
        except (OSError, msgspec.MsgspecError):
            self.known, self.loaded = Known(), False

    def session_user(self, secret: str) -> str | None:
        found = credentials.fingerprint(secret)
        if found in self.known.closed or found not in self.known.sessions:
            return None
        self._used.add(found)
        return self.known.sessions[found]

    def token_user(self, secret: str) -> str | None:
        found = credentials.fingerprint(secret)
        name, until = self.known.tokens.get(found, (None, None))
        if name is None or (until is not None and until < time.time()):
            return None
        self._used.add(found)
        return name

    def close_session(self, secret: str) -> None:
        self.known.closed.add(credentials.fingerprint(secret))
        self._save()

    def read(self, connection: Connection) -> Known:
        """Tell the database what it has missed, then read it. Runs beside the event loop."""
        if closed := self.known.closed.copy():
            credentials.close_sessions(connection, closed)
        if time.monotonic() - self._noted_at > _NOTE_USE_S:
            if used := self._used.copy():
                credentials.note_use(connection, used, self._idle)
            self._used.difference_update(used)
            self._noted_at = time.monotonic()
        users = accounts.list_users(connection)
        return Known(
            roles={user.username: None if user.disabled else user.role for user in users},
            sessions=credentials.valid_sessions(connection),
            tokens=credentials.valid_tokens(connection),
        )

    def adopt(self, known: Known) -> None:
        known.closed = self.known.closed & known.sessions.keys()
        changed, self.known, self.loaded = known != self.known, known, True
        if changed:
            self._save()

    def _save(self) -> None:
        draft = self._file.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(msgspec.json.encode(self.known))
            draft.replace(self._file)
        except OSError as error:
            log.warning("cannot save %s: %s", self._file, error.strerror)
