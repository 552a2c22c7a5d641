"""Sixteen single-precision numbers as one value in a kernel, held in vector registers.

Numba does not vectorise a loop that short, and runs it several times slower.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

# They fill one line of the cache.
WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FIRST = ir.Constant(ir.IntType(32), 0)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("sklearn_spatial_bayes.lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()
# An intrinsic is called without its typing context, which its annotations do not say.
_operation: Any = intrinsic


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any) -> Any:
    """Of a row of a contiguous array that has ``WIDTH`` columns."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])


@_operation
def filled(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one = builder.insert_element(ir.Constant(_VECTOR, None), values[0], _FIRST)
        return builder.shuffle_vector(
            one, one, ir.Constant(ir.VectorType(_FIRST.type, WIDTH), None)
        )

    return _LANES(types.float32), generate


@_operation
def load(typing_context: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=4)

    return _LANES(array, types.int64), generate


@_operation
def store(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=4)
        return context.get_dummy_value()

    return types.void(array, types.int64, _LANES), generate


@_operation
def add_product(typing_context: Any, total: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(values[0], builder.fmul(values[1], values[2]))

    return _LANES(_LANES, _LANES, _LANES), generate


@_operation
def signs(typing_context: Any, bits: Any) -> Any:
    """1 or -1 for each bit."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        mask = builder.bitcast(values[0], ir.VectorType(ir.IntType(1), WIDTH))
        return builder.select(mask, *(ir.Constant(_VECTOR, [sign] * WIDTH) for sign in (1.0, -1.0)))

    return _LANES(types.uint16), generate
