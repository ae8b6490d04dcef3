"""The one shape of the report's figures, which the terminal, the CSV and the station all show."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

Cell = str | int | float | None
"""None is a figure that cannot be given, and never a zero."""


@dataclass(frozen=True)
class Column:
    heading: str
    decimals: int | None = 0
    """None for words."""


@dataclass(frozen=True)
class Table:
    title: str
    note: str
    """How to read it."""
    columns: list[Column]
    rows: list[list[Cell]]
    """The first cell of each names it."""
    totals: int = 0
    """How many of the last rows sum up the others."""


def table(
    title: str,
    note: str,
    columns: Sequence[Column | str],
    rows: Iterable[Sequence[Cell]],
    totals: int = 0,
) -> Table:
    """A bare heading is a column of whole numbers, but for the first. Figures are rounded here."""
    first, *others = columns
    typed = [Column(first, None) if isinstance(first, str) else first]
    typed += [Column(each) if isinstance(each, str) else each for each in others]
    rounded = [[_rounded(*pair) for pair in zip(row, typed, strict=True)] for row in rows]
    return Table(title, note, typed, rounded, totals)


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole else None


def _rounded(cell: Cell, column: Column) -> Cell:
    if cell is None or isinstance(cell, str):
        return cell
    return round(float(cell), column.decimals) if column.decimals else round(cell)
