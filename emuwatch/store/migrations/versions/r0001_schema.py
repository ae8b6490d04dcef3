"""The first schema."""

from pathlib import Path

from alembic import op
from sqlalchemy import text

revision = "0001"
down_revision = None

# The setting exists only where the library is loaded. The Apache-licensed build has neither
# compression nor continuous aggregates, and is treated as plain PostgreSQL.
_HAS_TIMESCALE = """
    SELECT current_setting('timescaledb.license', true) = 'timescale'
    FROM pg_extension WHERE extname = 'timescaledb'
"""
_TRY_TIMESCALE = """
    DO $$ BEGIN
        IF EXISTS (SELECT FROM pg_settings WHERE name = 'timescaledb.disable_load') THEN
            CREATE EXTENSION IF NOT EXISTS timescaledb;
        END IF;
    END $$
"""


def upgrade() -> None:
    connection = op.get_bind()
    connection.execute(text(_TRY_TIMESCALE))
    minutes = "timescale" if connection.scalar(text(_HAS_TIMESCALE)) else "plain"
    for part in ("signals", "ward", "access", minutes, "views"):
        script = Path(__file__).with_name(f"r0001_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
