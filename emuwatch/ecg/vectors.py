"""The few short loops that hold most of the detector's arithmetic.

numba unrolls a short loop of fixed length into scalar code, so these are written in LLVM's portable
vector operations, which halves the detector's CPU time. They take contiguous float32 arrays, and
like all compiled code here they check no bounds.
"""

from collections.abc import Callable
from functools import reduce
from itertools import product as pairs
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic

from emuwatch.ecg.compiled import inlined, inner
from emuwatch.ecg.layout import FRAME, SPAN, Array

TINY = np.float32(1e-30)
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FAST, _FUSED = ("contract", "reassoc"), ("contract",)
_PIECE = 16
"""Lanes that are loaded and added at once."""


def _contiguous(*arrays: Any) -> bool:
    return all(array.dtype == types.float32 and array.layout == "C" for array in arrays)


def _as_vector(builder: Any, pointer: Any, lanes: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(_FLOAT, lanes).as_pointer())


def _load(builder: Any, pointer: Any, lanes: int) -> Any:
    return builder.load(_as_vector(builder, pointer, lanes), align=4)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, lanes), None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INT, lanes), None))


def accumulator(lanes: int, chains: int, sets: int = 1, apart: int = 0) -> Callable[..., None]:
    """Make `add(rows, stride, weights, sums)`, which adds `weights[k] * rows[k * stride:][:lanes]`
    to `sums[:lanes]` for each weight. With a stride of 1 that is a filter, and with the width of a
    matrix it is a layer of a network.

    It keeps `chains` running totals, so that no addition waits for the one before, and the number
    of weights must be a multiple of that. Several `sets` of weights, end to end, share each row
    that is loaded. Their sums lie `apart` from one another.
    """

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, weights, sums = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
        )
        stride = context.cast(builder, arguments[1], signature.args[1], types.intp)
        whole, zeros = stride.type, _repeated(builder, _FLOAT(0), _PIECE)
        each = builder.sdiv(weights.nitems, whole(sets))
        totals = {
            place: [cgutils.alloca_once_value(builder, zeros) for _ in range(chains)]
            for place in pairs(range(sets), range(0, lanes, _PIECE))
        }
        with cgutils.for_range(builder, builder.sdiv(each, whole(chains))) as loop:
            for chain, ((number, lane), own) in pairs(range(chains), totals.items()):
                index = builder.add(builder.mul(loop.index, whole(chains)), whole(chain))
                at = builder.add(builder.mul(index, stride), whole(lane))
                row = _load(builder, builder.gep(rows.data, [at]), _PIECE)
                at = builder.add(index, builder.mul(each, whole(number)))
                weight = _repeated(builder, builder.load(builder.gep(weights.data, [at])), _PIECE)
                term = builder.fmul(weight, row, flags=_FUSED)
                total = builder.fadd(builder.load(own[chain]), term, flags=_FUSED)
                builder.store(total, own[chain])
        for (number, lane), own in totals.items():
            place = builder.gep(sums.data, [whole(number * apart + lane)])
            result = reduce(builder.fadd, map(builder.load, own), _load(builder, place, _PIECE))
            builder.store(result, _as_vector(builder, place, _PIECE), align=4)

    def typed(_context: Any, rows: Any, stride: Any, weights: Any, sums: Any) -> Any:
        signature = types.void(rows, stride, weights, sums)
        return (signature, write) if _contiguous(rows, weights, sums) else None

    add: Callable[..., None] = intrinsic(typed)
    return add


accumulate = accumulator(FRAME, chains=4)


def product_of(lanes: int) -> Callable[[Array, Any, Array], Any]:
    """Make `product(first, level, second)`: the sum of `(first - level) * second` over `lanes`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (
            context.make_array(signature.args[i])(context, builder, arguments[i]).data
            for i in (0, 2)
        )
        level = context.cast(builder, arguments[1], signature.args[1], types.float32)
        centred = builder.fsub(_load(builder, first, lanes), _repeated(builder, level, lanes))
        terms = builder.fmul(centred, _load(builder, second, lanes), flags=_FAST)
        kind, name = ir.FunctionType(_FLOAT, [_FLOAT, terms.type]), "llvm.vector.reduce.fadd"
        add_up = cgutils.get_or_insert_function(builder.module, kind, f"{name}.v{lanes}f32")
        return builder.call(add_up, [_FLOAT(-0.0), terms], fastmath=_FAST)

    def typed(_context: Any, first: Any, level: Any, second: Any) -> Any:
        return (types.float32(first, level, second), write) if _contiguous(first, second) else None

    product: Callable[[Array, Any, Array], Any] = intrinsic(typed)
    return product


_block_product, _span_product = product_of(16), product_of(SPAN)


@inlined
def span_product(first: Array, second: Array) -> Any:
    return _span_product(first, 0.0, second)


@inlined
def block_power(signal: Array) -> Any:
    """The mean square of the first 16 ticks."""
    return _block_product(signal, 0.0, signal) * np.float32(1 / 16)


@inner
def largest(signal: Array) -> Any:
    """The largest magnitude. Magnitudes sort as their bits do, and integer maxima vectorise."""
    top = np.int32(0)
    for i in range(len(signal)):
        top = max(top, np.int32(np.float32(signal[i]).view(np.int32) & 0x7FFFFFFF))
    return np.int32(top).view(np.float32)


@inlined
def vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three neighbouring points turns, relative to the middle one."""
    bend = before - 2 * at + after
    return min(max(0.5 * (before - after) / bend, -1.0), 1.0) if bend else 0.0
