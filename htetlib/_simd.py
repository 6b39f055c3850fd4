"""A few SIMD operations for kernels, so that several vectors cost little more than one.

The last argument of each fixes the width at compile time: a register, or a tuple of that length.
numba's disk cache does not notice edits to this file, so delete `__pycache__` after making one.
"""

from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

intrinsic: Any = extending.intrinsic  # callers omit the first argument, which confuses type checkers
Lanes = tuple[float, ...]


class _Register(types.Type):
    """A SIMD register of doubles. numba has none, and does not vectorise arithmetic on tuples."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"register{count}")


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, register: _Register) -> None:
        super().__init__(manager, register, ir.VectorType(ir.DoubleType(), register.count))


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of register number `args[1]` in the array `args[0]`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    vector = ir.VectorType(ir.DoubleType(), signature.args[-1].count)
    return builder.gep(builder.bitcast(data, vector.as_pointer()), [args[1]])


@intrinsic
def load(_: Any, buffer: Any, slot: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_slot(context, builder, signature, args), align=8)

    return _Register(like.count)(buffer, types.int64, like), emit


@intrinsic
def store(_: Any, buffer: Any, slot: Any, register: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _slot(context, builder, signature, args), align=8)

    return types.void(buffer, types.int64, register), emit


@intrinsic
def prefetch(_: Any, buffer: Any, slot: Any, like: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = builder.bitcast(_slot(context, builder, signature, args), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (1, 3, 1)]  # for writing, all caches, data
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in (address, *hints)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *hints]
        )

    return types.void(buffer, types.int64, like), emit


@intrinsic
def axpy(_: Any, a: Any, x: Any, y: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factor = args[1].type(ir.Undefined)
        for lane in range(x.count):
            factor = builder.insert_element(factor, args[0], cgutils.int32_t(lane))
        product = builder.fmul(factor, args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return x(types.float64, x, y), emit
