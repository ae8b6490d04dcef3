"""Compiling ahead, so that no worker waits for the compiler while its beds go unwatched.

`python -m emuwatch.compiling PART...` needs only numba, NumPy and msgspec, so `make install` runs
it while the other dependencies are still being installed.
"""

import gc
import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import product

from emuwatch.errors import InputError
from emuwatch.machine_code import NotCompiledError, families, never_compiling, only_for

PARTS = ("emuwatch.ecg.stage", "emuwatch.hrv.stage", "emuwatch.review.csv_numbers")
"""Each has a `warm_up` that runs all of its compiled code. The slowest comes first."""
_NICENESS = 10
"""The old release may be watching the ward from this host."""


def is_compiled() -> bool:
    """Whether this user, on this host, would find all the code on disk."""
    try:
        with never_compiling():
            _warm_up(PARTS)
    except NotCompiledError:
        return False
    return True


def compile_all(*, portable: bool) -> None:
    """Compile what is missing for this processor, and if `portable` for the others of its kind."""
    jobs = product([None, *families()] if portable else [None], PARTS)
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(lambda job: _compile(*job), jobs))
    if not is_compiled():
        raise InputError(
            "the compiled code could not be kept, so every start would compile it again:"
            " run this as the user who installed emuwatch, on a disk with room"
        )


def _compile(family: str | None, part: str) -> None:
    command = [sys.executable, "-P", "-m", __name__, part]
    done = subprocess.run(command, env=os.environ | only_for(family), check=False)
    if done.returncode:
        raise InputError(f"compiling {part} failed with exit code {done.returncode}")


def _warm_up(parts: Sequence[str]) -> None:
    for part in parts:
        import_module(part).warm_up()


if __name__ == "__main__":
    os.nice(_NICENESS)
    gc.disable()
    _warm_up(sys.argv[1:])
