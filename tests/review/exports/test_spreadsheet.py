import csv
import io
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emuwatch.review.exports.spreadsheet import csv_line


def cells(line, delimiter=","):
    return [
        c for row in csv.reader(io.StringIO(line, newline=""), delimiter=delimiter) for c in row
    ]


@given(st.text('=+-@\t\r\n ;,"a1', max_size=8))
def test_no_typed_text_starts_a_formula_whichever_separator_is_assumed(text):
    line = csv_line(["bed", text, "end"])
    assert cells(line)[1].replace("'", "") == text
    for cell in cells(line) + cells(line, ";") + cells(line, "\t"):
        assert not cell.lstrip().startswith(tuple("=+-@"))


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        (-1.5, "-1.5"),
        (None, ""),
        (math.nan, ""),
        (False, "false"),
        ("0042", "'0042"),
        ("12", "12"),
        ("Anne-Marie", "Anne-Marie"),
        (["csi", "mspc"], "csi mspc"),
    ],
)
def test_numbers_stay_numbers_and_missing_is_empty(value, cell):
    assert cells(csv_line([value, "end"])) == [cell, "end"]
