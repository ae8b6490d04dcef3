"""`emuwatch demo --config`: a real ward file, checked before anything is started."""

from pathlib import Path
from urllib.parse import urlsplit

from emuwatch.config.secrets import reveal
from emuwatch.config.sources import ReplaySource, SimulatedSource
from emuwatch.config.ward_file import WardConfig, load_ward
from emuwatch.errors import InputError
from emuwatch.recordings.reader import open_ecg

from ..alerts.routes import open_routes
from ..ingest.ward_watch import sources_of
from .processes import LOOPBACK


def check_ward(path: Path, *, must_end: bool) -> WardConfig:
    """Refuse what would stop a service, or leave a replay with nothing to play."""
    ward = load_ward(path)
    try:
        ward.check_models()
        open_routes(ward)
        reveal(ward.watchdogs.heartbeat_url or "", "watchdogs.heartbeat_url")
        for source in sources_of(ward, path.absolute().parent).values():
            if isinstance(source, ReplaySource):
                open_ecg(
                    source.path,
                    channel=source.channel,
                    sampling_frequency=source.sampling_frequency,
                    unit=source.unit,
                    zone=ward.stated_zone,
                )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if must_end and not (ward.beds and all(_ends(bed.source) for bed in ward.beds.values())):
        raise InputError(
            f"--exit-when-done needs every bed in {path} to be a replay, "
            "or simulated with a duration_s"
        )
    return ward


def _ends(source: object) -> bool:
    if isinstance(source, SimulatedSource):
        return source.duration_s is not None
    return isinstance(source, ReplaySource)


def linked_station(ward: WardConfig) -> str | None:
    """Where the demo's station must listen for the links in pages to work, if it can."""
    if ward.escalation.link is None:
        return None
    url = urlsplit(ward.escalation.link.station)
    is_here = url.scheme == "http" and url.hostname in (LOOPBACK, "localhost")
    return f"{LOOPBACK}:{url.port}" if is_here and url.port else None
