"""Compiling ahead, so that no worker waits for the compiler while its beds go unwatched.

`python -m emuwatch.compiling PART...` needs only numba, NumPy and msgspec, so `make install` runs
it while the other dependencies are still being installed.
"""

import gc
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from itertools import product

from emuwatch import machine_code
from emuwatch.errors import InputError
from emuwatch.machine_code import NotCompiledError, families, never_compiling, only_for

PARTS = ("emuwatch.ecg.stage", "emuwatch.hrv.stage", "emuwatch.review.csv_numbers")
"""Each has a `warm_up` that runs all of its compiled code. The slowest comes first."""
_NICENESS = 10
"""The old release may be watching the ward from this host."""
_MOST_AT_ONCE = 2
"""Each takes up to 600 MB, which that host must have to spare."""
_NOT_KEPT = 3


def is_compiled() -> bool:
    """Whether this user, on this host, would find all the code on disk."""
    try:
        with never_compiling():
            _warm_up(PARTS)
    except NotCompiledError:
        return False
    return True


def compile_all(*, portable: bool) -> None:
    """Compile what this user lacks on this host, or if `portable` what any user lacks on any."""
    settings = [only_for(None)]
    if portable:
        settings = [only_for(each) | machine_code.ONLY_INSTALLED for each in [None, *families()]]
    with ThreadPoolExecutor(_MOST_AT_ONCE) as pool:
        list(pool.map(lambda job: _compile(*job), product(settings, PARTS)))


def _compile(variables: dict[str, str], part: str) -> None:
    command = [sys.executable, "-P", "-m", __name__, part]
    done = subprocess.run(command, env=os.environ | variables, check=False)
    if done.returncode == _NOT_KEPT:
        raise InputError(
            "the compiled code could not be kept, so every start would compile it again:"
            " run this as the user who installed emuwatch, on a disk with room"
        )
    if done.returncode:
        raise InputError(f"compiling {part} failed with exit code {done.returncode}")


def _warm_up(parts: Sequence[str]) -> None:
    for part in parts:
        import_module(part).warm_up()


if __name__ == "__main__":
    # A shell starts a background job deaf to Ctrl-C, and Python would print a traceback.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    os.nice(_NICENESS)
    gc.disable()
    _warm_up(sys.argv[1:])
    sys.exit(_NOT_KEPT if machine_code.not_kept else 0)
