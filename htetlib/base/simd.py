"""A SIMD register of doubles for kernels, so that several vectors cost little more than one.

Registers can be added, and multiplied by a number. The tuple `lanes` fixes their width at compile
time. Places are given in bytes, which saves a quarter of a product's instructions. Each function's Python
body says what it does, and runs when numba's compiler is switched off.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

Lanes = tuple[float, ...]


def zero(lanes: Lanes) -> Any:
    return np.zeros(len(lanes))


def load(buffer: np.ndarray, place: Any, lanes: Lanes) -> Any:
    return buffer.ravel()[int(place) // 8 :][: len(lanes)].copy()


def store(buffer: np.ndarray, place: Any, register: Any) -> None:
    buffer.ravel()[int(place) // 8 :][: len(register)] = register


def number_at(buffer: np.ndarray, place: Any) -> Any:
    return buffer.ravel()[int(place) // 8]


def prefetch(buffer: np.ndarray, place: Any) -> None:
    """Start to bring a place into the cache."""


class _Register(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"htetlib.register{count}")


def _vector(count: int) -> Any:
    return ir.VectorType(ir.DoubleType(), count)


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, register: _Register) -> None:
        super().__init__(manager, register, _vector(register.count))


def _define(function: Any, typer: Callable[..., Any], *kinds: Any) -> Any:
    """Give a function its result type, and return the decorator for the code that it emits."""
    type_callable(function)(lambda context: typer)
    return lower_builtin(function, *kinds)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: Any) -> Any:
    """A pointer to a `kind`, `args[1]` bytes into the array `args[0]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    offset = context.cast(builder, args[1], signature.args[1], types.int64)
    return builder.bitcast(builder.gep(builder.bitcast(data, cgutils.voidptr_t), [offset]), kind.as_pointer())


_PLACE = types.Array, types.Integer


@_define(zero, lambda lanes: _Register(lanes.count), types.UniTuple)
def _zero(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _vector(signature.args[0].count)(None)


@_define(load, lambda buffer, place, lanes: _Register(lanes.count), *_PLACE, types.UniTuple)
@_define(number_at, lambda buffer, place: types.float64, *_PLACE)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, args, kind), align=8)


@_define(store, lambda buffer, place, register: types.none, *_PLACE, _Register)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _address(context, builder, signature, args, args[2].type), align=8)
    return context.get_dummy_value()


@_define(prefetch, lambda buffer, place: types.none, *_PLACE)
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address = _address(context, builder, signature, args, cgutils.int8_t)
    hints = [cgutils.int32_t(hint) for hint in (1, 3, 1)]  # for writing, all caches, data
    kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *hints)])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints])
    return context.get_dummy_value()


def _second_if_register(a: Any, b: Any) -> Any:
    return b if isinstance(b, _Register) else None


@_define(operator.add, _second_if_register, _Register, _Register)
def _add(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(*args, flags=["contract"])


@_define(operator.mul, _second_if_register, types.float64, _Register)
def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    factor = args[1].type(ir.Undefined)
    for lane in range(signature.args[1].count):
        factor = builder.insert_element(factor, args[0], cgutils.int32_t(lane))
    return builder.fmul(factor, args[1], flags=["contract"])
