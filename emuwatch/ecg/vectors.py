"""The few short loops that hold most of the detector's arithmetic.

numba unrolls a short loop of fixed length into scalar code, so these are written in LLVM's portable
vector operations. They take contiguous float32 arrays, and like all compiled code here they check
no bounds.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from emuwatch.ecg.compiled import inlined, inner
from emuwatch.ecg.layout import FRAME, SPAN, Array

TINY = np.float32(1e-30)
_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FAST, _FUSED = ("contract", "reassoc"), ("contract",)
_PIECE = 8
"""Lanes that are loaded and added at once."""
_TOTALS = 9
"""About this many running totals keep the adders busy. Many more do not fit in the registers."""


def _contiguous(*arrays: Any) -> bool:
    return all(array.dtype == types.float32 and array.layout == "C" for array in arrays)


def _as_vector(builder: Any, pointer: Any, lanes: int) -> Any:
    return builder.bitcast(pointer, ir.VectorType(_FLOAT, lanes).as_pointer())


def _load(builder: Any, pointer: Any, lanes: int) -> Any:
    return builder.load(_as_vector(builder, pointer, lanes), align=4)


def _repeated(builder: Any, value: Any, lanes: int) -> Any:
    one = builder.insert_element(ir.Constant(ir.VectorType(_FLOAT, lanes), None), value, _INT(0))
    return builder.shuffle_vector(one, one, ir.Constant(ir.VectorType(_INT, lanes), None))


def _arrays(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        context.make_array(kind)(context, builder, argument)
        for kind, argument in zip(signature.args, arguments, strict=True)
        if isinstance(kind, types.Array)
    ]


def _at(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.gep(pointer, [_INT(offset)])


def _piece(builder: Any, pointer: Any, offset: int) -> Any:
    return _load(builder, _at(builder, pointer, offset), _PIECE)


def _weight(builder: Any, pointer: Any, offset: int) -> Any:
    return _repeated(builder, builder.load(_at(builder, pointer, offset)), _PIECE)


def _first_set(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, cgutils.true_bit)


class _Totals:
    """Running sums of `lanes`, in several chains so that no addition waits for the one before."""

    def __init__(self, builder: Any, lanes: int, chains: int) -> None:
        self._builder, zeros = builder, _repeated(builder, _FLOAT(0), _PIECE)
        self._chains = {
            lane: [cgutils.alloca_once_value(builder, zeros) for _ in range(chains)]
            for lane in range(0, lanes, _PIECE)
        }

    def add(self, chain: int, weight: Any, piece_at: Callable[[int], Any]) -> None:
        builder = self._builder
        for lane, own in self._chains.items():
            total, term = own[chain % len(own)], builder.fmul(weight, piece_at(lane), flags=_FUSED)
            builder.store(builder.fadd(builder.load(total), term, flags=_FUSED), total)

    def store(self, sums: Any, *, adding: bool) -> None:
        builder = self._builder
        for lane, own in self._chains.items():
            result = reduce(builder.fadd, map(builder.load, own))
            if adding:
                result = builder.fadd(result, _piece(builder, sums, lane))
            builder.store(result, _as_vector(builder, _at(builder, sums, lane), _PIECE), align=4)


def _of_three_arrays(write: Callable[..., None]) -> Callable[[Array, Array, Array], None]:
    def typed(_context: Any, first: Any, second: Any, third: Any) -> Any:
        signature = types.void(first, second, third)
        return (signature, write) if _contiguous(first, second, third) else None

    function: Callable[[Array, Array, Array], None] = intrinsic(typed)
    return function


def filter_of(taps: int, lanes: int) -> Callable[[Array, Array, Array], None]:
    """Make `slide(signal, weights, sums)`, which sets each of `lanes` sums to the product of the
    weights and the signal from there on. Taps that are a piece apart share what is loaded."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        signal, weights, sums = _arrays(context, builder, signature, arguments)
        totals = _Totals(builder, lanes, max(1, _TOTALS * _PIECE // lanes))
        with cgutils.for_range(builder, _INT(_PIECE)) as phase:
            source, own = (builder.gep(each.data, [phase.index]) for each in (signal, weights))
            for chain, tap in enumerate(range(0, taps, _PIECE)):
                piece_at = partial(_piece, builder, _at(builder, source, tap))
                totals.add(chain, _weight(builder, own, tap), piece_at)
        totals.store(sums.data, adding=False)

    return _of_three_arrays(write)


def even_filters_of(
    sets: int, reach: int, lanes: int, apart: int
) -> Callable[[Array, Array, Array], None]:
    """The same for several symmetric filters, whose sums lie `apart`. The two samples that share a
    weight are added once for them all. The weights are a row of `sets` for each lag up to `reach`,
    and the first row counts twice. The signal starts that far before the first sum."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        signal, weights, sums = _arrays(context, builder, signature, arguments)
        totals = [_Totals(builder, lanes, 1) for _ in range(sets)]
        with cgutils.for_range(builder, _INT(reach + 1)) as lag:
            before = builder.gep(signal.data, [builder.sub(_INT(reach), lag.index)])
            after = builder.gep(signal.data, [builder.add(_INT(reach), lag.index)])
            both = {
                lane: builder.fadd(_piece(builder, before, lane), _piece(builder, after, lane))
                for lane in range(0, lanes, _PIECE)
            }
            row = builder.gep(weights.data, [builder.mul(lag.index, _INT(sets))])
            for number, own in enumerate(totals):
                own.add(0, _weight(builder, row, number), both.__getitem__)
        for number, own in enumerate(totals):
            own.store(_at(builder, sums.data, number * apart), adding=False)

    return _of_three_arrays(write)


def accumulator(count: int, lanes: int, stride: int = 0) -> Callable[[Array, Array, Array], None]:
    """Make `add(rows, weights, sums)`, which adds `count` rows of `lanes`, each times its weight,
    to the sums. The rows lie end to end, or else `stride` apart. `count` must be even."""
    chains = 2 if 2 * lanes <= _TOTALS * _PIECE else 1

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, weights, sums = _arrays(context, builder, signature, arguments)
        totals = _Totals(builder, lanes, chains)
        with cgutils.for_range(builder, _INT(count // chains)) as loop:
            for chain in range(chains):
                index = builder.add(builder.mul(loop.index, _INT(chains)), _INT(chain))
                row = builder.gep(rows.data, [builder.mul(index, _INT(stride or lanes))])
                weight = _weight(builder, builder.gep(weights.data, [index]), 0)
                totals.add(chain, weight, partial(_piece, builder, row))
        totals.store(sums.data, adding=True)

    return _of_three_arrays(write)


def sparse_accumulator(count: int, lanes: int) -> Callable[[Array, Array, Array], None]:
    """The same where many weights are zero, as after a rectifier. Their rows are never loaded."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        rows, weights, sums = _arrays(context, builder, signature, arguments)
        totals, mask = _Totals(builder, lanes, 1), ir.IntType(count)
        every = _load(builder, weights.data, count)
        wanted = builder.bitcast(builder.fcmp_unordered("!=", every, every.type(None)), mask)
        left = cgutils.alloca_once_value(builder, wanted)
        test, body, end = (builder.append_basic_block() for _ in range(3))
        builder.branch(test)
        builder.position_at_end(test)
        bits = builder.load(left)
        builder.cbranch(builder.icmp_unsigned("!=", bits, mask(0)), body, end)
        builder.position_at_end(body)
        index = _first_set(builder, bits)
        row = builder.gep(rows.data, [builder.mul(index, mask(lanes))])
        weight = _weight(builder, builder.gep(weights.data, [index]), 0)
        totals.add(0, weight, partial(_piece, builder, row))
        builder.store(builder.and_(bits, builder.sub(bits, mask(1))), left)
        builder.branch(test)
        builder.position_at_end(end)
        totals.store(sums.data, adding=True)

    return _of_three_arrays(write)


def peak_of(lanes: int) -> Callable[[Array], int]:
    """Make `peak(values)`: the index of the first of the highest, among 8 to 64 `lanes`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def higher(one: Any, other: Any) -> Any:
            return builder.select(builder.fcmp_ordered(">", one, other), one, other)

        (values,), mask = _arrays(context, builder, signature, arguments), ir.IntType(64)
        firsts = [*range(0, lanes - _PIECE, _PIECE), lanes - _PIECE]
        pieces = [_piece(builder, values.data, first) for first in firsts]
        top = reduce(higher, pieces)
        for step in (4, 2, 1):
            swapped = ir.VectorType(_INT, _PIECE)([lane ^ step for lane in range(_PIECE)])
            top = higher(top, builder.shuffle_vector(top, top, swapped))
        bits = mask(1 << (lanes - 1))  # so that even NaN gives an index within bounds
        for first, piece in zip(firsts, pieces, strict=True):
            found = builder.bitcast(builder.fcmp_ordered("==", piece, top), ir.IntType(_PIECE))
            bits = builder.or_(bits, builder.shl(builder.zext(found, mask), mask(first)))
        return _first_set(builder, bits)

    def typed(_context: Any, values: Any) -> Any:
        return (types.int64(values), write) if _contiguous(values) else None

    peak: Callable[[Array], int] = intrinsic(typed)
    return peak


def _write_onward(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (whole,) = _arrays(context, builder, signature, arguments)
    first = context.cast(builder, arguments[1], signature.args[1], types.intp)
    rest = context.make_array(signature.return_type)(context, builder)
    data, shape = builder.gep(whole.data, [first]), [builder.sub(whole.nitems, first)]
    populate_array(rest, data, shape, [whole.itemsize], whole.itemsize, None)
    return rest._getvalue()


def _type_onward(_context: Any, values: Any, first: Any) -> Any:
    return (values.copy(ndim=1)(values, first), _write_onward) if _contiguous(values) else None


onward: Callable[[Array, Any], Array] = intrinsic(_type_onward)
"""`onward(values, first)` is `values.ravel()[first:]` without the cost of keeping within bounds."""


def _write_hidden(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = arguments[0].type
    return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", arguments, side_effect=False)


unknown: Callable[[int], int] = intrinsic(lambda _, count: (types.intp(types.intp), _write_hidden))
"""`unknown(count)` is `count`, kept from the compiler so that a loop of that length vectorises."""

slide_span = filter_of(SPAN, FRAME)


def product_of(lanes: int) -> Callable[[Array, Any, Array], Any]:
    """Make `product(first, level, second)`: the sum of `(first - level) * second` over `lanes`."""

    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first, second = (each.data for each in _arrays(context, builder, signature, arguments))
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
def rectified(value: np.float32) -> np.float32:
    """`max` with 0 would compile to a masked store, which is slow."""
    return np.float32(0.5) * (value + abs(value))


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
def ranked(size: float | np.float32, index: int) -> np.int64:
    """A number that sorts by magnitude, and then puts the earlier index higher."""
    bits = np.int64(np.float32(size).view(np.int32) & 0x7FFFFFFF)
    return np.int64((bits << 32) | (0xFFFF - index))


@inlined
def index_of(rank: np.int64) -> int:
    return int(0xFFFF - (rank & 0xFFFF))


@inlined
def vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three neighbouring points turns, relative to the middle one."""
    bend = before - 2 * at + after
    return min(max(0.5 * (before - after) / bend, -1.0), 1.0) if bend else 0.0
