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
