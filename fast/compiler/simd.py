"""Two vector operations, written in LLVM's own terms.

LLVM vectorises a plain sum only under fastmath. The order of the additions then differs between
freshly compiled and cached code, and so do the last bits of every result. Its own vector loops
also start with checks that cost more than our short vectors do.
"""

from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from beamee.model.inputs import Array

_LANES = 4
_DOUBLES = ir.VectorType(ir.DoubleType(), _LANES)
_VECTOR = types.Array(types.float64, 1, "C")


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(vector, vector, order)


def _broadcast(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, _LANES), None)
    return _pick(builder, builder.insert_element(empty, scalar, ir.IntType(32)(0)), [0] * _LANES)


def _data(context: Any, builder: Any, array: Any) -> Any:
    return context.make_array(_VECTOR)(context, builder, array).data


def _emit_dot(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    """Lane i adds up the products i, i + 4, i + 8, …; then the lanes are added in pairs."""
    data, size = [_data(context, builder, array) for array in arguments[:2]], arguments[2]
    zeros, alignment = ir.Constant(_DOUBLES, None), ir.IntType(32)(8)
    lanes = ir.Constant(ir.VectorType(size.type, _LANES), list(range(_LANES)))
    total = cgutils.alloca_once(builder, _DOUBLES)
    builder.store(zeros, total)
    with cgutils.for_range_slice(builder, size.type(0), size, size.type(_LANES)) as (first, _):
        mask = builder.icmp_signed("<", lanes, _broadcast(builder, builder.sub(size, first)))
        kind = ir.FunctionType(_DOUBLES, [data[0].type, alignment.type, mask.type, _DOUBLES])
        load = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.masked.load.v{_LANES}f64.p0"
        )
        pair = [builder.call(load, [builder.gep(p, [first]), alignment, mask, zeros]) for p in data]
        builder.store(builder.fadd(builder.load(total), builder.fmul(*pair)), total)
    vector, width = builder.load(total), _LANES
    while width := width // 2:
        halves = (_pick(builder, vector, list(range(start, start + width))) for start in (0, width))
        vector = builder.fadd(*halves)
    return builder.extract_element(vector, size.type(0))


def _emit_add_scaled(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
    """Four entries at a time, then the rest one by one."""
    out, scale, source, size = arguments
    out, source = _data(context, builder, out), _data(context, builder, source)
    whole = builder.and_(size, size.type(-_LANES))
    for start, stop, step in ((size.type(0), whole, _LANES), (whole, size, 1)):
        factor = _broadcast(builder, scale) if step > 1 else scale
        with cgutils.for_range_slice(builder, start, stop, size.type(step)) as (index, _):
            places = [
                builder.bitcast(builder.gep(p, [index]), factor.type.as_pointer())
                for p in (out, source)
            ]
            old, added = (builder.load(place, align=8) for place in places)
            builder.store(builder.fadd(old, builder.fmul(factor, added)), places[0], align=8)
    return context.get_dummy_value()


if TYPE_CHECKING or config.DISABLE_JIT:

    def dot(left: Array, right: Array, size: int) -> float:
        """The inner product of the first `size` entries of two contiguous vectors."""
        return left[:size] @ right[:size]  # type: ignore[return-value]

    def add_scaled(out: Array, scale: float, source: Array, size: int) -> None:
        """out += scale * source, on the first `size` entries of two contiguous vectors."""
        out[:size] += scale * source[:size]

else:

    @intrinsic
    def dot(_: Any, left: Any, right: Any, size: Any) -> Any:
        return types.float64(_VECTOR, _VECTOR, types.intp), _emit_dot

    @intrinsic
    def add_scaled(_: Any, out: Any, scale: Any, source: Any, size: Any) -> Any:
        return types.none(_VECTOR, types.float64, _VECTOR, types.intp), _emit_add_scaled
