"""A stand-in for a hospital's pager gateway: a webhook receiver on loopback."""

import json
import socket
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self

from .processes import LOOPBACK


class _Server(ThreadingHTTPServer):
    request_queue_size = socket.SOMAXCONN  # with the default, a sixth page at once waits 1 s


class LocalPager:
    def __init__(self) -> None:
        self.pages: list[dict[str, Any]] = []
        """Each page's JSON, with `received_at` added."""
        pages = self.pages

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                pages.append({**json.loads(body), "received_at": time.time()})
                self.send_response(HTTPStatus.NO_CONTENT)
                self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                """The demo shows each page itself."""

        self._server = _Server((LOOPBACK, 0), Handler)
        self.url = f"http://{LOOPBACK}:{self._server.server_port}/page"

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(0.1,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._server.shutdown()
        self._server.server_close()
