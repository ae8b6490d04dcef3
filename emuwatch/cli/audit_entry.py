"""Putting a change that was made at the command line into the audit log."""

import getpass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqlalchemy import Connection


def login_name() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"


def audit_change(
    connection: "Connection", action: str, admission: str | None = None, /, **detail: Any
) -> None:
    """Under the login name, in the change's own transaction."""
    from emuwatch.store.access.audit import AuditEntry, record

    entry = AuditEntry(login_name(), action, admission, address="command line", detail=detail)
    record(connection, [entry])
