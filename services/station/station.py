"""The parts of one station worker, and the upkeep that ties them to the database."""

import asyncio
import contextlib
import logging
import tempfile
from pathlib import Path

from sqlalchemy import Connection, text

from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.store.queries.patients import Patient
from emuwatch.store.queries.site import describe_ward

from .access.directory import Directory, Known
from .access.trail import Trail
from .database import Database
from .live.command_sender import CommandSender
from .live.frames import Frames
from .live.subscription import Subscription
from .live.ward_state import WardState
from .options import Options
from .uploads import Uploads

log = logging.getLogger(__name__)

_UPKEEP_S = 2.0
_LEAST_UPKEEP_S = 0.05


class Station:
    """What the station's routes share: the ward's state, the database and the users."""

    def __init__(self, settings: Settings, options: Options, config: WardConfig) -> None:
        self.options = options
        self.config = config
        """Replaced when the ward file changes, so keep nothing that is taken from it."""
        _prepare(options.state)
        self.uploads = Uploads(options.state)
        self.ward_state = WardState()
        self.command_sender = CommandSender(settings, self.ward_state)
        self.subscription = Subscription(settings, self.ward_state, self.command_sender.hear)
        self.database_url = settings.require("database_url")
        self.database = Database(self.database_url)
        self.frames = Frames(self.ward_state, lambda: self.database.up)
        self.directory = Directory(options.state, options.idle)
        self.trail = Trail(options.state)
        self.signing_in = asyncio.Lock()
        """One password is hashed at a time, so a flood of them cannot starve the screens."""
        self.exporting = asyncio.Lock()
        """Likewise one export at a time."""
        self._has_ward_file = settings.config_path is not None
        self._described: WardConfig | None = None
        """What the database was last told of the ward."""
        self._wanted = asyncio.Event()
        self._next_round = asyncio.Event()

    def adopt(self, config: WardConfig) -> None:
        self.config = config

    async def keep_up(self) -> None:
        try:
            while True:
                this_round, self._next_round = self._next_round, asyncio.Event()
                self._wanted.clear()
                await self._round()
                this_round.set()
                await asyncio.sleep(_LEAST_UPKEEP_S)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_UPKEEP_S):
                        await self._wanted.wait()
        finally:
            await self.command_sender.close()

    async def refresh(self) -> None:
        """Wait, though not through an outage, until what the database now holds has been read."""
        if self.database.up:
            self._wanted.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(3):
                    await self._next_round.wait()

    async def _round(self) -> None:
        admissions, config = self.ward_state.admissions(), self.config

        def exchange(connection: Connection) -> tuple[list[Path], Known, dict[str, Patient]]:
            if self._has_ward_file and config is not self._described:
                try:
                    describe_ward(connection, config)
                except InputError as error:
                    log.warning("%s", error)
            query = (
                "SELECT admission, name, record_number FROM patients WHERE admission = ANY(:ids)"
            )
            rows = connection.execute(text(query), {"ids": admissions})
            patients = {admission: Patient(*identity) for admission, *identity in rows}
            return self.trail.store(connection), self.directory.read(connection), patients

        if (result := await self.database.upkeep(exchange)) is not None:
            stored, known, self.ward_state.patients = result
            self._described = config
            self.trail.forget(stored)
            self.directory.adopt(known)


def _prepare(state: Path) -> None:
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=state).close()
    except OSError as error:
        raise InputError(
            f"cannot write to {state}: {error.strerror}; "
            "set EMUWATCH_STATION_STATE to a folder that the station may use"
        ) from None
