"""What `emuwatch train` and `emuwatch evaluate` both take, and both show while they work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from emuwatch.cli.recording_options import Input

if TYPE_CHECKING:
    from emuwatch.evaluation.corpus import Case

Places = Annotated[
    list[Path],
    typer.Argument(
        metavar="FOLDER...",
        help="Folders of recordings, each with a seizures.tsv or BIDS events; or single files.",
    ),
]


def read_cases(
    places: list[Path], kind: Input, channel: str | None, fs: float | None, unit: str | None = None
) -> "list[Case]":
    from emuwatch.evaluation.corpus import Reading, find_cases

    corpus = find_cases(places, Reading(kind.value, channel, fs, unit))
    for note in corpus.notes:
        typer.echo(f"warning: {note}", err=True)
    for account in corpus.marks:
        typer.echo(account, err=True)
    return corpus.cases


@contextmanager
def progress_bar(label: str, total_s: float) -> Iterator[Callable[[float], None]]:
    if not sys.stderr.isatty():
        yield lambda seconds: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as progress:
        bar = progress.add_task(label, total=total_s)
        yield lambda seconds: progress.advance(bar, seconds)
