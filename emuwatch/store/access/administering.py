"""An admin's change to a user, with all that follows from it."""

from dataclasses import replace

from sqlalchemy import Connection

from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.accounts import Role, User
from emuwatch.store.access.audit import AuditEntry, record
from emuwatch.store.access.credentials import Token


def administer(
    connection: Connection,
    entry: AuditEntry,
    username: str,
    *,
    role: Role | None = None,
    disabled: bool | None = None,
    password: str | None = None,
    keep_tokens: bool = False,
) -> tuple[User, list[Token]]:
    """Change only what is given. Return the user, and the tokens that a new password revoked.

    `entry` says who did it. It is recorded in this transaction, since it is what ends a lockout.
    """
    user = accounts.change_user(
        connection, username, role=role, disabled=disabled, password=password
    )
    revoked = []
    if password is not None and not keep_tokens:
        revoked = credentials.revoke_tokens(connection, user.username)
    change = {
        "user": user.username,
        "role": role,
        "disabled": disabled,
        "password": None if password is None else True,
        "revoked_tokens": [token.token_id for token in revoked] or None,
    }
    detail = {name: value for name, value in change.items() if value is not None}
    record(connection, [replace(entry, detail=detail | entry.detail)])
    return user, revoked
