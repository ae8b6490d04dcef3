"""The options of every command that reads a recording."""

from enum import StrEnum
from typing import Annotated

import typer


class Input(StrEnum):
    ECG = "ecg"
    RR = "rr"


SENSITIVITY_HELP = "`high` pages more seizures, and gives several times as many false pages."

Channel = Annotated[str | None, typer.Option(help="The ECG's label, if it is not found by itself.")]
Rate = Annotated[
    float | None, typer.Option(help="The sampling rate in Hz, for text with no time column.")
]
Kind = Annotated[Input, typer.Option("--input", help="ECG, or R-R intervals or beat annotations.")]
Unit = Annotated[
    str | None,
    typer.Option(metavar="V|mV|uV", help="The ECG's unit, if the file gives none or a wrong one."),
]
Signals = Annotated[
    list[str] | None,
    typer.Option(
        "--signal",
        metavar="NAME=LABEL",
        help="Where a signal beside the ECG is, as in belt=X3; belt=off leaves it out, and "
        "'spo2=DC1*50+50' scales a DC input. Give it once for each.",
    ),
]
SeizureLabel = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT",
        help="Marks with this text, and no others, are seizures. Repeat it for more.",
    ),
]
SeizureEndLabel = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TEXT", help="Marks with this text, and no others, end one. Repeat it for more."
    ),
]
