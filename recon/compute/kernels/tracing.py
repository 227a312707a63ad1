"""Straight-line pieces of kernels, written out by Python as LLVM code.

A function under `statement` runs once, while a kernel is compiled. Its loops and lists unroll, its numbers become
constants, and what it does to `Register`s and `Memory` is what the kernel will do. So a small transform of a fixed size
stays in registers, which numba's own loops do not achieve.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from recon.compute.kernels.lanes import VECTOR, call, shuffle, widened
from recon.compute.kernels.loader import LANES
from recon.frozen import frozen

_INDEX = ir.IntType(64)
_QUAD = ir.VectorType(ir.FloatType(), 4)


@frozen
class Register:
    """`LANES` numbers. Takes + - * / with its like, and with constants."""

    builder: Any
    value: Any

    def _emit(self, instruction: str, other: "Register | float") -> "Register":
        value = other.value if isinstance(other, Register) else ir.Constant(VECTOR, [float(other)] * LANES)
        emit = getattr(self.builder, instruction)
        return Register(self.builder, emit(self.value, value, flags=("contract",)))

    def __add__(self, other: "Register | float") -> "Register":
        return self._emit("fadd", other)

    def __sub__(self, other: "Register | float") -> "Register":
        return self._emit("fsub", other)

    def __mul__(self, other: "Register | float") -> "Register":
        return self._emit("fmul", other)

    def __truediv__(self, other: "Register") -> "Register":
        return self._emit("fdiv", other)

    def __neg__(self) -> "Register":
        return Register(self.builder, self.builder.fneg(self.value))

    def inverse_root(self) -> "Register":
        root = Register(self.builder, call(self.builder, "sqrt", self.value))
        return Register(self.builder, ir.Constant(VECTOR, [1.0] * LANES)) / root

    def shuffled(self, other: "Register", order: list[int]) -> "Register":
        """The lanes `order` of this register followed by `other`."""
        return Register(self.builder, shuffle(self.builder, self.value, other.value, order))


@frozen
class Index:
    """A whole number that is known only when the kernel runs. Takes + and *."""

    builder: Any
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _index(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _index(other)))


@frozen
class Memory:
    """A pointer. Adding moves it on, and indexing reads or writes a register. A plain number fills all lanes."""

    builder: Any
    pointer: Any

    def __add__(self, count: Index | int) -> "Memory":
        return Memory(self.builder, self.builder.gep(self.pointer, [_index(count)]))

    def __getitem__(self, index: Index | int) -> Register:
        value = self.builder.load((self + index).pointer)
        return Register(self.builder, value if value.type == VECTOR else widened(self.builder, value))

    def __setitem__(self, index: Index | int, register: Register) -> None:
        self.builder.store(register.value, (self + index).pointer)

    def read(self, count: int, stride: Index | int = 1) -> list[Register]:
        return [self[stride * k] for k in range(count)]

    def write(self, registers: Sequence[Register], stride: Index | int = 1) -> None:
        for k, register in enumerate(registers):
            self[stride * k] = register

    def index(self, at: int) -> Index:
        """An element of `Integers`."""
        return Index(self.builder, self.builder.load((self + at).pointer))

    def run(self) -> Register:
        """The `LANES` plain numbers from here on, which need not be aligned."""
        return Register(self.builder, self.builder.load(self._as(VECTOR), align=4))

    def zeros(self, count: int) -> "Memory":
        """New room for sums. Indexed by constants alone, they stay in registers."""
        room = Memory(
            self.builder,
            self.builder.bitcast(
                cgutils.alloca_once(self.builder, ir.ArrayType(VECTOR, count)), VECTOR.as_pointer()
            ),
        )
        room.write([Register(self.builder, ir.Constant(VECTOR, None))] * count)
        return room

    def loop(self, count: Index | int) -> Iterator[Index]:
        """A loop that stays one in the kernel, so that its code fits the cache. Only memory carries values over."""
        with cgutils.for_range(self.builder, _index(count)) as turn:
            yield Index(self.builder, turn.index)

    def _as(self, kind: Any) -> Any:
        return self.builder.bitcast(self.pointer, kind.as_pointer())


def statement(write: Callable[..., None]) -> Any:
    """What kernels call to have the code of `write` put in its place. Pointers and integers arrive as above."""

    def wrapped(builder: Any, value: Any, kind: Any) -> Any:
        if isinstance(kind, types.CPointer):
            return Memory(builder, value)
        return (Index if kind == types.int64 else Register)(builder, value)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        write(
            *(
                wrapped(builder, *pair)
                for pair in zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0])
            )
        )
        return context.get_dummy_value()

    def typed(_: Any, *kinds: Any) -> Any:
        return types.none(types.StarArgTuple.from_types(list(map(types.unliteral, kinds)))), generate

    return intrinsic(typed)


def for_sizes(*sizes: int) -> Callable[[Callable[..., None]], Any]:
    """`statement` for a function whose first argument is one of `sizes`, and which has its own code for each."""

    def decorate(write: Callable[..., None]) -> Any:
        def choose(size: Index, *arguments: Any) -> None:
            for one in sizes:
                with size.builder.if_then(size.builder.icmp_signed("==", size.value, _INDEX(one))):
                    write(one, *arguments)

        return statement(choose)

    return decorate


def total(terms: Sequence[Register]) -> Register:
    return sum(terms[1:], terms[0])


def quads(places: Sequence[Memory]) -> Register:
    """Four plain numbers from each of `LANES` / 4 `places`, side by side."""
    builder = places[0].builder
    parts = [builder.load(place._as(_QUAD), align=4) for place in places]
    while len(parts) > 1:
        order = list(range(2 * parts[0].type.count))
        parts = [shuffle(builder, *pair, order) for pair in zip(parts[::2], parts[1::2])]
    return Register(builder, parts[0])


def transposed(rows: Sequence[Register]) -> list[Register]:
    """Swap lanes and registers among `LANES` registers. Among four, each group of four lanes is turned by itself.

    Two rounds of interleaving turn each 4 × 4 block; then the blocks change places. All are single shuffles.
    """
    rows = list(rows)

    def exchange(gap: int, low: list[int], shift: int) -> None:
        for first in (row for row in range(len(rows)) if not row & gap):
            one, other = rows[first], rows[first + gap]
            rows[first] = one.shuffled(other, low)
            rows[first + gap] = one.shuffled(other, [lane + shift for lane in low])

    for gap in (2, 1):
        exchange(gap, [lane // 4 * 4 + lane % 4 // 2 + lane % 2 * LANES for lane in range(LANES)], 2)
    for gap in (4, 8)[: len(rows) // 8]:
        exchange(gap, [lane - gap + LANES if lane & gap else lane for lane in range(LANES)], gap)
    return rows


def _index(value: Index | int) -> Any:
    return value.value if isinstance(value, Index) else _INDEX(value)
