"""Compiling a function that only other compiled functions call.

numba optimises every function and makes machine code of it, and then does both again for its copy
inside each caller, and each caller's caller. Only the outermost copy ever runs. So these functions
stop short of both steps, and are finished once, as part of the function that Python calls.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from emuwatch.machine_code import IS_TRIED_NUMBA


class _Unfinished(JITCodeLibrary):  # type: ignore[misc]
    codegen = SimpleNamespace(set_env=lambda name, environment: None)
    """With no machine code, there is nowhere to note the function's Python objects."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Callable[..., Any]) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        thresholds = gc.get_threshold()
        gc.set_threshold(max(thresholds[0], 50_000))  # or a tenth of the time goes on collections
        try:
            return super().compile_extra(func)
        finally:
            gc.set_threshold(*thresholds)


def compiled_into_callers(function: Callable[..., Any], **options: object) -> Any:
    if IS_TRIED_NUMBA:
        options["pipeline_class"] = _Compiler
    return numba.njit(no_cpython_wrapper=True, **options)(function)
