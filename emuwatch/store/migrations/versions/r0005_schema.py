"""A stored record of each seizure and of what it did, medication, imports and erasure."""

from pathlib import Path

from alembic import op
from sqlalchemy import Connection, text

from emuwatch.store.typed_text import searchable

revision = "0005"
down_revision = "0004"

_PARTS = (
    *("seizures", "marks", "medication", "people", "people_columns"),
    *("measures", "imports", "erasure", "ward"),
)


def upgrade() -> None:
    connection = op.get_bind()
    for part in _PARTS:
        script = Path(__file__).with_name(f"r0005_{part}.sql").read_text(encoding="utf-8")
        connection.exec_driver_sql(script.replace("%", "%%"))
    _respell_patients(connection)


def _respell_patients(connection: Connection) -> None:
    """Search now takes ø for o, and the like."""
    for admission, words in connection.execute(text("SELECT admission, searchable FROM patients")):
        if (plainer := searchable(words)) != words:
            connection.execute(
                text("UPDATE patients SET searchable = :plainer WHERE admission = :admission"),
                {"plainer": plainer, "admission": admission},
            )
