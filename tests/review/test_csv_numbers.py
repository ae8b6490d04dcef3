import math

import numpy as np

from emuwatch.review.csv_numbers import cells


def as_python(table):
    return ["".join(f",{x:.6g}" if math.isfinite(x) else "," for x in row) for row in table]


def test_numbers_of_every_size_are_written_as_python_writes_them():
    random = np.random.default_rng(1)
    for powers in (8, 299):
        table = random.normal(size=(2000, 9)) * 10.0 ** random.integers(
            3 - powers, powers, (2000, 9)
        )
        assert cells(table) == as_python(table.tolist())


def test_round_numbers_and_those_beside_them():
    round_ones = np.outer(10.0 ** np.arange(-12, 13), [1, -1, 1.5, 9.999999, 9.99999, 8.125, 0])
    for table in (round_ones, np.nextafter(round_ones[:, :-1], 0), np.array([[1.7e308, 1e-300]])):
        assert cells(table) == as_python(table.tolist())


def test_what_is_not_a_number_is_an_empty_cell():
    assert cells(np.array([[math.nan, 2, math.inf, -math.inf, 1e-320]])) == [",,2,,,0"]
    assert cells(np.empty((0, 3))) == []
