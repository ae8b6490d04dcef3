"""CSV in which typed text stays text, and a missing value is an empty cell."""

import codecs
import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import BinaryIO

_SEPARATORS = re.compile(r'[",;\t\r\n]')
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
"""Where a cell could start: some spreadsheets split at semicolons, and then ignore the quotes."""
_NUMBER_LIKE = re.compile(r"0\d+|\d{12,}|\d+[eE]\d+")
"""Text, such as a record number, that a spreadsheet would shorten or round."""


def write_csv(file: BinaryIO, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8 with the byte-order mark without which Excel garbles accents."""
    file.write(codecs.BOM_UTF8 + csv_line(columns).encode())
    file.writelines(csv_line(row).encode(errors="replace") for row in rows)


def csv_line(row: Sequence[object]) -> str:
    return ",".join(map(_cell, row)) + "\r\n"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else ""
    if value is None:
        return ""
    if isinstance(value, int):
        return str(value).lower()
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    text = " ".join(value) if isinstance(value, list | tuple) else str(value)
    text = f"'{text}" if _NUMBER_LIKE.fullmatch(text) else _FORMULA.sub(r"\1'", text)
    return '"' + text.replace('"', '""') + '"' if _SEPARATORS.search(text) else text
