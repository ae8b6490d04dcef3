"""`emuwatch review`."""

import typer

from emuwatch.cli import (
    review_erase,
    review_files,
    review_imports,
    review_labels,
    review_medication,
    review_safety,
    review_search,
)

_review = typer.Typer(
    help="Search, label, export, import and erase stored admissions. Needs EMUWATCH_DATABASE_URL.",
    no_args_is_help=True,
)
for _part in (
    review_search,
    review_labels,
    review_medication,
    review_files,
    review_safety,
    review_imports,
    review_erase,
):
    _review.add_typer(_part.subcommands)

commands = typer.Typer()
commands.add_typer(_review, name="review")
