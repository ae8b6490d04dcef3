"""The /healthz, /readyz and /metrics endpoints of a service."""

import threading
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import prometheus_client

from emuwatch.config.settings import Settings, split_address
from emuwatch.errors import InputError

Check = Callable[[], str | None]
"""Returns what is wrong, or None. Called from another thread."""

WORKING = prometheus_client.Gauge("emuwatch_working", "Whether /healthz and /readyz both pass")


def serve_probes(settings: Settings, *, alive: Check, ready: Check) -> ThreadingHTTPServer | None:
    """Serve them from a thread of their own, if `EMUWATCH_HEALTH` says where.

    `alive` fails when a restart would help. `ready` fails until the service is doing its job.
    """
    if settings.health is None:
        return None
    checks = {"/healthz": alive, "/readyz": ready}
    WORKING.set_function(lambda: alive() is None and ready() is None)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            if self.path == "/metrics":
                metrics = prometheus_client.generate_latest()
                self._answer(HTTPStatus.OK, metrics, "text/plain; version=0.0.4")
            elif self.path not in checks:
                self._answer(HTTPStatus.NOT_FOUND, b"try /healthz, /readyz or /metrics\n")
            elif (problem := checks[self.path]()) is None:
                self._answer(HTTPStatus.OK, b"ok\n")
            else:
                self._answer(HTTPStatus.SERVICE_UNAVAILABLE, f"{problem}\n".encode())

        def _answer(self, status: HTTPStatus, body: bytes, kind: str = "text/plain") -> None:
            self.send_response(status)
            self.send_header("Content-Type", f"{kind}; charset=utf-8")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: object) -> None:
            """Probes come every few seconds and are not worth a line each."""

    try:
        server = ThreadingHTTPServer(split_address(settings.health), Handler)
    except (OSError, OverflowError) as error:
        raise InputError(f"EMUWATCH_HEALTH: cannot listen on {settings.health}: {error}") from None
    threading.Thread(target=server.serve_forever, name="probes", daemon=True).start()
    return server
