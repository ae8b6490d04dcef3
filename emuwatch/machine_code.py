"""Keeping compiled functions on disk, and loading them quickly.

numba's own cache reads only a folder that it can write to, and only code for exactly this
processor. So a service in a read-only installation or image, or on another host, would compile
for a minute before it watched a bed.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding  # type: ignore[import-untyped]
from numba.core import event
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

IS_TRIED_NUMBA = numba.version_info.short == (0, 68)
"""`_Cache` and `inner_code` use private parts of numba, so any other version goes its own way."""
_FORMAT = 1

_PORTABLE = {
    "x86-64-v3": "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse4.2 xsave",
    "generic": "",
}
"""LLVM's names for families of processors, fastest first, and what each must be able to do."""

ONLY_INSTALLED = {"NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": os.devnull}
"""The environment in which a process uses no code but the installation's, as any user could."""

not_kept: list[str] = []
"""The functions whose code this process has been unable to keep."""


def cached(function: Callable[..., Any], **options: object) -> Any:
    """Compile on first use, and keep the result where there is somewhere to keep it."""
    if IS_TRIED_NUMBA:
        dispatcher = numba.njit(**options)(function)
        dispatcher._cache = _Cache(function, options)
        return dispatcher
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # A read-only installation with no cache directory.
        not_kept.append(function.__qualname__)
        return numba.njit(**options)(function)


@functools.cache
def families() -> list[str]:
    """The families whose code this processor can run."""
    able = {name for name, has in binding.get_host_cpu_features().items() if has}
    return [family for family, needs in _PORTABLE.items() if able.issuperset(needs.split())]


def only_for(family: str | None) -> dict[str, str]:
    """The environment in which a process uses no code but a family's, or this very processor's."""
    if family is None:
        return {"NUMBA_CPU_NAME": binding.get_host_cpu_name()}
    return {"NUMBA_CPU_NAME": family, "NUMBA_CPU_FEATURES": ""}


class NotCompiledError(Exception):
    """Code was needed that is not on disk."""


class _Refusal(event.Listener):  # type: ignore[misc]
    def on_start(self, compiling: Any) -> None:
        raise NotCompiledError(compiling.data["dispatcher"].py_func.__qualname__)

    def on_end(self, compiling: Any) -> None:
        pass


@contextlib.contextmanager
def never_compiling() -> Iterator[None]:
    """Raise `NotCompiledError` at once, where the block would have waited for the compiler."""
    with event.install_listener("numba:compile", _Refusal()):
        yield


class _Cache(NullCache):  # type: ignore[misc]
    """numba's files, a pair for each signature and processor, so that no two writers share one."""

    def __init__(self, function: Callable[..., Any], options: dict[str, object]) -> None:
        self._name = function.__qualname__
        self._source = Path(function.__code__.co_filename)
        closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
        ordered = {k: sorted(v) if isinstance(v, set) else v for k, v in options.items()}
        self._digest = _digest((self._source.read_bytes(), closed_over, ordered))

    def load_overload(self, signature: object, context: Any) -> object:
        processors = [context.codegen().magic_tuple()]
        if numba.config.CPU_NAME is None:
            processors += [(processors[0][0], family, "") for family in families()]
        for processor, folder in product(processors, self._folders()):
            try:
                kept = self._files(folder, signature, processor).load(self._digest)
            except Exception:  # unreadable, or cut short by a power failure
                continue
            if kept is not None and kept[0] == self._digest:  # the index is written first
                # numba would first import its whole compiler and SciPy, for nothing.
                rtsys.initialize(context)
                return CompileResult._rebuild(context, *kept[1])
        return None

    def save_overload(self, signature: object, result: Any) -> None:
        if result.library.has_dynamic_globals:  # addresses, which mean nothing to another process
            not_kept.append(self._name)
            return
        for folder in self._folders():
            files = self._files(folder, signature, result.codegen.magic_tuple())
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                files.flush()
                files.save(self._digest, (self._digest, result._reduce()))
                self._share(folder)
                return
        not_kept.append(self._name)

    def _share(self, folder: Path) -> None:
        """Whoever can read the source can read the code beside it, whatever the writer's umask."""
        if folder.parent != self._source.parent:
            return
        with contextlib.suppress(OSError):  # somebody else's
            shutil.copymode(folder.parent, folder)
        for file in folder.glob(f"{self._source.stem}.*.nb[ic]"):
            with contextlib.suppress(OSError):
                shutil.copymode(self._source, file)

    def _folders(self) -> list[Path]:
        """Every one is read, and the first that can be is written."""
        own = f"{self._source.parent.name}-{_digest(self._source.parent)}"
        folders = [self._source.parent / "__pycache__"]
        if numba.config.CACHE_DIR:
            folders.insert(0, Path(numba.config.CACHE_DIR, own))
        with contextlib.suppress(RuntimeError):  # a user with no home
            cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folders.append(Path(cache, "emuwatch", own))
        return folders

    def _files(self, folder: Path, signature: object, processor: object) -> Any:
        which = _digest((self._name, signature, processor, sys.version_info[:2]))
        return IndexDataCacheFile(folder, f"{self._source.stem}.{which}", _FORMAT)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]
