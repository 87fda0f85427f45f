"""Sixteen numbers at once, for kernels.

The hot loops of a proof run over rows of one or two machine vectors, where a compiler's own vectorisation
spends more on entering the loop than on the work. These are LLVM's vector operations, which it maps to
whatever the processor has. Lanes support +, -, * and abs.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from solver.jit import helper

LANES = 16
Lanes = Any
Built = tuple[Any, Callable[..., Any]]


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Type)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: _Type) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), LANES))


def _pointer(context: Any, builder: Any, array: Any, values: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    vector = context.get_value_type(_Type(array.dtype))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(empty, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(cgutils.int32_t, LANES), None))


def _load(_: Any, array: Any, at: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, array, values), align=4)

    return _Type(array.dtype)(array, types.intp), build


def _store(_: Any, array: Any, at: Any, lanes: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, array, values), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Type(array.dtype)), build


def _singles(_: Any, number: Any) -> Built:
    return _Type(types.float32)(types.float32), lambda _, builder, __, values: _spread(builder, values[0])


def _doubles(_: Any, number: Any) -> Built:
    return _Type(types.float64)(types.float64), lambda _, builder, __, values: _spread(builder, values[0])


def _if_below(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values[:2]), *values[2:])

    return left(left, left, left, left), build


def _if_lane(_: Any, lane: Any, then: Any, otherwise: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(cgutils.int32_t, LANES), list(range(LANES)))
        return builder.select(builder.icmp_signed("==", numbers, _spread(builder, values[0])), *values[1:])

    return then(types.int32, then, then), build


def _any_below(_: Any, left: Any, right: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", *values), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(left, left), build


def _by_llvm(operation: str) -> Callable[..., Any]:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name, vector = f"llvm.{operation}.v{LANES}f{signature.args[0].dtype.bitwidth}", values[0].type
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector]), name), values
        )

    return build


def _folded(builder: Any, vector: Any, join: Callable[[Any, Any], Any]) -> Any:
    """Join the two halves of a vector until one number is left."""
    while (count := vector.type.count // 2) > 0:
        masks = (
            ir.Constant(ir.VectorType(cgutils.int32_t, count), list(range(at, at + count)))
            for at in (0, count)
        )
        vector = join(*[builder.shuffle_vector(vector, vector, mask) for mask in masks])
    return builder.extract_element(vector, cgutils.int32_t(0))


def _lowest_lane(_: Any, lanes: Any) -> Built:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _folded(builder, values[0], lambda a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))

    return lanes.dtype(lanes), build


def _lane_sum(_: Any, lanes: Any) -> Built:
    return lanes.dtype(lanes), lambda _, builder, __, values: _folded(builder, values[0], builder.fadd)


def _rounded_down(_: Any, lanes: Any) -> Built:
    return lanes(lanes), _by_llvm("floor")


load: Callable[[Any, int], Lanes] = intrinsic(_load)
"""From a place in a contiguous array, counted as if it were flat. Nothing checks the place."""
store: Callable[[Any, int, Lanes], None] = intrinsic(_store)
singles: Callable[[float], Lanes] = intrinsic(_singles)
"""One number in every lane, in single precision."""
doubles: Callable[[float], Lanes] = intrinsic(_doubles)
if_below: Callable[[Lanes, Lanes, Lanes, Lanes], Lanes] = intrinsic(_if_below)
"""Lane by lane: the third if the first is below the second, or else the fourth."""
if_lane: Callable[[int, Lanes, Lanes], Lanes] = intrinsic(_if_lane)
"""The second in the lane that the first names, if there is such a lane, and the third elsewhere."""
any_below: Callable[[Lanes, Lanes], bool] = intrinsic(_any_below)
lowest_lane: Callable[[Lanes], float] = intrinsic(_lowest_lane)
lane_sum: Callable[[Lanes], float] = intrinsic(_lane_sum)
rounded_down: Callable[[Lanes], Lanes] = intrinsic(_rounded_down)


def _define(operation: Any, build: Callable[[Any, Any, Any], Any]) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, _Type) and a == b else None)
    lower_builtin(operation, _Type, _Type)(lambda _, builder, __, values: build(builder, *values))


_define(operator.add, lambda builder, a, b: builder.fadd(a, b))
_define(operator.sub, lambda builder, a, b: builder.fsub(a, b))
_define(operator.mul, lambda builder, a, b: builder.fmul(a, b))
type_callable(abs)(lambda _: lambda a: a if isinstance(a, _Type) else None)
lower_builtin(abs, _Type)(_by_llvm("fabs"))


def padded(count: int) -> int:
    """Rounded up to whole lanes."""
    return -(-count // LANES) * LANES


@helper
def least(a: Lanes, b: Lanes) -> Lanes:
    return if_below(a, b, a, b)


@helper
def most(a: Lanes, b: Lanes) -> Lanes:
    return if_below(b, a, a, b)


@helper
def lesser(a: float, b: float) -> float:
    """One instruction, where `min` takes three to look out for NaN."""
    return a if a < b else b


@helper
def greater(a: float, b: float) -> float:
    return a if a > b else b


@helper
def span(first: int, end: int) -> Any:
    """A range of unsigned places. Numba checks a signed one for being negative, which stops vectorising."""
    return range(np.uint64(first), np.uint64(end))
