"""A database role that can read the reporting views and nothing else."""

import re
from typing import Any

import psycopg
from psycopg import sql
from sqlalchemy import Connection, text

from emuwatch.errors import InputError
from emuwatch.store.typed_text import checked

_SHORTEST_PASSWORD = 12

_HAS_MORE = text("""
    SELECT rolsuper OR rolcreaterole OR rolcreatedb OR rolreplication
        OR EXISTS (SELECT FROM pg_auth_members WHERE member = r.oid)
        OR EXISTS (
            SELECT FROM pg_class WHERE relnamespace = to_regnamespace(quote_ident(current_schema()))
                AND relkind = 'r'
                AND has_table_privilege(r.oid, oid, 'SELECT, INSERT, UPDATE, DELETE, TRUNCATE')
        )
    FROM pg_roles r WHERE rolname = :role
""")
_GRANTS = """
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA reporting TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA reporting TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA reporting GRANT SELECT ON TABLES TO {role};
"""
_DEFAULTS = """
    ALTER ROLE {role} IN DATABASE {database} SET search_path = reporting;
    ALTER ROLE {role} IN DATABASE {database} SET default_transaction_read_only = on;
    ALTER ROLE {role} IN DATABASE {database} SET statement_timeout = '30s';
    ALTER ROLE {role} IN DATABASE {database} SET jit = off;
"""


def set_reader_role(connection: Connection, role: str, password: str | None) -> None:
    """Create the role or change its password. With no password, only grant to one that exists."""
    if not re.fullmatch(r"[a-z_][a-z0-9_]{0,62}", role):
        raise InputError(f"the role {role!r} must be lower-case letters, digits and underscores")
    if password is not None and len(checked("the password", password)) < _SHORTEST_PASSWORD:
        raise InputError(f"the password must have at least {_SHORTEST_PASSWORD} characters")
    if has_more := connection.scalar(_HAS_MORE, {"role": role}):
        raise InputError(f"the role {role} exists and can do more than read views; name another")
    driver: psycopg.Connection[Any] = connection.connection.driver_connection  # type: ignore[assignment]
    names = {"role": sql.Identifier(role), "database": sql.Identifier(driver.info.dbname)}
    if password is not None:
        # Hashed here, so that the server's statement log never sees it.
        hashed = driver.pgconn.encrypt_password(password.encode(), role.encode(), b"scram-sha-256")
        verb = sql.SQL("CREATE" if has_more is None else "ALTER")
        login = sql.SQL("{verb} ROLE {role} LOGIN PASSWORD {hashed}")
        driver.execute(login.format(verb=verb, hashed=hashed.decode(), **names))
        driver.execute(sql.SQL(_DEFAULTS).format(**names))
    elif has_more is None:
        raise InputError(f"there is no role {role}; give a password to create it")
    driver.execute(sql.SQL(_GRANTS).format(**names))
