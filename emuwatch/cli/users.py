"""Who may use the station, and what they did there."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emuwatch.cli.audit_entry import audit_change, command_entry, login_name
from emuwatch.cli.reviewer import From, Reviewer, To, Zone
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from emuwatch.store.access.accounts import Role

commands = typer.Typer()
users = typer.Typer(no_args_is_help=True, help="Add and change the station's users.")
tokens = typer.Typer(no_args_is_help=True, help="Make and revoke tokens for the HTTP API.")
commands.add_typer(users, name="users")
commands.add_typer(tokens, name="tokens")

Name = Annotated[str, typer.Argument(help="The user's name.")]
_ROLES = "viewer, nurse, clinician or admin."


@users.command("add")
def add_user(
    name: Name,
    role: Annotated[str, typer.Option(help=_ROLES)],
    no_password: Annotated[
        bool, typer.Option("--no-password", help="For single sign-on, or a script's token.")
    ] = False,
) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    from emuwatch.store.access import accounts

    chosen = _role(role)
    with _database() as connection:
        user = accounts.add_user(connection, name, chosen, None if no_password else _password())
        audit_change(connection, "add_user", user=user.username, role=user.role)
    typer.echo(f"Added {user.username} as {user.role}.")


@users.command("list")
def list_users() -> None:
    """Show every user."""
    from emuwatch.store.access import accounts

    with _database() as connection:
        found = accounts.list_users(connection)
    rows = [
        (u.username, u.role, "yes" if u.has_password else "no", "disabled" if u.disabled else "")
        for u in found
    ]
    _show(("User", "Role", "Password", "State"), rows)


@users.command("password")
def set_password(
    name: Name,
    keep_tokens: Annotated[
        bool, typer.Option("--keep-tokens", help="Leave their scripts working.")
    ] = False,
) -> None:
    """Set a user's password. It ends their sessions and any lockout, and revokes their tokens."""
    _change(name, "has a new password", password=_password(), keep_tokens=keep_tokens)


@users.command("role")
def set_role(name: Name, role: Annotated[str, typer.Argument(help=_ROLES)]) -> None:
    """Change a user's role."""
    _change(name, f"is now {role}", role=_role(role))


@users.command()
def disable(name: Name) -> None:
    """Stop a user's sessions, tokens and single sign-on. Their name stays in the records."""
    _change(name, "is disabled", disabled=True)


@users.command()
def enable(name: Name) -> None:
    """Let a disabled user back in."""
    _change(name, "is enabled", disabled=False)


@tokens.command("create")
def create_token(
    user: Name,
    name: Annotated[str, typer.Option(help="What it is for.")],
    days: Annotated[int, typer.Option(help="How long it lasts. 0 is for ever.")] = 90,
) -> None:
    """Print a new token, which has its user's role. It cannot be shown again."""
    from emuwatch.store.access import credentials

    with _database() as connection:
        token, secret = credentials.create_token(connection, user, name, days or None)
        audit_change(connection, "create_token", user=token.username, token_id=token.token_id)
    typer.echo(secret)


@tokens.command("list")
def list_tokens() -> None:
    """Show every token, without its secret."""
    from emuwatch.store.access import credentials

    with _database() as connection:
        found = credentials.list_tokens(connection)
    rows = [
        (t.token_id, t.username, t.name, t.expires_at or "never", t.last_used_at or "never")
        for t in found
    ]
    _show(("Id", "User", "Name", "Expires", "Last used"), rows)


@tokens.command("revoke")
def revoke_token(token_id: Annotated[int, typer.Argument(help="From `tokens list`.")]) -> None:
    """End a token."""
    from emuwatch.store.access import credentials

    with _database() as connection:
        token = credentials.revoke_token(connection, token_id)
        audit_change(connection, "revoke_token", user=token.username, token_id=token_id)
    typer.echo(f"Revoked {token.username}'s token {token.name!r}.")


