"""`emuwatch review safety`."""

import sys
from dataclasses import asdict
from textwrap import fill
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.listing import Form, plain, print_json, print_table
from emuwatch.cli.reviewer import From, Reviewer, To
from emuwatch.cli.ward_commands import User

if TYPE_CHECKING:
    from emuwatch.review.safety.report import SafetyReport
    from emuwatch.review.safety.table import Cell, Column

subcommands = typer.Typer()

_WIDTH = 100


@subcommands.command()
def safety(
    start: From = None,
    end: To = None,
    source: Annotated[
        str | None,
        typer.Option(help="live, replay or simulated. By default the first that has any bed-time."),
    ] = None,
    form: Annotated[Form, typer.Option("--format", help="CSV has a line a figure.")] = Form.TABLE,
    user: User = None,
) -> None:
    """Report on the whole ward for a period in ward time, by default the last 30 days."""
    from emuwatch.config.ward_file import load_ward
    from emuwatch.review.safety.period import choose_period
    from emuwatch.review.safety.report import safety_report, write_safety_csv
    from emuwatch.store.queries.site import ward_zone

    reviewer = Reviewer(user, None)
    ward = load_ward(reviewer.settings.config_path)
    with reviewer.database() as connection:
        if reviewer.settings.config_path is None:
            reviewer.zone = ward_zone(connection)
        period = choose_period(*reviewer.span(start, end), reviewer.zone, ward.shifts)
        report = safety_report(connection, period, ward.name, source)
        reviewer.audit(connection, "export", format="safety", start=period.start, end=period.end)
    if form is Form.JSON:
        print_json(asdict(report))
    elif form is Form.CSV:
        write_safety_csv(report, sys.stdout.buffer)
        sys.stdout.buffer.flush()
    else:
        _print(report)


def _print(report: "SafetyReport") -> None:
    typer.echo(plain(report.title))
    print_table(list(report.facts.items()))
    for words in report.banners:
        typer.echo(f"\n{fill(words, _WIDTH)}")
    typer.echo()
    print_table(list(report.summary.items()))
    for words in report.limits:
        typer.echo(f"\n{fill(words, _WIDTH)}")
    for table in report.tables:
        typer.echo(f"\n{table.title.upper()}\n{fill(table.note, _WIDTH)}\n")
        rows = [list(map(_shown, row, table.columns)) for row in table.rows]
        print_table([[column.heading for column in table.columns], *rows] if rows else [["None."]])


def _shown(cell: "Cell", column: "Column") -> "Cell":
    return f"{cell:.{column.decimals}f}" if isinstance(cell, float) else cell
