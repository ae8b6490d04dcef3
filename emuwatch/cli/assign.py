"""`emuwatch assign`."""

from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.cover_words import who_is_paged
from emuwatch.cli.listing import plain, print_table
from emuwatch.cli.status import ward_status
from emuwatch.cli.ward_commands import User, send, signed_by, tell
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

if TYPE_CHECKING:
    from emuwatch.messages.commands import Reply

commands = typer.Typer()


@commands.command()
def assign(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[RECIPIENT BED...]", help="With none, list who answers for each bed."
        ),
    ] = None,
    clear: Annotated[
        bool, typer.Option("--clear", help="Name only beds. They go back to the ward file's order.")
    ] = False,
    user: User = None,
) -> None:
    """Have a recipient paged first for some beds, at once and until it is changed."""
    from emuwatch.messages.commands import Assign

    if not (names or clear):
        _list_cover()
        return
    names = names or []
    recipient, beds = (None, names) if clear else (names[0], names[1:])
    if not beds:
        raise InputError("name the beds: `assign RECIPIENT BED...` or `assign --clear BED...`")
    command = Assign(**signed_by(user), beds=dict.fromkeys(beds, recipient))
    try:
        reply = send(command)
    except InputError as error:
        raise InputError(f"{error}. It may yet take effect: check with `emuwatch assign`") from None
    tell(reply)
    _audit(reply)


def _audit(reply: "Reply") -> None:
    """The recorder stores the reply in any case, once it can."""
    if (url := Settings.from_environment().database_url) is None:
        return
    from emuwatch.store.access.audit import AuditEntry, record
    from emuwatch.store.database import transaction
    from emuwatch.store.queries.ward_now import ward_now

    try:
        with transaction(url) as connection:
            admissions = {each.bed: each.admission for each in ward_now(connection)}
            entries = [
                AuditEntry(
                    reply.user,
                    "assign",
                    admissions.get(bed),
                    bed,
                    "command line",
                    {"beds": {bed: name}},
                )
                for bed, name in (reply.assigned or {}).items()
            ]
            record(connection, entries)
    except InputError as error:
        typer.echo(f"warning: it is done, but is not in the audit log ({error})", err=True)


def _list_cover() -> None:
    ward = ward_status()
    print_table([["Bed", "Pages"], *([bed.bed, who_is_paged(bed)] for bed in ward.beds)])
    for heading, wanted in (("On duty", True), ("Off duty", False)):
        if names := [name for name, on_duty in ward.on_duty.items() if on_duty == wanted]:
            typer.echo(plain(f"{heading}: {', '.join(names)}"))
