"""Breathing, oxygen and markers."""

from pathlib import Path

from alembic import op
from sqlalchemy import text

revision = "0007"
down_revision = "0006"

_TIMESCALE = text("SELECT relkind = 'v' FROM pg_class WHERE oid = 'quality_minutes'::regclass")


def upgrade() -> None:
    connection = op.get_bind()
    minutes = "timescale" if connection.scalar(_TIMESCALE) else "plain"
    for part in ("tables", minutes, "views", "seizures"):
        script = Path(__file__).with_name(f"r0007_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
