"""Keeping compiled functions on disk, and loading them quickly."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_TRIED_NUMBA = (0, 68)
"""`_QuickCache` uses private parts of numba, so any other version loads in its own way."""


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """numba first imports its whole compiler and SciPy, which finished code has no need of."""

    def load_overload(self, sig: object, target_context: object) -> object:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None


def cached(function: Callable[..., Any], **options: object) -> Any:
    """Compile on first use, and keep the result where there is somewhere to keep it."""
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only installation with no cache directory.
        return numba.njit(**options)(function)
    if numba.version_info.short == _TRIED_NUMBA:
        dispatcher._cache = _QuickCache(function)
    return dispatcher
