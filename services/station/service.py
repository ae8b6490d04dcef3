"""Kafka and the database in; screens and the HTTP API out."""

import asyncio
import contextlib
import logging
import socket
import sys
import time
from collections.abc import Iterator
from ipaddress import ip_address

import uvicorn

from emuwatch.config.settings import Settings, split_address
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError

from ..runtime.agents.link import HEARTBEAT_S, Link
from ..runtime.process.lifetime import begin, run_until_stopped
from ..runtime.process.probes import serve_probes
from ..runtime.process.ward_watch import WardWatch
from .app import create_app
from .options import Options
from .station import Station

log = logging.getLogger(__name__)

_STUCK_S = 20.0
_CATCHING_UP_S = 20.0


class WebServer(uvicorn.Server):
    def __init__(self, station: Station, settings: Settings) -> None:
        options = station.options
        config = uvicorn.Config(
            create_app(station),
            log_config=None,
            access_log=False,  # a search's address may hold a patient's name
            proxy_headers=False,
            server_header=False,
            lifespan="off",
            ws="none",
            timeout_keep_alive=75,
            timeout_graceful_shutdown=2,
            ssl_certfile=options.certificate,
            ssl_keyfile=options.key,
        )
        try:
            config.load()
        except OSError as error:
            raise InputError(
                f"EMUWATCH_STATION_CERTIFICATE: cannot load {options.certificate} "
                f"with its key: {error}"
            ) from None
        super().__init__(config)
        self._station = station
        self._listener = _listen(settings.station)
        self._began_at = self._ticked_at = time.monotonic()
        exposed = not ip_address(self._listener.getsockname()[0]).is_loopback
        if exposed and not (options.certificate or options.proxies):
            log.warning(
                "there is no TLS: passwords and patient data cross the network in the clear"
            )

    @contextlib.contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # they are the process's to handle

    async def on_tick(self, counter: int) -> bool:
        self._ticked_at = time.monotonic()
        return await super().on_tick(counter)

    async def run_until_cancelled(self) -> None:
        serving = asyncio.ensure_future(self.serve([self._listener]))
        try:
            await asyncio.shield(serving)
        finally:
            self.should_exit = True
            await serving

    def alive(self) -> str | None:
        return "the web server is stuck" if time.monotonic() - self._ticked_at > _STUCK_S else None

    def ready(self) -> str | None:
        """Stays ready through an outage, when the screens most need to be told."""
        waited = time.monotonic() - self._began_at > _CATCHING_UP_S
        if not (self.started and (self._station.subscription.caught_up or waited)):
            return "starting"
        return self.alive()


def _listen(address: str) -> socket.socket:
    host, port = split_address(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise InputError(f"EMUWATCH_STATION: cannot listen on {address}: {error}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


async def _follow_ward_file(settings: Settings, watch: WardWatch) -> None:
    """Its heartbeats say which version it holds, and raise the alarm if it refuses one."""
    link = Link("station", settings)

    async def report() -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            link.send_heartbeat()

    await asyncio.gather(link.outbox.run(), link.follow(watch), report())


def run() -> None:
    settings = begin("station")
    sys.setswitchinterval(0.001)  # so that a thread busy with an export holds up no frame
    station = Station(settings, Options.from_environment(settings), WardConfig())
    watch = WardWatch(settings.config_path, station.adopt)
    server = WebServer(station, settings)
    serve_probes(settings, alive=server.alive, ready=server.ready)

    async def serve() -> None:
        with contextlib.closing(station.database):  # before the loop waits for its threads
            await run_until_stopped(
                station.keep_up(),
                station.subscription.run(),
                _follow_ward_file(settings, watch),
                server.run_until_cancelled(),
            )

    asyncio.run(serve())
