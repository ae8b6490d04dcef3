"""How the per-beat arithmetic is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# There is no fast-math: sums keep their order, so a restored stage repeats them to the bit.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """Compile on first use, and keep the result on disk where there is somewhere to keep it.

    numba notices a change only to a function's own file, so call no compiled code of another.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # A read-only installation with no cache directory.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call, which takes less time."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))
