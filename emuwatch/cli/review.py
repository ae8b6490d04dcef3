"""`emuwatch review`."""

import typer

from emuwatch.cli import review_files, review_labels, review_search

_review = typer.Typer(
    help="Search, label, report on and export stored admissions. Needs EMUWATCH_DATABASE_URL.",
    no_args_is_help=True,
)
for _part in (review_search, review_labels, review_files):
    _review.add_typer(_part.subcommands)

commands = typer.Typer()
commands.add_typer(_review, name="review")
