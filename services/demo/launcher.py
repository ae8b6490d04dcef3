"""A whole ward on this machine: a broker, a database, and each service in its own process."""

import os
import sys
import urllib.request
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol, Self

from emuwatch.config.settings import Settings, variable

from ..operations import migrate
from .embedded import EmbeddedBroker, EmbeddedDatabase
from .processes import LOOPBACK, Child, free_port

AGENTS = ("rpeak", "features", "predictor", "alerts")
_SETTINGS = tuple(map(variable, Settings.__struct_fields__))
"""Not inherited. Any other variable may be a secret that the ward file names."""
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Broker(Protocol):
    address: str
    child: Child

    def start(self) -> None: ...

    def stop(self) -> None: ...


class Service(Child):
    """One worker, started as `emuwatch run` starts it on a ward."""

    def __init__(self, service: str, name: str, folder: Path, variables: Mapping[str, str]) -> None:
        self.health = f"{LOOPBACK}:{free_port()}"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_SETTINGS)}
        super().__init__(
            name,
            [sys.executable, "-P", "-m", "emuwatch", "run", service],
            folder / "logs" / f"{name}.log",
            environment={**inherited, **variables, variable("health"): self.health},
        )

    def probe(self, path: str) -> str | None:
        """What it serves at a path such as /metrics, or None if that fails."""
        try:
            with _DIRECT.open(f"http://{self.health}{path}", timeout=5) as response:
                return str(response.read().decode())
        except OSError as error:
            if hasattr(error, "close"):
                error.close()
            return None

    def wait_ready(self) -> None:
        self.wait_until(lambda: self.probe("/readyz") is not None, timeout_s=180)


class LocalWard:
    """Entering starts the broker and the database. Leaving stops whatever is still running.

    `config` is the ward file, or its text; `settings` are further fields of `Settings`.
    """

    def __init__(
        self, folder: Path, config: str | Path, *, broker: Broker | None = None, **settings: object
    ) -> None:
        self.folder = folder = folder.resolve()
        self.broker: Broker = broker or EmbeddedBroker(folder)
        self.database = EmbeddedDatabase(folder)
        if isinstance(config, str):
            (folder / "ward.toml").write_text(config, encoding="utf-8")
            config = folder / "ward.toml"
        values = {
            "kafka": self.broker.address,
            "database_url": self.database.url(),
            "config": config.absolute(),
            "spool": folder / "spool",
            "station": f"{LOOPBACK}:{free_port()}",
            "partitions": 2,
            **settings,
        }
        self.variables = {variable(name): str(value) for name, value in values.items()}
        """The environment that points an `emuwatch` command at this ward."""
        self.settings = Settings.from_environment(self.variables)
        self.services: dict[str, Service] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            for server in (self.broker, self.database):
                server.start()
                cleanup.callback(server.stop)
            cleanup.callback(self.stop_services)
            migrate.run(self.settings)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(self, *services: str, wait: bool = True) -> list[Service]:
        """Start a worker of each. A second worker of rpeak is called `rpeak-2`, and so on."""
        started = []
        for service in services:
            count = sum(name.partition("-")[0] == service for name in self.services)
            name = f"{service}-{count + 1}" if count else service
            worker = self.services[name] = Service(service, name, self.folder, self.variables)
            worker.start()
            started.append(worker)
        for worker in started if wait else ():
            worker.wait_ready()
        return started

    def start_all(self, *extra: str) -> None:
        """Start the pipeline and any `extra` services, and ingest once they are all ready."""
        self.start(*AGENTS, "recorder", *extra)
        self.start("ingest")

    def check(self) -> None:
        """Raise if any process has stopped."""
        for child in (self.broker.child, self.database.child, *self.services.values()):
            if not child.running:
                raise child.failure(f"stopped with exit code {child.exit_code}")

    def stop_services(self) -> None:
        """Alerts goes first, so that it does not page about the others going."""
        _stop(w for name, w in self.services.items() if name.startswith("alerts"))
        _stop(self.services.values())


def _stop(workers: Iterable[Service]) -> None:
    running = [worker for worker in workers if worker.running]
    for worker in running:
        worker.ask_to_stop()
    for worker in running:
        worker.wait_for_stop()
