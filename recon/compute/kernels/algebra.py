"""Products of a small matrix of plain numbers with one matrix in each lane. Matrices are addressed by strides."""

from recon.compute.kernels.lanes import Floats, Integer, Vectors, advance, routine, splat
from recon.compute.kernels.loader import LANES


# fmt: off
def _multiply_wide(
    out: Vectors, out_row: Integer,
    left: Floats, left_row: Integer, left_step: Integer,
    right: Vectors, right_step: Integer, right_column: Integer,
    rows: Integer, columns: Integer, depth: Integer,
) -> None:
    """out = left @ right, in tiles of 4 × 4 that stay in registers. `rows` and `columns` are rounded up to 4."""
    for i in range(0, rows, 4):
        for j in range(0, columns, 4):
            c00 = c01 = c02 = c03 = c10 = c11 = c12 = c13 = splat(0)
            c20 = c21 = c22 = c23 = c30 = c31 = c32 = c33 = splat(0)
            a, b = advance(left, i * left_row), advance(right, j * right_column)
            for _ in range(depth):
                a0, a1, a2, a3 = a[0], a[left_row], a[2 * left_row], a[3 * left_row]
                b0, b1, b2, b3 = b[0], b[right_column], b[2 * right_column], b[3 * right_column]
                c00, c01, c02, c03 = c00 + a0 * b0, c01 + a0 * b1, c02 + a0 * b2, c03 + a0 * b3
                c10, c11, c12, c13 = c10 + a1 * b0, c11 + a1 * b1, c12 + a1 * b2, c13 + a1 * b3
                c20, c21, c22, c23 = c20 + a2 * b0, c21 + a2 * b1, c22 + a2 * b2, c23 + a2 * b3
                c30, c31, c32, c33 = c30 + a3 * b0, c31 + a3 * b1, c32 + a3 * b2, c33 + a3 * b3
                a, b = advance(a, left_step), advance(b, right_step)
            c = advance(out, i * out_row + j)
            c[0], c[1], c[2], c[3] = c00, c01, c02, c03
            c = advance(c, out_row)
            c[0], c[1], c[2], c[3] = c10, c11, c12, c13
            c = advance(c, out_row)
            c[0], c[1], c[2], c[3] = c20, c21, c22, c23
            c = advance(c, out_row)
            c[0], c[1], c[2], c[3] = c30, c31, c32, c33


def _multiply_narrow(
    out: Vectors, out_row: Integer,
    left: Floats, left_row: Integer, left_step: Integer,
    right: Vectors, right_step: Integer, right_column: Integer,
    rows: Integer, columns: Integer, depth: Integer,
) -> None:
    """The same in tiles of 4 × 2, for processors with 16 registers. The larger tile would spill to memory."""
    for i in range(0, rows, 4):
        for j in range(0, (columns + 3) & -4, 2):
            c00 = c01 = c10 = c11 = c20 = c21 = c30 = c31 = splat(0)
            a, b = advance(left, i * left_row), advance(right, j * right_column)
            for _ in range(depth):
                a0, a1, a2, a3, b0, b1 = a[0], a[left_row], a[2 * left_row], a[3 * left_row], b[0], b[right_column]
                c00, c01, c10, c11 = c00 + a0 * b0, c01 + a0 * b1, c10 + a1 * b0, c11 + a1 * b1
                c20, c21, c30, c31 = c20 + a2 * b0, c21 + a2 * b1, c30 + a3 * b0, c31 + a3 * b1
                a, b = advance(a, left_step), advance(b, right_step)
            c = advance(out, i * out_row + j)
            c[0], c[1], c[out_row], c[out_row + 1] = c00, c01, c10, c11
            c = advance(c, 2 * out_row)
            c[0], c[1], c[out_row], c[out_row + 1] = c20, c21, c30, c31
# fmt: on


multiply_shared = routine(_multiply_wide if LANES == 16 else _multiply_narrow)
