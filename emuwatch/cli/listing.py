"""Rows on a terminal or down a pipe. Typed text stays text in each form."""

import json
import sys
from collections.abc import Sequence
from datetime import datetime
from enum import StrEnum

import typer


class Form(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


def plain(value: object) -> str:
    """One line with nothing in it that a terminal would obey."""
    if value is None or value == "":
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    return "".join(letter if letter.isprintable() else " " for letter in str(value))


def print_table(rows: Sequence[Sequence[object]]) -> None:
    """Never wrapped or cut, so that an id can be copied and a row can be searched for."""
    from rich.cells import cell_len

    texts = [[plain(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*texts, strict=True)]
    for row in texts:
        cells = zip(row, widths, strict=True)
        typer.echo(
            "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in cells).rstrip()
        )


def print_json(value: object) -> None:
    typer.echo(json.dumps(value, indent=2, default=datetime.isoformat))


def print_records(form: Form, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As CSV or JSON."""
    from emuwatch.review.exports.spreadsheet import write_csv

    if form is Form.JSON:
        print_json([dict(zip(columns, row, strict=True)) for row in rows])
        return
    if sys.stdout.isatty():
        rows = [[plain(c) if c and isinstance(c, str) else c for c in row] for row in rows]
    write_csv(sys.stdout.buffer, columns, rows)
    sys.stdout.buffer.flush()
