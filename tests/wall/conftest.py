"""A ward that keeps its database fresh, and a browser that draws the shipped dashboards from it."""

import json
import os
import shutil
import threading
from datetime import UTC, datetime
from decimal import Decimal
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import psycopg
import pytest
from playwright.sync_api import expect, sync_playwright

from emuwatch.store.access.reader_role import set_reader_role
from tests.support.database import connect_as, database, engine, new_role
from tests.support.grafana import expand, send

__all__ = ["database", "engine"]

ROOT = Path(__file__).parents[2]
BUILT = ROOT / ".cache" / "wall" / "built"
_PASSWORD = "a test password"
_PAGE = b"""<!doctype html><meta charset=utf-8><base href=/><link rel=stylesheet href=/page.css>
<body style=margin:0><main></main><script src=/page.js></script>"""
_TYPES = {"timestamptz": "time", "text": "string"}


def _field(column, rows):
    def plain(value):
        if isinstance(value, datetime):
            return value.timestamp() * 1000
        return float(value) if isinstance(value, Decimal) else value

    values = [plain(row[column.name]) for row in rows]
    kind = _TYPES.get(column.type_display, "number")
    return {"name": column.name, "type": kind, "values": values}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        folder = self.server.provisioned if self.path.startswith("/dashboards/") else BUILT
        file = folder / self.path.partition("?")[0].lstrip("/")
        if self.path.startswith("/d/"):
            self.reply(_PAGE)
        elif file.is_file():
            self.reply(file.read_bytes())
        else:
            self.send_error(404)

    def do_POST(self):
        asked = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.answering.wait()
        span = (datetime.fromtimestamp(asked[end] / 1000, UTC) for end in ("from", "to"))
        try:
            with self.server.connect() as reader:
                cursor = send(reader, expand(asked["sql"], *span, 5, {}))
                rows = cursor.fetchall()
                answer = {"fields": [_field(column, rows) for column in cursor.description]}
        except psycopg.Error as error:
            answer = {"error": str(error)}
        self.reply(json.dumps(answer).encode())

    def reply(self, body):
        try:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)
        except ConnectionError:
            pass  # A refresh has cancelled it.

    def log_message(self, *_):
        pass


@pytest.fixture
def server(database, engine):
    """Stands where Grafana's server would. While `answering` is clear, queries get no reply."""
    with new_role(database) as role, ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as serving:
        with engine.begin() as connection:
            set_reader_role(connection, role, _PASSWORD)
        serving.url = f"http://127.0.0.1:{serving.server_port}"
        serving.provisioned = ROOT / "deploy" / "grafana"
        serving.connect = lambda: connect_as(database, role, _PASSWORD)
        serving.answering = threading.Event()
        serving.answering.set()
        threading.Thread(target=serving.serve_forever, args=(0.05,), daemon=True).start()
        yield serving
        serving.answering.set()
        serving.shutdown()


@pytest.fixture(scope="module")
def browser():
    assert (BUILT / "page.js").is_file(), "run `make test-wall`, which builds the page"
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "these tests need `chromium` on PATH"
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic"]
        launched = playwright.chromium.launch(executable_path=chromium, args=flags)
        yield launched
        launched.close()


@pytest.fixture
def page(browser, server):
    opened = browser.new_page(viewport={"width": 1920, "height": 1080}, base_url=server.url)
    errors = []
    opened.on("pageerror", lambda error: errors.append(error.stack))
    yield opened
    opened.close()
    assert errors == []


@pytest.fixture
def picture(page):
    """Saves the screen under a name, if EMUWATCH_PICTURES names a folder."""

    def save(name):
        if folder := os.environ.get("EMUWATCH_PICTURES"):
            page.screenshot(path=Path(folder) / f"{name}.png")

    return save
