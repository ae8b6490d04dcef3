"""One record for each seizure, notes, pauses and standbys, and alarms that repeat."""

from pathlib import Path

from alembic import op
from sqlalchemy import text

from emuwatch.store.typed_text import searchable

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    connection = op.get_bind()
    for part in ("tables", "seizures", "views"):
        script = Path(__file__).with_name(f"r0002_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
    # Searches now ignore apostrophes and hyphens, so the stored names must too.
    for admission, words in connection.execute(text("SELECT admission, searchable FROM patients")):
        if (plainer := searchable(words)) != words:
            connection.execute(
                text("UPDATE patients SET searchable = :plainer WHERE admission = :admission"),
                {"plainer": plainer, "admission": admission},
            )
