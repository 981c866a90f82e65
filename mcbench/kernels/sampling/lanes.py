"""A Numba type that holds one float64 for each group of a mixture, and computes on all at once.

In a kernel, `load(array, i, j)` is `array[i, j, :]`, and the operators + − * work lane by lane,
also with a plain number on the right. Numba does not vectorise such short loops by itself.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8  # float64 values fill one vector of AVX-512, or two of AVX2
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)  # lets a product and a sum become one instruction


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


def _pointer(context: Any, builder: Any, kind: Any, array: Any, i: Any, j: Any) -> Any:
    view, indices = context.make_array(kind)(context, builder, array), [i, j, i.type(0)]
    first = cgutils.get_item_pointer(context, builder, kind, view, indices)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, i: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *args), align=8)

    return _lanes(array, types.int64, types.int64), generate


@intrinsic
def store(_: Any, array: Any, i: Any, j: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _pointer(context, builder, array, *args[:3]), align=8)

    return types.void(array, types.int64, types.int64, _lanes), generate


@intrinsic
def inverse_root(_: Any, value: Any) -> Any:
    """Return 1 / √|value|. A pivot that should be tiny may be negative by rounding."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = args[0]
        for name in ("fabs", "sqrt"):
            kind, full_name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.{name}.v{LANES}f64"
            function = cgutils.get_or_insert_function(builder.module, kind, full_name)
            result = builder.call(function, [result])
        return builder.fdiv(_VECTOR([1.0] * LANES), result)

    return _lanes(_lanes), generate


def _define(operators: tuple[Callable[..., Any], ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(args[0], _vector(builder, args[1]), flags=_FUSED)

        return _lanes(_lanes, _lanes if right == _lanes else types.float64), generate

    def choose(left: Any, right: Any) -> Any:
        def function(left: Any, right: Any) -> Any:
            return apply(left, right)

        return function if left == _lanes else None

    for one in operators:
        overload(one)(choose)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub, operator.isub), "fsub")
_define((operator.mul, operator.imul), "fmul")
