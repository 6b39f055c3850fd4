"""A SIMD register of doubles for kernels, so that several vectors cost little more than one.

Registers can be added, multiplied and divided lane by lane, or multiplied by a number. The tuple `lanes`
fixes their width at compile time. Places are in bytes, which saves a quarter of a product's instructions.

The first half of this file says what each function does, and runs when numba's compiler is switched off.
The second half gives the same functions to the compiler. Its `Any` are numba's and LLVM's own objects.
"""

import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np

try:
    from llvmlite import ir
    from numba import types
    from numba.extending import lower_builtin, models, register_model, type_callable
except ImportError as error:
    raise ImportError(
        f"htetlib needs a part of numba's extension interface that numba {numba.__version__} lacks "
        f"({error}): reinstall htetlib, which brings a numba that it was tested with"
    ) from None

Lanes = tuple[float, ...]
Register = np.ndarray  # without the compiler
LANES = 4  # of the widest register
DOUBLE = 8  # bytes
CACHE_LINE = 64


class Buffer(NamedTuple):
    memory: np.ndarray
    lanes: Lanes  # one for each vector


def lanes_for(vectors: int) -> Lanes:
    """Return the narrowest register that holds so many vectors, or the widest."""
    return (0.0,) * (vectors if vectors <= 2 else LANES)


def zero(lanes: Lanes) -> Register:
    return np.zeros(len(lanes))


def load(buffer: np.ndarray, place: int, lanes: Lanes) -> Register:
    start = int(place) // DOUBLE
    return buffer.ravel()[start : start + len(lanes)].copy()


def store(buffer: np.ndarray, place: int, register: Register) -> None:
    start = int(place) // DOUBLE
    buffer.ravel()[start : start + len(register)] = register


def lane(register: Register, index: int) -> float:
    return register[index]


def maximum(first: Register, second: Register) -> Register:
    return np.maximum(first, second)


def prefetch(buffer: np.ndarray, place: int) -> None:
    """Start to bring a place into the cache."""


def opaque(value: int) -> int:
    """Return an integer as it is, but hide from the optimiser where it came from.

    LLVM then does not unroll the loop around it, which would slow both a short loop and its compilation.
    """
    return value


def aligned(rows: int, length: int) -> np.ndarray:
    """Allocate rows of at least `length` doubles, each of which starts on a cache line."""
    line = CACHE_LINE // DOUBLE
    length += -length % line
    memory = np.empty(rows * length + line)
    start = -memory.ctypes.data % CACHE_LINE // DOUBLE
    return memory[start : start + rows * length].reshape(rows, length)


class Scratch:
    """Memory that the products of one matrix reuse. Threads that share it each borrow their own."""

    def __init__(self) -> None:
        self._spare: list[np.ndarray] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Scratch, ()

    @contextmanager
    def borrowed(self, rows: int, length: int) -> Iterator[np.ndarray]:
        """Lend rows of at least `length` doubles, each of which starts on a cache line."""
        try:
            memory = self._spare.pop()
        except IndexError:
            memory = np.empty((0, 0))
        if len(memory) != rows or memory.shape[1] < length:
            del memory
            memory = aligned(rows, length)
        yield memory
        self._spare.append(memory)


class _RegisterType(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(f"htetlib.register{count}")


def _vector(count: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), count)


@register_model(_RegisterType)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, register: _RegisterType) -> None:
        super().__init__(manager, register, _vector(register.count))


_BYTE = ir.IntType(8)
_INTEGER = ir.IntType(32)
_PLACE = types.Array, types.Integer


def _define(function: Callable[..., object], result_type: Callable[..., Any], *argument_types: Any) -> Any:
    """Give a function its result type, and return the decorator for the code that it emits."""
    type_callable(function)(lambda context: result_type)
    return lower_builtin(function, *argument_types)


def _address(context: Any, builder: Any, signature: Any, args: Any, kind: ir.Type) -> ir.Value:
    """A pointer to a `kind`, for a function whose first arguments are a buffer and a place."""
    buffer, place, *_ = args
    buffer_type, place_type, *_ = signature.args
    data = context.make_array(buffer_type)(context, builder, buffer).data
    offset = context.cast(builder, place, place_type, types.int64)
    first_byte = builder.bitcast(data, _BYTE.as_pointer())
    return builder.bitcast(builder.gep(first_byte, [offset]), kind.as_pointer())


@_define(zero, lambda lanes: _RegisterType(lanes.count), types.UniTuple)
def _zero(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return _vector(signature.return_type.count)(None)


@_define(load, lambda buffer, place, lanes: _RegisterType(lanes.count), *_PLACE, types.UniTuple)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    kind = context.get_value_type(signature.return_type)
    return builder.load(_address(context, builder, signature, args, kind), align=DOUBLE)


@_define(store, lambda buffer, place, register: types.none, *_PLACE, _RegisterType)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    _, _, register = args
    builder.store(register, _address(context, builder, signature, args, register.type), align=DOUBLE)
    return context.get_dummy_value()


@_define(lane, lambda register, index: types.float64, _RegisterType, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.extract_element(*args)


@_define(prefetch, lambda buffer, place: types.none, *_PLACE)
def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    for_writing, into_every_cache, of_data = _INTEGER(1), _INTEGER(3), _INTEGER(1)
    address = _address(context, builder, signature, args, _BYTE)
    arguments = [address, for_writing, into_every_cache, of_data]
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind), arguments)
    return context.get_dummy_value()


@_define(opaque, lambda value: value, types.Integer)
def _opaque(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    (value,) = args
    same_register = "=r,0"
    return builder.asm(ir.FunctionType(value.type, [value.type]), "", same_register, args, side_effect=False)


def _second_if_register(first: types.Type, second: types.Type) -> types.Type | None:
    return second if isinstance(second, _RegisterType) else None


@_define(operator.add, _second_if_register, _RegisterType, _RegisterType)
def _add(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.fadd(*args, flags=["contract"])


@_define(operator.mul, _second_if_register, types.float64, _RegisterType)
def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    number, register = args
    repeated = register.type(ir.Undefined)
    for lane in range(signature.return_type.count):
        repeated = builder.insert_element(repeated, number, _INTEGER(lane))
    return builder.fmul(repeated, register, flags=["contract"])


@lower_builtin(operator.mul, _RegisterType, _RegisterType)
def _multiply_lanes(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.fmul(*args, flags=["contract"])


@_define(operator.truediv, _second_if_register, _RegisterType, _RegisterType)
def _divide_lanes(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.fdiv(*args)


@_define(maximum, _second_if_register, _RegisterType, _RegisterType)
def _maximum(context: Any, builder: Any, signature: Any, args: Any) -> ir.Value:
    return builder.select(builder.fcmp_ordered(">", *args), *args)
