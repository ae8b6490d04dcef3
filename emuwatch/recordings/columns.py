"""A text table of measurements: its headings, and its columns a block of rows at a time."""

import contextlib
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.samples import check_channel_count
from emuwatch.recordings.table import SPACES, Lines, Table, TableRow

_ADORNED_NUMBER = re.compile(r"[^\w#]*\d[\d.,]*\W*")
"""`(0.038)`, `0.038-`, `<5`."""


class Block:
    """Many rows. Where they are all plain numbers, numpy reads them and no `TableRow` is made."""

    def __init__(self, table: Table, page: Lines, most_cells: int) -> None:
        self._table = table
        self._page = page
        self._most_cells = most_cells
        self.grid: NDArray[np.float64] | None = None
        lines, text = page.lines, "\n".join(page.lines)
        marks = [mark for mark in ".," if mark != table.delimiter and mark in text]
        self.decimal = marks[0] if marks else None
        if marks == [","]:
            lines = text.replace(",", ".").split("\n")
        delimiter = None if table.delimiter == SPACES else table.delimiter
        with contextlib.suppress(ValueError):
            grid = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            if grid.shape[1] <= most_cells and not np.isinf(grid).any():
                self.grid = grid

    def __len__(self) -> int:
        return len(self.rows if self.grid is None else self.grid)

    @cached_property
    def rows(self) -> list[TableRow]:
        rows = [
            row for row in self._table.rows_of(self._page) if not (row.is_comment or row.is_total)
        ]
        for row in rows:
            if any(row.cells[self._most_cells :]) and not row.cells[0][:1].isalpha():
                fault = f"has {len(row.cells)} values where the others have {self._most_cells}"
                raise InputError(f"line {row.line} {fault}")
        return rows


class Columns:
    def __init__(self, path: Path) -> None:
        self._table = Table(path)
        head = self._table.head
        shapes = Counter(shape for row in head if (shape := _values_at(row)))
        if not shapes:
            raise InputError("it holds no numbers")
        self.numeric = max(shapes, key=lambda shape: (shapes[shape], len(shape)))
        """The columns that hold numbers or times."""
        first = next(at for at, row in enumerate(head) if self._is_data(row))
        while first and self._is_spoilt(head[first - 1], head[first], is_top=first == 1):
            first -= 1
        if first > 1 and _is_spoilt_data(head[first - 2], head[first - 1], head[first]):
            first -= 1
        self.above = [row for row in head[:first] if not row.is_comment]
        """The title and the header."""
        self.sample = head[first:]
        usual = Counter(len(row.cells) for row in self.sample).most_common(1)[0][0]
        self.width = max(usual, self.numeric[-1] + 1)
        check_channel_count(self.width)
        self.all_headings = self._headings(head[:first])
        """With those of any last columns that most rows leave out."""
        self._most_cells = max(self.width, len(self.all_headings))
        self.headings = (self.all_headings + [""] * self.width)[: self.width]

    def _is_data(self, row: TableRow) -> bool:
        values = _values_at(row)
        lacking = [row.cell(at).lower() for at in self.numeric if at not in values]
        if values and len(row.cells) > self.numeric[-1]:
            return all(text in cells.MISSING for text in lacking)
        return all(text in cells.MISSING and text for text in lacking)

    def _is_spoilt(self, row: TableRow, below: TableRow, *, is_top: bool) -> bool:
        """Bad values in the first rows must not make those pass for a title."""
        if row.is_comment or len(row.cells) != len(below.cells):
            return False
        values = _values_at(row)
        if not is_top and self.numeric[0] in values:
            return True
        return all(at in values or _ADORNED_NUMBER.fullmatch(row.cell(at)) for at in self.numeric)

    def _headings(self, above: list[TableRow]) -> list[str]:
        if self._table.delimiter == SPACES:  # `# time ecg`, as numpy writes it
            above = [TableRow(row.line, row.cells[row.cells[0] == "#" :]) for row in above]
        rows = [row.cells for row in above if len(row.cells) > self.numeric[-1]]
        rows = [row for row in rows if 2 * sum(map(bool, row)) >= len(self.numeric)]
        if len(rows) > 1 and cells.are_units(rows[-1]):
            rows[-2:] = [cells.with_units(*rows[-2:])]
        return [text.lstrip("#% ") for text in rows[-1]] if rows else []

    def texts(self, column: int) -> list[str]:
        """The column's first few values."""
        texts = (row.cell(column) for row in self.sample)
        return [text for text in texts if text.lower() not in cells.MISSING]

    def blocks(self) -> Iterator[Block]:
        for page in self._table.pages():
            above = max(0, self.sample[0].line - page.first_line)
            body = Lines(page.first_line + above, page.lines[above:])
            if any(map(str.strip, body.lines)) and (
                block := Block(self._table, body, self._most_cells)
            ):
                yield block

    def numbers(self, column: int) -> Callable[[Block], NDArray[np.float64]]:
        """A function that reads this column from a block. A missing value is NaN."""
        parse = cells.Numbers(self.texts(column), self._table.delimiter)

        def read(block: Block) -> NDArray[np.float64]:
            grid = block.grid
            if (
                grid is not None
                and block.decimal in (None, parse.decimal)
                and column < grid.shape[1]
                and not (parse.are_whole and (grid[:, column] % 1 > 0).any())
            ):
                return grid[:, column].copy()
            return self.parsed(block.rows, column, parse)

        return read

    def parsed(
        self, block: list[TableRow], column: int, parse: Callable[[str], float]
    ) -> NDArray[np.float64]:
        values = np.empty(len(block))
        for at, row in enumerate(block):
            try:
                values[at] = parse(row.cell(column))
            except ValueError as error:
                raise InputError(f"line {row.line}: {str(error)[-120:]}") from None
        return values


def _is_spoilt_data(above: TableRow, row: TableRow, below: TableRow) -> bool:
    """A first row with one bad value must not pass for the header."""
    alike = len(above.cells) == len(row.cells) == len(below.cells)
    return (
        alike and not _values_at(above) and len(_values_at(row)) == len(_values_at(below)) - 1 > 0
    )


def _values_at(row: TableRow) -> tuple[int, ...]:
    return tuple(
        at
        for at, text in enumerate(row.cells)
        if cells.is_number(text) or cells.is_clock(text) or cells.is_date(text)
    )
