import math

import msgspec
import numpy as np
import pytest

from emuwatch.saved_state import SavedStateError, pack, unpack


def test_arrays_come_back_exactly_and_writable():
    original = np.array([[0.1, np.nan], [np.inf, -0.0]])
    restored = unpack(pack(1, {"a": original}), 1, dict[str, np.ndarray])["a"]
    assert restored.tobytes() == original.tobytes()
    assert restored.shape == (2, 2)
    assert restored.flags.writeable


def test_another_format_version_is_refused_by_number():
    with pytest.raises(SavedStateError, match="format 2; this release reads 1"):
        unpack(pack(2, []), 1, list[int])


def test_damage_is_reported_as_such():
    with pytest.raises(SavedStateError, match="damaged"):
        unpack(pack(1, [1, 2, 3])[:-1], 1, list[int])


def test_objects_that_would_need_a_pickle_are_refused():
    with pytest.raises(ValueError, match="allow_pickle"):
        pack(1, np.array([object()]))


class _First(msgspec.Struct):
    since: dict[tuple[str, int], float]
    samples: np.ndarray
    nested: bytes
    seen: set[str]


class _Third(msgspec.Struct):
    since_s: dict[tuple[str, int], float]
    samples: np.ndarray
    nested: bytes
    seen: set[str]
    troubles: int


def _rename(data):
    data["since_s"] = data.pop("since")
    return data


def _count(data):
    return {**data, "troubles": len(data["since_s"])}


STEPS = {1: _rename, 2: _count}
SINCE = {("bed-1", 0): -math.inf, ("bed-1", 1): math.inf, ("bed-2", 0): 2.5}
FIRST = _First(SINCE, np.array([[1, np.nan], [np.inf, -0.0]], np.float32), pack(7, "own"), {"a"})


def test_an_older_format_goes_through_each_step_in_order_and_loses_nothing():
    found = unpack(pack(1, FIRST), 3, _Third, migrations=STEPS)
    assert (found.since_s, found.seen, found.troubles) == (SINCE, {"a"}, 3)
    assert found.samples.tobytes() == FIRST.samples.tobytes()
    assert found.samples.shape == (2, 2)
    assert found.samples.flags.writeable
    assert unpack(found.nested, 7, str) == "own"


def test_a_step_sees_plain_data_and_may_compute_with_its_arrays():
    def step(data):
        assert data["since"] == SINCE
        assert data["seen"] == ["a"]
        data["samples"] *= 2
        return data["samples"][0, 0], data["samples"][1]

    first, row = unpack(pack(1, FIRST), 2, tuple[float, np.ndarray], migrations={1: step})
    assert (first, row.tolist()) == (2.0, [math.inf, 0.0])


@pytest.mark.parametrize(("found", "steps"), [(1, [1, 2]), (2, [2]), (3, [])])
def test_only_the_steps_since_the_saved_format_run(found, steps):
    migrations = {1: lambda data: [*data, 1], 2: lambda data: [*data, 2]}
    assert unpack(pack(found, []), 3, list[int], migrations) == steps


@pytest.mark.parametrize(("found", "migrations"), [(1, {2: _count}), (1, {1: _rename}), (4, STEPS)])
def test_a_missing_step_or_a_newer_format_is_refused_by_number(found, migrations):
    with pytest.raises(SavedStateError, match=f"format {found}; this release reads 3"):
        unpack(pack(found, FIRST), 3, _Third, migrations)


def test_a_step_that_fails_names_its_format():
    with pytest.raises(SavedStateError, match=r"format 2 cannot be migrated.*since_s"):
        unpack(pack(2, {}), 3, _Third, STEPS)


def test_what_the_steps_return_is_checked_like_any_state():
    with pytest.raises(SavedStateError, match="damaged"):
        unpack(pack(1, FIRST), 2, _Third, STEPS)


def test_a_view_of_an_array_is_saved_as_the_values_that_it_shows():
    table = np.arange(12.0).reshape(3, 4)
    for view in (table.T, table[:, 1], table[::-1], table[:0], table[0, 0, ...]):
        restored = unpack(pack(1, view), 1, np.ndarray)
        assert (restored.shape, restored.tolist()) == (view.shape, view.tolist())
