"""How the per-beat arithmetic is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from emuwatch.inner_code import compiled_into_callers
from emuwatch.machine_code import cached

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: F) -> F:
    """numba notices a change only to a function's own file, so call no compiled code of another."""
    return cast(F, cached(function, **_OPTIONS))


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call, which takes less time."""
    return cast(F, compiled_into_callers(function, **_OPTIONS))
