"""Restoring a release's database, and reading it as plain data."""

import dataclasses
import uuid
from contextlib import contextmanager
from datetime import UTC, datetime
from urllib.parse import urlsplit

import psycopg

from emuwatch.store.migrate import check_schema, upgrade


@contextmanager
def migrated(database_server, dump):
    """The URL of the restored dump under today's schema, which lasts for the block."""
    name = f"test_{uuid.uuid4().hex[:12]}"
    url = urlsplit(database_server)._replace(path=f"/{name}").geturl()
    with psycopg.connect(database_server, autocommit=True) as server:
        server.execute(f"CREATE DATABASE {name}")
        try:
            with psycopg.connect(url, client_encoding="UTF8") as target:
                target.execute(dump)
            upgrade(url)
            check_schema(url)
            yield url
        finally:
            server.execute(f"DROP DATABASE {name} WITH (FORCE)")


def plain(value):
    """As `database.json.gz` has it: times in UTC, and numbers to four places."""
    if dataclasses.is_dataclass(value):
        value = dataclasses.asdict(value)
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat()
    return round(value, 4) if isinstance(value, float) else value
