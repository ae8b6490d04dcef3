"""Putting a change that was made at the command line into the audit log."""

import getpass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from emuwatch.store.access.audit import AuditEntry


def login_name() -> str:
    try:
        return getpass.getuser()
    except (OSError, KeyError):
        return "unknown"


def command_entry(action: str, admission: str | None = None, /, **detail: Any) -> "AuditEntry":
    """Under the login name."""
    from emuwatch.store.access.audit import AuditEntry

    return AuditEntry(login_name(), action, admission, address="command line", detail=detail)


def audit_change(
    connection: "Connection", action: str, admission: str | None = None, /, **detail: Any
) -> None:
    """In the change's own transaction."""
    from emuwatch.store.access.audit import record

    record(connection, [command_entry(action, admission, **detail)])
