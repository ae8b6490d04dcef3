import psycopg
import pytest
from sqlalchemy import text

from emuwatch.errors import InputError
from emuwatch.store.access.reader_role import set_reader_role
from emuwatch.store.queries.patients import set_patient
from tests.support.database import alarm, chunks, connect_as, new_role, select, store

PASSWORD = "it's 100% {odd} \\ :text"
RELATIONS = """
    SELECT relname FROM pg_class WHERE relnamespace = CAST(:schema AS regnamespace)
    AND relkind IN ('r', 'v')
"""


def test_the_role_reads_every_view_and_no_table_and_no_name(database, engine, connection):
    store(engine, *chunks(0, 1), alarm())
    set_patient(connection, "first", "Ada Example", "MRN-7")
    with new_role(database) as role:
        set_reader_role(connection, role, "the first password")
        set_reader_role(connection, role, PASSWORD)
        with connect_as(database, role, PASSWORD) as reader:
            assert reader.execute("SELECT alarm_id FROM alarms").fetchall() == [("seizure-1",)]
            reader.execute("SET default_transaction_read_only = off")
            for (view,) in select(engine, RELATIONS, schema="reporting"):
                found = reader.execute(f"SELECT * FROM reporting.{view}")
                columns = {column.name for column in found.description}
                assert "admission" not in columns or "origin" in columns
                assert not {"Ada Example", "MRN-7"} & {str(cell) for row in found for cell in row}
            for (table,) in select(engine, RELATIONS, schema="public"):
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    reader.execute(f"SELECT * FROM public.{table}")
            for change in ("DELETE FROM reporting.heartbeats", "CREATE TABLE public.mine ()"):
                with pytest.raises(psycopg.errors.InsufficientPrivilege):
                    reader.execute(change)


def test_a_role_that_can_do_more_is_not_taken_over(database, connection):
    with new_role(database) as role:
        with pytest.raises(InputError, match="there is no role"):
            set_reader_role(connection, role, None)
        connection.execute(text(f"CREATE ROLE {role}"))
        set_reader_role(connection, role, None)
        assert connection.scalar(
            text(f"SELECT has_schema_privilege('{role}', 'reporting', 'USAGE')")
        )
        connection.execute(text(f"GRANT SELECT ON patients TO {role}"))
        with pytest.raises(InputError, match="can do more than read views"):
            set_reader_role(connection, role, PASSWORD)
    with pytest.raises(InputError, match="lower-case letters"):
        set_reader_role(connection, 'a"b', PASSWORD)
    with pytest.raises(InputError, match="at least 12"):
        set_reader_role(connection, "short", "pw")
