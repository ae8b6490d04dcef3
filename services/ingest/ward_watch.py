"""Following the ward file, so that ingest need not restart when it changes."""

import logging
import time
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emuwatch.config.sources import GrowingEdfSource, LiveSource, ReplaySource, Source
from emuwatch.config.ward_file import WardConfig, load_ward
from emuwatch.errors import InputError

log = logging.getLogger(__name__)

_LOOK_S = 2.0


class Plan(NamedTuple):
    """All that ingest takes from the ward file."""

    sources: dict[str, Source]
    zone: ZoneInfo


class WardWatch:
    """A change counts once two looks agree on it, so a file that is being written does not."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._looked_at = time.monotonic()
        self._seen = self._loaded = self._read()
        self.plan = self._load()
        self.problem: str | None = None

    def look(self, now_s: float) -> None:
        if now_s - self._looked_at < _LOOK_S:
            return
        before, self._seen, self._looked_at = self._seen, self._read(), now_s
        if self._seen != before or self._seen == self._loaded:
            return
        self._loaded = self._seen
        try:
            self.plan, self.problem = self._load(), None
        except InputError as error:
            self.problem = f"it keeps to the last good one; {error}"
            log.error("the ward file: %s", self.problem)

    def _read(self) -> bytes | None:
        try:
            return self._path.read_bytes() if self._path else None
        except OSError:
            return None

    def _load(self) -> Plan:
        ward = load_ward(self._path)
        sources = sources_of(ward, (self._path or Path()).absolute().parent)
        if not sources:
            log.warning("no bed in the ward configuration (EMUWATCH_CONFIG) has a source")
        return Plan(sources, ZoneInfo(ward.timezone))


def sources_of(ward: WardConfig, folder: Path) -> dict[str, Source]:
    """Each bed's source, with its path taken from `folder`."""
    sources: dict[str, Source] = {}
    for bed, config in ward.beds.items():
        if (source := config.source) is None:
            continue
        if isinstance(source, ReplaySource | GrowingEdfSource):
            source = source.model_copy(update={"path": folder / source.path.expanduser()})
        twin = next((other for other in sources if sources[other] == source), None)
        if twin is not None and isinstance(source, LiveSource):
            raise InputError(f"beds {twin} and {bed} have the same source, so one is not watched")
        sources[bed] = source
    return sources
