"""How the hot loops are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from emuwatch.inner_code import compiled_into_callers
from emuwatch.machine_code import cached

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise, but NaN keeps its meaning: it is a missing sample.
# The loops allocate nothing, so they do without reference counting.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
    "_nrt": False,
}

_SOURCES = sorted(path for path in Path(__file__).parent.rglob("*.py") if path.name != "stage.py")
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()
"""numba notices a change to a cached function's own file, but not to the files that it calls.
It does key its cache on closure variables, so an entry point that calls out closes over this."""


def inner(function: F) -> F:
    """Compile a function that only other compiled functions call."""
    return cast(F, compiled_into_callers(function, **_OPTIONS))


def inlined(function: F) -> F:
    """The same for a function so short that calling it would cost more than running it."""
    return cast(F, compiled_into_callers(function, forceinline=True, **_OPTIONS))


def entry_point(function: F) -> F:
    """Compile a function that Python calls."""
    return cast(F, cached(function, nogil=True, **_OPTIONS))