@commands.command()
def audit(
    user: Annotated[str | None, typer.Option(help="Only what this user did.")] = None,
    action: Annotated[
        list[str] | None, typer.Option(help="Such as export,refused. May be repeated.")
    ] = None,
    patient: Annotated[
        str | None, typer.Option(help="A record number, or words of one patient's name.")
    ] = None,
    admission: Annotated[str | None, typer.Option(help="Its id, or the start of that.")] = None,
    all_admissions: Annotated[
        bool, typer.Option("--all-admissions", help="Also those with its record number.")
    ] = False,
    bed: Annotated[str | None, typer.Option(help="The bed's name.")] = None,
    start: From = None,
    end: To = None,
    timezone: Zone = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=36_500, help="Only this many days.")
    ] = None,
    limit: Annotated[int, typer.Option(min=0, help="The most entries to show. 0 is all.")] = 100,
    as_json: Annotated[bool, typer.Option("--json", help="One object a line.")] = False,
) -> None:
    """Show who viewed, exported or changed what, newest first."""
    from emuwatch.store.access.audit import search_audit, split_actions
    from emuwatch.store.access.subjects import find_admissions
    from emuwatch.store.queries.site import ward_zone

    if days is not None and start is not None:
        raise InputError("give --days or --from, not both")
    with _database() as connection:
        reviewer = Reviewer(login_name(), timezone or ward_zone(connection).key)
        first, last = reviewer.span(start, end)
        admissions = find_admissions(
            connection, admission=admission, patient=patient, all_admissions=all_admissions
        )
        found = search_audit(
            connection,
            username=user,
            action=split_actions(action),
            admission=admissions,
            bed=bed,
            start=first if days is None else datetime.now(UTC) - timedelta(days=days),
            end=last,
            limit=limit or None,
        )
        if admissions and found:
            audit_change(connection, "view_audit", admissions=admissions)
    if as_json:
        for entry in found:
            typer.echo(json.dumps(asdict(entry) | {"time": entry.time.isoformat()}))
        return
    rows = [
        (e.time, e.username, e.action, e.bed, e.admission, e.address, json.dumps(e.detail))
        for e in found
    ]
    _show(("Time", "User", "Action", "Bed", "Admission", "From", "Detail"), rows, reviewer.zone)


@contextmanager
def _database() -> Iterator["Connection"]:
    from emuwatch.store.database import transaction

    with transaction(Settings.from_environment().require("database_url")) as connection:
        yield connection


def _change(name: str, outcome: str, **change: Any) -> None:
    from emuwatch.store.access.administering import administer
    from emuwatch.store.access.audit import CHANGE_USER

    with _database() as connection:
        user, revoked = administer(connection, command_entry(CHANGE_USER), name, **change)
    still = ", and is still disabled" if user.disabled and "disabled" not in change else ""
    typer.echo(f"{user.username} {outcome}{still}.")
    for token in revoked:
        typer.echo(f"Revoked their token {token.name!r}.")


def _role(name: str) -> "Role":
    from emuwatch.store.access.accounts import Role
    from emuwatch.store.filters import check_choice

    return Role(check_choice("role", name.lower(), Role))


def _password() -> str:
    """Never an argument, which the process list and the shell's history would show."""
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    try:
        password = sys.stdin.readline().rstrip("\r\n").removeprefix("\ufeff")
    except UnicodeError:
        raise InputError("the password on standard input is not UTF-8") from None
    if not password:
        raise InputError("no password came on standard input")
    return password


def _show(
    headings: Sequence[str], rows: Sequence[Sequence[object]], zone: tzinfo | None = None
) -> None:
    lines = [[_cell(value, zone) for value in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: object, zone: tzinfo | None) -> str:
    if isinstance(value, datetime):
        return value.astimezone(zone).isoformat(" ", "seconds")
    return "-" if value is None else "".join(c if c.isprintable() else "?" for c in str(value))
