"""Text tables as people and spreadsheets save them. Every text format is read through this."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

from emuwatch.errors import InputError

HEAD_ROWS = 400
_SNIFF_BYTES = 2**16
_MAX_LINE = 2**16
_PAGE_CHARACTERS = 2**19
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PADDING = " \t\r\n'\xa0\ufeff\u200b\x1a"
SPACES = " "
_ONE_COLUMN = "\x1f"
_DIGITS_AROUND_COMMA = re.compile(r"([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?")
_NOT_A_COMMENT = re.compile(r"#(\d|N/A|[A-Z/0]+[!?])")  # a number, or a spreadsheet's error
_TWO_NUMBERS = re.compile(r"\d +(?!\d\d?:)[+-]?\.?\d")
_SPACED_DECIMALS = re.compile(r"([+\-\u2212]?[\d:]+,\d+([eE][+-]?\d+)? +)+\S*\d")
_STARTS_AS_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d")
_NOT_A_RECORDING = "it is neither text nor a recording that emuwatch reads; export it as EDF+"
_NOT_TEXT = "it holds NUL bytes, so it is damaged or is not text; save or export it again"


_CODE_PAGE = "emuwatch.code_page"


def _as_code_page(error: UnicodeError) -> tuple[str, int]:
    """What is not Unicode is taken as Western. Only labels, never numbers, depend on that."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_CODE_PAGE, _as_code_page)


class TableRow(NamedTuple):
    """One line of a table, cut into cells."""

    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith("#") and not _NOT_A_COMMENT.match(self.cells[0])

    @property
    def is_total(self) -> bool:
        return self.cells[0].casefold().rstrip(":") in ("total", "sum", "mean", "average")

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Lines(NamedTuple):
    first_line: int
    lines: list[str]


class Table:
    """The rows that are not blank, with their cells trimmed."""

    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self._path = path
        with path.open("rb") as file:
            self._encoding = encoding or _encoding(file.read(_SNIFF_BYTES))
        stripped = (line.strip(" \x1a") for page in self.pages() for line in page.lines)
        lines = list(islice((line for line in stripped if line.strip(',;\t"')), HEAD_ROWS))
        if not lines:
            raise InputError("it is empty")
        self.delimiter = _delimiter(lines)
        self.head = list(islice(self.rows(), HEAD_ROWS))

    def pages(self) -> Iterator[Lines]:
        line = 1
        with self._path.open(encoding=self._encoding, errors=_CODE_PAGE) as file:
            while text := file.read(_PAGE_CHARACTERS) + file.readline(_MAX_LINE):
                text = text if text.isascii() else unicodedata.normalize("NFKC", text)
                text = re.sub("(?m)^```.*", "", text) if "```" in text else text
                lines = text.removesuffix("\n").split("\n")
                if max(map(len, lines)) >= _MAX_LINE:
                    raise InputError("it has a line of over 65,535 characters; write a row a line")
                yield Lines(line, lines)
                line += len(lines)

    def rows(self) -> Iterator[TableRow]:
        return (row for page in self.pages() for row in self.rows_of(page))

    def rows_of(self, page: Lines) -> Iterator[TableRow]:
        lines = page.lines
        if self.delimiter == SPACES:
            lines = [" ".join(line.split()) for line in lines]
        # Only a quote that is never closed takes in the blank line that is added here.
        reader = csv.reader([*lines, ""], delimiter=self.delimiter, skipinitialspace=True)
        lines_read = 0
        try:
            for raw in reader:
                if raw and reader.line_num > len(lines):
                    raise InputError(f"line {page.first_line + lines_read}: a quote is left open")
                lines_read = reader.line_num
                if any(cells := [cell.strip(_PADDING) for cell in raw]):
                    yield TableRow(page.first_line - 1 + reader.line_num, cells)
        except csv.Error:
            line = page.first_line - 1 + reader.line_num
            raise InputError(
                f"line {line}: a cell is too long or broken; is a quote left open?"
            ) from None


def read_lines(path: Path) -> list[str]:
    """All of a small text file, decoded as a table would be."""
    raw = path.read_bytes()
    text = raw.decode(_encoding(raw[:_SNIFF_BYTES], _NOT_TEXT), _CODE_PAGE)
    return re.split(r"\r\n?|\n", unicodedata.normalize("NFKC", text))


def as_written(path: Path, between: bytes = b",") -> dict[str, bytes]:
    """The bytes of each piece of a line that is not ASCII, by how `read_lines` gives it."""
    with path.open("rb") as file:
        lines = (line for line in file if not line.isascii())
        pieces = {each for line in lines for each in re.split(rb"[%b\r\n]" % between, line)}
    return {
        unicodedata.normalize("NFKC", each.decode("utf-8", _CODE_PAGE)).strip(): each
        for each in pieces
        if not each.isascii()
    }


def _encoding(head: bytes, if_binary: str = _NOT_A_RECORDING) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > len(head) / 4 and head[low::2].count(0) < len(head) / 200:
            return encoding
    if head.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("it is a workbook or an archive; save it as CSV")
    if head.startswith(b"\x1f\x8b"):
        raise InputError("it is compressed; unpack it first")
    if b"\0" in head:
        raise InputError(if_binary)
    return "utf-8"


def _delimiter(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=([,;|\t])"?', lines[0], re.IGNORECASE):
        return declared[1]
    lines = [line for line in lines if not line.startswith("#")] or lines
    bare = [re.sub(r'"[^"]*"', "q", line) for line in lines]
    for delimiter in "\t;|,":
        if 2 * sum(delimiter in line for line in bare) >= len(bare):
            if delimiter == "," and _is_one_column_of_decimals(lines):
                return _ONE_COLUMN
            if delimiter == "," and _SPACED_DECIMALS.fullmatch(bare[-1]):
                return SPACES
            return delimiter
    spaced = sum(bool(_TWO_NUMBERS.search(line)) for line in bare)
    return SPACES if 2 * spaced >= len(bare) else _ONE_COLUMN


def _is_one_column_of_decimals(lines: list[str]) -> bool:
    """Whether lines such as `0,812` are one number each, and not two."""
    first = next((at for at, line in enumerate(lines) if _STARTS_AS_NUMBER.match(line)), 0)
    numeric = [line for line in lines[first:] if _STARTS_AS_NUMBER.match(line)]
    found = [_DIGITS_AROUND_COMMA.fullmatch(line.replace("\u2212", "-")) for line in numeric]
    pairs = [(match[1], match[2]) for match in found if match]
    if not pairs or len(pairs) < len(found):
        return False
    if any(whole == "-0" or not part or re.match(r"0\d", part) for whole, part in pairs):
        return True
    if first:
        return "," not in lines[first - 1]
    wholes = [int(whole[:18]) for whole, _ in pairs]
    if all(early < late for early, late in pairwise(wholes)):
        return False
    if max(map(abs, wholes)) <= 3:
        return True
    raise InputError(
        f"{numeric[0]!r} could be two columns or one number with a decimal comma; add a header row"
    )
