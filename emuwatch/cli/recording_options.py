"""The options of every command that reads a recording."""

from enum import StrEnum
from typing import Annotated

import typer


class Input(StrEnum):
    ECG = "ecg"
    RR = "rr"


Channel = Annotated[str | None, typer.Option(help="The ECG's label, if it is not found by itself.")]
Rate = Annotated[
    float | None, typer.Option(help="The sampling rate in Hz, for text with no time column.")
]
Kind = Annotated[Input, typer.Option("--input", help="ECG, or R-R intervals or beat annotations.")]
Unit = Annotated[
    str | None,
    typer.Option(metavar="V|mV|uV", help="The ECG's unit, if the file gives none or a wrong one."),
]
