"""The straight-line pieces of an FFT with one transform in each lane.

A complex number is two neighbouring registers: real, then imaginary. Strides count complex numbers.
"""

import cmath
from typing import Any

from recon.compute.kernels.loader import LANES
from recon.compute.kernels.tracing import Index, Memory, Register, statement, transposed

_Complex = tuple[Register, Register]


def _turned(value: _Complex, turns: float) -> _Complex:
    """`value` times exp(2πi turns), with as few products as that constant allows."""
    (real, imaginary), factor = value, cmath.exp(2j * cmath.pi * turns)
    if turns % 0.25 == 0:
        return [value, (-imaginary, real), (-real, -imaginary), (imaginary, -real)][int(4 * turns) % 4]
    tangent = round(factor.imag / factor.real, 12)  # the cosine is left for the next sum to fuse with
    return (real - imaginary * tangent) * factor.real, (imaginary + real * tangent) * factor.real


def _dft(values: list[_Complex], size: int, sign: int) -> list[_Complex]:
    """The DFT of `values` followed by zeros up to `size`, which is 3, 5 or a power of two."""
    if len(values) == 1:
        return values * size
    if size % 2:
        return _odd_dft(values, sign)
    even, odd = _dft(values[::2], size // 2, sign), _dft(values[1::2], size // 2, sign)
    pairs = [(a, _turned(b, sign * index / size)) for index, (a, b) in enumerate(zip(even, odd))]
    return [(a[0] + b[0], a[1] + b[1]) for a, b in pairs] + [(a[0] - b[0], a[1] - b[1]) for a, b in pairs]


def _odd_dft(values: list[_Complex], sign: int) -> list[_Complex]:
    """Opposite inputs meet the same cosine and opposite sines, and so do opposite outputs."""
    size, half = len(values), range(1, len(values) // 2 + 1)
    sums = [[values[n][part] + values[-n][part] for n in half] for part in range(2)]
    differences = [[values[n][part] - values[-n][part] for n in half] for part in range(2)]
    result = [(sum(sums[0], values[0][0]), sum(sums[1], values[0][1]))] * size
    for k in half:
        waves = [cmath.exp(sign * 2j * cmath.pi * n * k / size) for n in half]
        a, b = (sum((x * w.real for x, w in zip(sums[part], waves)), values[0][part]) for part in range(2))
        terms = [[x * w.imag for x, w in zip(part, waves)] for part in differences]
        c, d = (sum(rest, first) for first, *rest in terms)
        result[k], result[-k] = (a - d, b + c), (a + d, b - c)
    return result


def _load(source: Memory, stride: Index, count: int) -> list[_Complex]:
    return list(zip(source.read(count, stride * 2), (source + 1).read(count, stride * 2)))


def _store(out: Memory, stride: Index, values: list[_Complex]) -> None:
    for index, value in enumerate(values):
        (out + stride * (2 * index)).write(value)


def _twiddled(values: list[_Complex], twiddles: Memory, sign: int) -> list[_Complex]:
    """All values but the first, times the complex numbers at `twiddles`; for `sign` 1, times their conjugates."""
    result = values[:1]
    for index, (a, b) in enumerate(values[1:]):
        c, d = (twiddles + 2 * index).read(2)
        result.append((a * c - b * d, b * c + a * d) if sign < 0 else (a * c + b * d, b * c - a * d))
    return result


def forward_butterfly(radix: int, inputs: int | None = None) -> Any:
    """`(out, source, stride, twiddles)`: one step of decimation in frequency. Only `inputs` values are not zero."""

    def write(out: Memory, source: Memory, stride: Index, twiddles: Memory) -> None:
        _store(out, stride, _twiddled(_dft(_load(source, stride, inputs or radix), radix, -1), twiddles, -1))

    return statement(write)


def backward_butterfly(radix: int, outputs: int | None = None) -> Any:
    """The adjoint of `forward_butterfly`."""

    def write(out: Memory, source: Memory, stride: Index, twiddles: Memory) -> None:
        _store(out, stride, _dft(_twiddled(_load(source, stride, radix), twiddles, 1), radix, 1)[:outputs])

    return statement(write)


def filtering_butterfly(radix: int) -> Any:
    """`(out, source, stride, gains)`: a DFT, a real gain for each of its values, and the way back."""

    def write(out: Memory, source: Memory, stride: Index, gains: Memory) -> None:
        spectrum = _dft(_load(source, stride, radix), radix, -1)
        filtered = [(a * factor, b * factor) for (a, b), factor in zip(spectrum, gains.read(radix))]
        _store(out, stride, _dft(filtered, radix, 1))

    return statement(write)


@statement
def transpose_part(out: Memory, source: Memory) -> None:
    """Swap lanes and registers among every other one: the real or the imaginary parts of `LANES` numbers."""
    out.write(transposed(source.read(LANES, 2)), 2)
