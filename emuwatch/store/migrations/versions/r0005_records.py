"""A stored record of each seizure and of what it did, medication, imports and erasure."""

from pathlib import Path

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    connection = op.get_bind()
    for part in sorted(Path(__file__).parent.glob("r0005_*.sql")):
        connection.exec_driver_sql(part.read_text(encoding="utf-8").replace("%", "%%"))
