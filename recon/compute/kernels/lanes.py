"""A numba type for one SIMD register of float32, so that a kernel reads as scalar code and runs on `LANES` problems.

`Lanes` values take + - * /, with each other and with numbers. An argument of type `Vectors` is indexed by register.
"""

import inspect
import operator
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeAlias

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from recon.compute.kernels.loader import LANES

VECTOR = ir.VectorType(ir.FloatType(), LANES)
TINY = 1e-18
"""Keeps a divisor from being zero. Its square is still a normal float32."""
_FLAGS = ("contract",)


class _LanesType(types.Type):
    pass


if TYPE_CHECKING:
    Lanes: TypeAlias = Any
    Vectors: TypeAlias = Any
    Floats: TypeAlias = Any
    Integers: TypeAlias = Any
    Integer: TypeAlias = int
    Float: TypeAlias = float
else:
    Lanes = _LanesType("Lanes")
    Vectors, Floats, Integers = map(types.CPointer, (Lanes, types.float32, types.int64))
    Integer, Float = types.int64, types.float32


def argument_types(function: Callable[..., None]) -> list[Any]:
    """The numba types that `function` is annotated with."""
    return [one.annotation for one in inspect.signature(function).parameters.values()]


def routine(function: Callable[..., None], forceinline: bool = False) -> Callable[..., None]:
    """Compile a function that kernels call, once, for the types of its annotations."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return njit(types.void(*argument_types(function)), forceinline=forceinline, **options)(function)


def inlined(function: Callable[..., None]) -> Callable[..., None]:
    """A `routine` that is too short to be worth a call."""
    return routine(function, forceinline=True)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(
        first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(order)), order)
    )


def widened(builder: Any, number: Any) -> Any:
    """A float32 in every lane."""
    first = builder.insert_element(ir.Constant(VECTOR, None), number, ir.IntType(32)(0))
    return shuffle(builder, first, first, [0] * LANES)


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return value if kind == Lanes else widened(builder, context.cast(builder, value, kind, types.float32))


def _lanewise(emit: Callable[..., Any], *kinds: Any) -> Any:
    """The typing and code of an operation on registers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_widen(context, builder, *pair) for pair in zip(values, signature.args)))

    return Lanes(*kinds), generate


def _binary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _, first, second: _lanewise(emit, first, second))


def call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32"), values
    )


def _define_operator(name: str, instruction: str) -> None:
    apply = _binary(lambda builder, first, second: getattr(builder, instruction)(first, second, flags=_FLAGS))

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: apply(first, second)) if Lanes in (first, second) else None

    for function in (getattr(operator, name), getattr(operator, f"i{name}")):
        overload(function, strict=False)(choose)


for _names in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(*_names)

_LOW = [lane // 2 + lane % 2 * LANES for lane in range(LANES)]

splat = intrinsic(lambda _, value: _lanewise(lambda builder, vector: vector, value))
sqrt = intrinsic(lambda _, value: _lanewise(lambda builder, vector: call(builder, "sqrt", vector), value))
copysign = _binary(lambda builder, size, sign: call(builder, "copysign", size, sign))
maximum = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
interleave_low = _binary(lambda builder, a, b: shuffle(builder, a, b, _LOW))
interleave_high = _binary(lambda builder, a, b: shuffle(builder, a, b, [i + LANES // 2 for i in _LOW]))
even_lanes = _binary(lambda builder, a, b: shuffle(builder, a, b, list(range(0, 2 * LANES, 2))))
odd_lanes = _binary(lambda builder, a, b: shuffle(builder, a, b, list(range(1, 2 * LANES, 2))))


@intrinsic
def advance(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""
    return pointer(pointer, count), lambda context, builder, signature, values: builder.gep(
        values[0], values[1:]
    )


@intrinsic
def as_floats(_: Any, vectors: Any) -> Any:
    """The same memory, indexed by number."""
    return Floats(vectors), lambda context, builder, signature, values: builder.bitcast(
        values[0], ir.FloatType().as_pointer()
    )


@intrinsic
def prefetch(_: Any, pointer: Any) -> Any:
    """Start to bring what lies at `pointer` into the cache. Any address is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        hints = [ir.IntType(32)(hint) for hint in (0, 2, 1)]  # to be read, into the second level, as data
        arguments = [builder.bitcast(values[0], ir.IntType(8).as_pointer()), *hints]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), arguments)
        return context.get_dummy_value()

    return types.none(pointer), generate


@intrinsic
def largest(_: Any, vector: Any) -> Any:
    """The largest number in a register."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        best = values[0]
        for gap in (8, 4, 2, 1)[16 // LANES - 1 :]:
            other = shuffle(builder, best, best, [lane ^ gap for lane in range(LANES)])
            best = builder.select(builder.fcmp_ordered(">", best, other), best, other)
        return builder.extract_element(best, ir.IntType(32)(0))

    return types.float32(vector), generate


def _masked(builder: Any, name: str, result: Any, before: list[Any], place: Any, after: list[Any]) -> Any:
    """A load or store at `place`: a pointer that need not be aligned, and a bit for each lane to touch."""
    pointer = builder.bitcast(place[0], VECTOR.as_pointer())
    mask = builder.bitcast(builder.trunc(place[1], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
    arguments = [*before, pointer, ir.IntType(32)(4), mask, *after]
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.masked.{name}.v{LANES}f32.p0"), arguments
    )


def _is_whole(builder: Any, mask: Any) -> Any:
    """Whether `mask` has every lane. Without AVX-512 a masked move costs many plain ones, so it is worth a branch."""
    bits = ir.IntType(LANES)
    return builder.icmp_unsigned("==", builder.trunc(mask, bits), bits(-1))


@intrinsic
def load(_: Any, floats: Any, mask: Any) -> Any:
    """The numbers at `floats` whose bit is set in `mask`, and zero in the other lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = cgutils.alloca_once(builder, VECTOR)
        with builder.if_else(_is_whole(builder, values[1]), likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(builder.bitcast(values[0], VECTOR.as_pointer()), align=4), result)
            with part:
                builder.store(
                    _masked(builder, "load", VECTOR, [], values, [ir.Constant(VECTOR, None)]), result
                )
        return builder.load(result)

    return Lanes(floats, types.int64), generate


@intrinsic
def store(_: Any, floats: Any, mask: Any, vector: Any) -> Any:
    """Write the lanes whose bit is set in `mask`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.if_else(_is_whole(builder, values[1]), likely=True) as (whole, part):
            with whole:
                builder.store(values[2], builder.bitcast(values[0], VECTOR.as_pointer()), align=4)
            with part:
                _masked(builder, "store", ir.VoidType(), [values[2]], values, [])
        return context.get_dummy_value()

    return types.none(floats, types.int64, vector), generate
