"""The sizes that the kernels have code or room for. Their drivers read them here, without importing numba."""

SIDES = (4, 8, 12, 16)
"""Of a block, in pixels."""
LONGEST_WINDOW = 32
"""The most frames in a block."""
CURVE = LONGEST_WINDOW + 1
"""Registers for a curve in time, with padding."""
TAPS = (4, 8)
"""Of a warp's filter."""
PHASE_BITS = 3
PHASES = 1 << PHASE_BITS
"""A warp's table holds the taps for every eighth of a pixel."""


def require_size(name: str, size: int, sizes: tuple[int, ...] | range) -> None:
    """Kernels cannot raise. Given a size that they lack, they would skip their work or overrun their room."""
    if size not in sizes:
        raise ValueError(f"the kernels take {name} in {sizes}, not {size}")
