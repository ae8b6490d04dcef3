"""What `emuwatch train` and `emuwatch evaluate` both take, and both show while they work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer.models import OptionInfo

from emuwatch.cli.listing import plain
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
IgnoreUnknownMarks = Annotated[
    bool,
    typer.Option(
        "--ignore-unknown-marks",
        help="Take marks in no known form for something other than seizures.",
    ),
]


def _values(flag: str, meaning: str) -> OptionInfo:
    panel = "Training: one value, or several with commas between to choose among"
    option: OptionInfo = typer.Option(flag, help=meaning, metavar="N,...", rich_help_panel=panel)
    return option


C = Annotated[str | None, _values("--c", "svm's penalty. By default 0.1,1,4.3,30.")]
Gamma = Annotated[
    str | None, _values("--gamma", "svm's kernel: 1/g in the paper. By default 0.03,0.25,2,8.")
]
Components = Annotated[
    str | None,
    _values("--components", "How many mspc keeps, or their share of the variance. By default 0.9."),
]
Window = Annotated[
    str | None, _values("--window-s", "The seconds that one svm decision takes in. By default 60.")
]
Preictal = Annotated[
    str | None, _values("--preictal-s", "The seconds before onset that svm learns. By default 600.")
]
Interictal = Annotated[
    str | None,
    _values(
        "--interictal-s",
        "How many seconds from any seizure is ordinary. By default 3000 for mspc, 3600 for svm.",
    ),
]


def read_cases(
    places: list[Path],
    kind: Input,
    channel: str | None,
    fs: float | None,
    unit: str | None,
    config: Path | None,
    labels: tuple[list[str], list[str]],
    ignore_unknown_marks: bool,
) -> "list[Case]":
    from emuwatch.config.ward_file import load_ward
    from emuwatch.evaluation.corpus import Reading, find_cases
    from emuwatch.recordings.seizures import SeizureLabels

    ward = load_ward(config)
    texts, zone = ward.markers.texts, ward.stated_zone
    reading = Reading(kind.value, channel, fs, unit, marker_texts=texts, zone=zone)
    corpus = find_cases(places, reading, SeizureLabels(*labels, texts), ignore_unknown_marks)
    for note in corpus.notes:
        typer.echo(f"warning: {plain(note)}", err=True)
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
