"""A stored record of each seizure and of what it did, medication, imports and erasure."""

from pathlib import Path

from alembic import op
from sqlalchemy import Connection, text

from emuwatch.store.typed_text import searchable

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    connection = op.get_bind()
    for part in sorted(Path(__file__).parent.glob("r0005_*.sql")):
        connection.exec_driver_sql(part.read_text(encoding="utf-8").replace("%", "%%"))
    _respell_patients(connection)


def _respell_patients(connection: Connection) -> None:
    """Search now takes ø for o, and the like."""
    for admission, words in connection.execute(text("SELECT admission, searchable FROM patients")):
        if (plainer := searchable(words)) != words:
            connection.execute(
                text("UPDATE patients SET searchable = :plainer WHERE admission = :admission"),
                {"plainer": plainer, "admission": admission},
            )
