"""Pages, declines, drills, shadow mode and who answers for each bed."""

from pathlib import Path

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    connection = op.get_bind()
    for part in ("tables", "views", "ward"):
        script = Path(__file__).with_name(f"r0006_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
