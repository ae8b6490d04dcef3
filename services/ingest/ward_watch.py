"""What ingest takes from the ward file."""

import logging
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from emuwatch.config.sources import (
    GrowingEdfSource,
    LiveSource,
    MicromedSource,
    ReplaySource,
    Source,
)
from emuwatch.config.ward_file import Markers, WardConfig
from emuwatch.errors import InputError

from ..runtime.process.ward_watch import WardWatch

log = logging.getLogger(__name__)


class Plan(NamedTuple):
    sources: dict[str, Source]
    zone: ZoneInfo
    markers: Markers


class PlanWatch(WardWatch):
    plan: Plan

    def __init__(self, path: Path | None) -> None:
        self._folder = (path or Path()).absolute().parent
        super().__init__(path, self._make_plan)

    def _make_plan(self, ward: WardConfig) -> None:
        if not (sources := sources_of(ward, self._folder)):
            log.warning("no bed in the ward configuration (EMUWATCH_CONFIG) has a source")
        self.plan = Plan(sources, ZoneInfo(ward.timezone), ward.markers)


def sources_of(ward: WardConfig, folder: Path) -> dict[str, Source]:
    """Each bed's source, with its path taken from `folder`."""
    sources: dict[str, Source] = {}
    bed_at: dict[str, str] = {}
    on_port: dict[tuple[int, int], tuple[str, bool]] = {}
    for bed, config in ward.beds.items():
        if (source := config.source) is None:
            continue
        if isinstance(source, ReplaySource | GrowingEdfSource):
            source = source.model_copy(update={"path": folder / source.path.expanduser()})
        if isinstance(source, LiveSource) and (twin := bed_at.setdefault(source.place, bed)) != bed:
            raise InputError(f"beds {twin} and {bed} have the same source, so one is not watched")
        if isinstance(source, MicromedSource):
            listen, key = source.listen, (source.listen.version, source.port)
            first, is_any = on_port.setdefault(key, (bed, listen.is_unspecified))
            if is_any != listen.is_unspecified:
                raise InputError(
                    f"beds {first} and {bed} share port {source.port}, and only one listens on "
                    "every address, so one is not watched; give both the same `listen`"
                )
        sources[bed] = source
    return sources
