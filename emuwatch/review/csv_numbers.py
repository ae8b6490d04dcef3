"""A table of numbers as CSV text. It is compiled, since a day of ECG gives millions of them."""

import math

import numpy as np
from numpy.typing import NDArray

from emuwatch.hrv.compiled import compiled, inner
from emuwatch.hrv.window import Floats

_DIGITS = 6
_WIDEST = len(",-1.23456e-300")
_COMMA, _NEWLINE, _MINUS, _PLUS, _POINT, _ZERO, _E = b",\n-+.0e"
_LEAST_POWER = -300
"""Anything smaller is written as 0."""
_TO_WHOLE = 10.0 ** (_DIGITS - 1 - np.arange(_LEAST_POWER, 309))

Text = NDArray[np.uint8]


def cells(table: Floats) -> list[str]:
    """Each row as `,%.6g` for each number, and a bare comma for what is not finite.

    A number that is halfway between two texts, to within its own precision, may get either.
    """
    text = np.empty(table.size * _WIDEST + len(table), np.uint8)
    return text[: _write_table(table, text)].tobytes().decode().splitlines()


def warm_up() -> None:
    cells(np.zeros((2, 2)))


@compiled
def _write_table(table: Floats, text: Text) -> int:
    at = 0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            text[at], value = _COMMA, table[row, column]
            at += 1
            if math.isfinite(value):
                text[at] = _MINUS
                at = _write_size(abs(value), text, at + (value < 0.0))
        text[at] = _NEWLINE
        at += 1
    return at


@inner
def _write_size(size: float, text: Text, at: int) -> int:
    digits = power = 0
    if size >= 10.0**_LEAST_POWER:
        power = math.floor(math.log10(size))
        digits = round(size * _TO_WHOLE[power - _LEAST_POWER])
        if digits == 10**_DIGITS:
            digits, power = digits // 10, power + 1
    plain = -4 <= power < _DIGITS
    decimals = _DIGITS - 1 - (power if plain else 0)
    while decimals and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    at = _write_digits(digits, max(power, 0) + 1 if plain else 1, decimals, text, at)
    if plain:
        return at
    text[at], text[at + 1] = _E, _MINUS if power < 0 else _PLUS
    return _write_digits(abs(power), 2 if abs(power) < 100 else 3, 0, text, at + 2)


@inner
def _write_digits(digits: int, whole: int, decimals: int, text: Text, at: int) -> int:
    end = at + whole + decimals + (decimals > 0)
    for place in range(end - 1, at - 1, -1):
        if place == at + whole:
            text[place] = _POINT
        else:
            text[place], digits = _ZERO + digits % 10, digits // 10
    return end
