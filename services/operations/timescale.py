"""The oldest TimescaleDB that keeps every row."""

import re

from sqlalchemy import text

from emuwatch.errors import InputError
from emuwatch.store.database import transaction

OLDEST = (2, 18, 1)
"""Before it, an insert into a compressed chunk could drop the rows that followed a conflict."""


def check_timescale(database_url: str) -> None:
    with transaction(database_url) as connection:
        query = "SELECT extversion FROM pg_extension WHERE extname = 'timescaledb'"
        check_version(connection.scalar(text(query)))


def check_version(version: str | None) -> None:
    """None stands for plain PostgreSQL."""
    if version is not None and tuple(map(int, re.findall(r"\d+", version)[:3])) < OLDEST:
        raise InputError(
            f"TimescaleDB {version} can lose rows; install {'.'.join(map(str, OLDEST))} or later "
            "and run `ALTER EXTENSION timescaledb UPDATE`"
        )
