"""The audit trail. An entry goes to disk before its answer leaves, and then to the database.

An entry is a file of its own, so workers can share the folder and finish a dead one's work.
"""

import logging
import time
import uuid
from itertools import islice
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct
from prometheus_client import Gauge
from sqlalchemy import Connection

from emuwatch.store.access.audit import AuditEntry, record

log = logging.getLogger(__name__)

WAITING = Gauge("emuwatch_station_audit_waiting", "Audit entries that are not yet in the database")

_BATCH = 500
_REPEAT_S = 3600.0


class _Spooled(Struct):
    version: Literal[1]
    entry: AuditEntry


class Trail:
    """Keeps audit entries on disk until the database has them."""

    def __init__(self, state: Path) -> None:
        self._folder = state / "audit"
        self._folder.mkdir(exist_ok=True)
        self._unsaved: dict[Path, AuditEntry] = {}
        """What the disk refused."""
        self._said: dict[bytes, float] = {}
        WAITING.set_function(lambda: len(self._unsaved) + len(list(self._folder.glob("*.json"))))

    def add(self, entry: AuditEntry) -> None:
        file = self._folder / f"{uuid.uuid4().hex}.json"
        try:
            draft = file.with_suffix(".draft")
            draft.write_bytes(msgspec.json.encode(_Spooled(1, entry)))
            draft.replace(file)
        except (OSError, UnicodeError) as error:
            log.error("an audit entry is held only in memory: %s", error)
            self._unsaved[file] = entry

    def add_once(self, entry: AuditEntry) -> None:
        """For what a screen asks again and again: once an hour, and whenever it differs."""
        key, now = ascii(vars(entry) | {"time": None}).encode(), time.monotonic()
        if key not in self._said or now - self._said[key] > _REPEAT_S:
            said = self._said.copy()
            self._said = {k: at for k, at in said.items() if now - at <= _REPEAT_S} | {key: now}
            self.add(entry)

    def store(self, connection: Connection) -> list[Path]:
        """Write what is waiting. Pass the result to `forget` once the transaction has committed."""
        waiting = self._unsaved.copy()
        for file in islice(self._folder.glob("*.json"), _BATCH):
            try:
                waiting[file] = msgspec.json.decode(file.read_bytes(), type=_Spooled).entry
            except OSError:
                continue  # another worker has just stored it
            except msgspec.MsgspecError as error:
                log.error("set aside the unreadable audit entry %s: %s", file, error)
                file.replace(file.with_suffix(".unreadable"))
        record(connection, list(waiting.values()))
        return list(waiting)

    def forget(self, stored: list[Path]) -> None:
        for file in stored:
            if self._unsaved.pop(file, None) is None:
                file.unlink(missing_ok=True)
