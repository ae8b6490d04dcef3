"""Putting a change that was made at the command line into the audit log."""

import getpass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqlalchemy import Connection


def audit_change(
    connection: "Connection", action: str, admission: str | None = None, /, **detail: Any
) -> None:
    """Under the login name, in the change's own transaction."""
    from emuwatch.store.access.audit import AuditEntry, record

    try:
        operator = getpass.getuser()
    except (OSError, KeyError):
        operator = "unknown"
    entry = AuditEntry(operator, action, admission, address="command line", detail=detail)
    record(connection, [entry])
