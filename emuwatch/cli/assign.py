"""`emuwatch assign`."""

from typing import Annotated

import typer

from emuwatch.cli.cover_words import who_is_paged
from emuwatch.cli.listing import plain, print_table
from emuwatch.cli.status import ward_status
from emuwatch.cli.ward_commands import User, send, signed_by, tell
from emuwatch.errors import InputError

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
    tell(send(Assign(**signed_by(user), beds=dict.fromkeys(beds, recipient))))


def _list_cover() -> None:
    ward = ward_status()
    print_table([["Bed", "Pages"], *([bed.bed, who_is_paged(bed)] for bed in ward.beds)])
    for heading, wanted in (("On duty", True), ("Off duty", False)):
        if names := [name for name, on_duty in ward.on_duty.items() if on_duty == wanted]:
            typer.echo(plain(f"{heading}: {', '.join(names)}"))
