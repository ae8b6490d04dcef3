"""`emuwatch retention`."""

from datetime import UTC, datetime
from typing import Annotated

import typer

from emuwatch.cli.audit_entry import audit_change
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError

commands = typer.Typer()
_retention = typer.Typer(no_args_is_help=True, help="How long the database keeps signal.")
commands.add_typer(_retention, name="retention")


@_retention.command()
def show() -> None:
    """Show the settings, and how far deleting has got."""
    from emuwatch.store.database import transaction
    from emuwatch.store.retention import get_retention

    with transaction(Settings.from_environment().require("database_url")) as connection:
        rules = get_retention(connection).values()
    for rule in rules:
        kept = "for ever"
        if rule.keep_days is not None:
            kept = f"for {rule.keep_days} day{'s' * (rule.keep_days > 1)}"
            if rule.data != "health":
                kept += f", and for ever within {rule.margin_minutes} min of an event"
            done = rule.finished_before
            kept += f"; deleted up to {done:%Y-%m-%d}" if done else "; the recorder has yet to act"
        typer.echo(f"{rule.data}: kept {kept}")


@_retention.command("set")
def set_(
    data: Annotated[
        str, typer.Argument(help="ecg (all samples), analysis (what is found in them) or health.")
    ],
    days: Annotated[str, typer.Argument(help="A number of days, or forever.")],
    margin_minutes: Annotated[
        int | None, typer.Option(help="Kept on each side of an alarm or a labelled seizure.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Even if stored signal expires now.")] = False,
) -> None:
    """Set how long one kind of data is kept. The recorder starts deleting within a minute."""
    from emuwatch.store import retention
    from emuwatch.store.database import transaction

    try:
        keep_days = None if days == "forever" else int(days)
    except ValueError:
        raise InputError(f"{days!r} is neither a whole number of days nor `forever`") from None
    with transaction(Settings.from_environment().require("database_url")) as connection:
        retention.set_retention(connection, data, keep_days, margin_minutes)
        if keep_days is not None and data != "health" and not yes:
            cutoff = retention.cutoff(keep_days, datetime.now(UTC))
            if count := retention.admissions_with_signal_before(connection, cutoff):
                raise InputError(
                    f"nothing was changed: this deletes {data} from before {cutoff:%Y-%m-%d} of "
                    f"{count} admission{'s' * (count > 1)}; add --yes to go ahead"
                )
        rule = {"data": data, "keep_days": keep_days, "margin_minutes": margin_minutes}
        audit_change(connection, "set_retention", None, **rule)
    show()
