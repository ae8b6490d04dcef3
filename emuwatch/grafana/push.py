"""Putting the dashboards into a running Grafana through its HTTP API."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from grafana_client import GrafanaApi
from grafana_client.client import GrafanaException

from emuwatch.errors import InputError
from emuwatch.grafana.dashboards import FOLDER, dashboards
from emuwatch.grafana.panels import SOURCE_TYPE, SOURCE_UID

_SSL_MODES = ("disable", "require", "verify-ca", "verify-full")
_TIMEOUT_S = 30
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")
_ADVICE = {
    401: "check EMUWATCH_GRAFANA_TOKEN",
    403: "the service account needs the Editor role, or Admin to set up the data source",
    404: "check the address",
}


def data_source(
    database: str, role: str, password: str, sslmode: str, ca: Path | None = None
) -> dict[str, Any]:
    """The body of a request for the data source. `database` is HOST:PORT/NAME."""
    if not (parts := re.fullmatch(r"([^\s/@]+:\d{1,5})/([^/?]+)", database)):
        raise InputError("--database must be HOST:PORT/NAME, such as db.example.org:5432/emuwatch")
    if sslmode not in _SSL_MODES:
        raise InputError(f"--sslmode is {sslmode!r}; choose from {', '.join(_SSL_MODES)}")
    source: dict[str, Any] = {
        "name": "emuwatch",
        "uid": SOURCE_UID,
        "type": SOURCE_TYPE,
        "access": "proxy",
        "url": parts[1],
        "user": role,
        "jsonData": {
            "database": parts[2],
            "sslmode": sslmode,
            "postgresVersion": 1500,
            "timescaledb": False,
            "maxOpenConns": 10,
        },
        "secureJsonData": {"password": password},
    }
    if ca is not None:
        if not sslmode.startswith("verify"):
            raise InputError("--database-ca needs --sslmode verify-ca or verify-full")
        source["jsonData"]["tlsConfigurationMethod"] = "file-content"
        source["secureJsonData"]["tlsCACert"] = _certificates(ca)
    return source


def _certificates(path: Path) -> str:
    """Only these are sent, since the file may hold a key as well."""
    try:
        found = _CERTIFICATE.findall(path.read_text("latin-1"))
    except OSError as error:
        raise InputError(f"--database-ca: cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(f"--database-ca: {path} holds no PEM certificate")
    return "\n".join(found) + "\n"


def push_dashboards(
    url: str,
    token: str,
    source: dict[str, Any] | None = None,
    ca: Path | None = None,
    beds: int | None = None,
) -> Iterator[str]:
    """Create or replace each thing, and yield a line about it."""
    grafana, site = _connect(url, token, ca)
    try:
        health = grafana.client.GET("/health")
        if not isinstance(health, dict) or "database" not in health:
            raise InputError(f"{url} does not answer as Grafana does; check the address")
        known = _found(grafana.datasource.get_datasource_by_uid, SOURCE_UID)
        if source is not None:
            if isinstance(known, dict) and known.get("readOnly"):
                raise InputError(
                    f"Grafana's data source {SOURCE_UID} is provisioned from a file, so change it "
                    "there, and push without --database"
                )
            if known is not None:
                grafana.datasource.update_datasource_by_uid(SOURCE_UID, source)
            else:
                grafana.datasource.create_datasource(source)
            grafana.datasource.health(SOURCE_UID)
            yield f"Grafana reaches the database at {source['url']}."
        elif known is None:
            raise InputError(f"Grafana has no data source {SOURCE_UID}; add --database to make it")
        # To anyone but an admin, a folder that does not exist is forbidden rather than not found.
        if _found(grafana.folder.get_folder, FOLDER, absent=(403, 404)) is None:
            grafana.folder.create_folder(FOLDER, uid=FOLDER)
        for dashboard in dashboards(beds):
            body = {"dashboard": dashboard, "folderUid": FOLDER, "overwrite": True}
            saved = grafana.dashboard.update_dashboard(body)
            if not isinstance(saved, dict) or "url" not in saved:
                raise InputError(f"Grafana at {url} did not confirm {dashboard['title']}")
            yield f"{dashboard['title']}: {site}{saved['url']}"
    except GrafanaException as error:
        said = error.response.get("message") if isinstance(error.response, dict) else None
        advice = f"; {_ADVICE[error.status_code]}" if error.status_code in _ADVICE else ""
        cause = said or (f"HTTP {error.status_code}" if error.status_code else error.message)
        raise InputError(f"Grafana at {url}: {cause}{advice}") from None
    except OSError as error:  # which every error of the HTTP library is
        raise InputError(f"Grafana at {url} does not answer: {error}") from None
    finally:
        grafana.client.s.close()


def _connect(url: str, token: str, ca: Path | None) -> tuple[Any, str]:
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host or parts.scheme not in ("http", "https") or "@" in parts.netloc:
        raise InputError("Grafana's address must be http(s)://HOST[:PORT][/PATH], with no password")
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError("EMUWATCH_GRAFANA_TOKEN holds a space or a character that no token has")
    if ca is not None and not ca.is_file():
        raise InputError(f"--ca names {ca}, which is not a file")
    grafana = GrafanaApi(
        token,
        protocol=parts.scheme,
        host=f"[{host}]" if ":" in host else host,
        port=port,
        url_path_prefix=f"{parts.path.rstrip('/')}/".lstrip("/"),
        verify=True if ca is None else str(ca),
        timeout=_TIMEOUT_S,
    )
    return grafana, f"{parts.scheme}://{parts.netloc}"


def _found(get: Callable[[str], object], uid: str, absent: tuple[int, ...] = (404,)) -> object:
    try:
        return get(uid)
    except GrafanaException as error:
        if error.status_code not in absent:
            raise
        return None
