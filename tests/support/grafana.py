"""What Grafana does with a query, and the part of its HTTP API that `push` uses.

Written from Grafana's documentation and the source of its PostgreSQL data source.
"""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import quote

from psycopg.rows import dict_row


def expand(sql, start, end, interval_s, variables):
    """Variables in the browser first, then macros on the server, which look inside quotes too."""
    sql = re.sub(r"\$\{(\w+):percentencode\}", lambda m: quote(variables[m[1]], safe=""), sql)
    sql = sql.replace("$__interval_ms", str(interval_s * 1000))
    sql = sql.replace("$__interval", f"{interval_s}s")
    first, last = (f"'{time:%Y-%m-%dT%H:%M:%S.%fZ}'" for time in (start, end))

    def group(column, interval, _fill):
        return f'floor(extract(epoch from {column})/{interval[:-1]})*{interval[:-1]} AS "time"'

    macros = {
        "__timeFrom": lambda _: first,
        "__timeTo": lambda _: last,
        "__timeFilter": lambda column: f"{column} BETWEEN {first} AND {last}",
        "__timeGroupAlias": group,
    }
    sql = re.sub(r"\$(\w+)\(([^)]*)\)", lambda m: macros[m[1]](*re.split(r", *", m[2])), sql)
    assert "$" not in sql, "a variable in another format, or an unknown macro"
    return sql


def send(connection, sql):
    """All its statements in one message. The cursor is at the one that gives rows."""
    cursor = connection.cursor(row_factory=dict_row).execute(sql, prepare=False)
    while cursor.description is None:
        assert cursor.nextset()
    return cursor


class Grafana:
    """Served under /grafana, as behind a proxy."""

    def __init__(self):
        self.roles = {"Bearer admin-token": "Admin", "Bearer viewer-token": "Viewer"}
        self.sources, self.folders, self.dashboards = {}, {}, {}
        self.database_problem = None

    def answer(self, method, path, authorization, body):
        if not path.startswith("/grafana/api/"):
            return 404, {"message": "Not found"}
        route = path.removeprefix("/grafana/api/").split("/")
        if route == ["health"]:
            return 200, {"commit": "0", "database": "ok", "version": "12.0.0"}
        if authorization not in self.roles:
            return 401, {"message": "Invalid API key"}
        if method != "GET" and self.roles[authorization] == "Viewer":
            return 403, {"message": "You'll need additional permissions to perform this action."}
        match method, *route:
            case "GET", "datasources", "uid", uid if uid in self.sources:
                return 200, self.sources[uid]
            case "GET", "datasources", "uid", uid, "health" if uid in self.sources:
                if self.database_problem:
                    return 400, {"status": "ERROR", "message": self.database_problem}
                return 200, {"status": "OK", "message": "Database Connection OK"}
            case "PUT", "datasources", "uid", uid if uid in self.sources:
                self.sources[uid] = body
                return 200, {"message": "Datasource updated"}
            case "GET", "folders", uid if uid in self.folders:
                return 200, self.folders[uid]
            case "POST", "datasources" | "folders" as kind:
                known = self.folders if kind == "folders" else self.sources
                if body["uid"] in known:
                    return 409, {"message": "already exists"}
                known[body["uid"]] = body
                return 200, {"uid": body["uid"]}
            case "POST", "dashboards", "db":
                return self._save(body)
        return 404, {"message": "Not found"}

    def _save(self, body):
        uid = body["dashboard"]["uid"]
        if body["folderUid"] not in self.folders or len(uid) > 40:
            return 400, {"message": "folder not found, or uid too long"}
        if uid in self.dashboards and not body.get("overwrite"):
            return 412, {"message": "changed by someone else", "status": "version-mismatch"}
        self.dashboards[uid] = body["dashboard"]
        return 200, {"uid": uid, "url": f"/grafana/d/{uid}/slug", "status": "success"}


@contextmanager
def serving(grafana):
    """Its address on loopback."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"] or 0)) or "null")
            asked = (self.command, self.path, self.headers["Authorization"], body)
            status, answer = grafana.answer(*asked)
            self.send_response(status)
            self.send_header("Content-Type", "application/json")
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

        do_POST = do_PUT = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/grafana"
        server.shutdown()
