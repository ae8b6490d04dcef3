"""How the per-beat arithmetic is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk where there is somewhere to keep it.

    There is no fast-math: sums keep their order, so a restored stage repeats them to the bit.
    """
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # A read-only installation with no cache directory.
        return cast(F, numba.njit(error_model="numpy")(function))
