"""Numeric kernels on a supernodal layout: Cholesky, LU, solves, selected inversion.

The factorisations and the inversion take a range of supernodes, so that the caller can
return to Python, and to Ctrl-C, between ranges.
"""

import numpy as np

from .arrays import Array
from .blas import ITEM, LEFT, LOWER, PLAIN, RIGHT, TRANSPOSED, UNIT, gemm, symm, syrk, trsm
from .jit import kernel
from .symbolic import Layout

# Unsigned indices spare the inner loops Numba's check for negative ones.
index = np.uint64
# Up to so many multiplications, plain loops are done before BLAS has set itself up.
_FEW = 600
# For the same reason, loops factor all the rows of a panel up to this width.
_NARROW = 8


@kernel
def _exchange(layout: Layout, s: int, panels: Array, block: Array, gather: bool) -> None:
    """Subtract a square block from the later panels, or gather it from them.

    The block's rows and columns are those below supernode ``s``; only its lower
    triangle is touched.
    """
    column_start, row_start, value_start, relative_start, owner, rows, relative = layout
    first = row_start[s] + column_start[s + 1] - column_start[s]
    below = row_start[s + 1] - first
    k = relative_start[s]
    j = 0
    while j < below:
        target = owner[rows[first + j]]
        height = row_start[target + 1] - row_start[target]
        shift = k - j
        k += below - j
        while j < below and rows[first + j] < column_start[target + 1]:
            column = value_start[target] + (rows[first + j] - column_start[target]) * height
            source = j * below
            if gather:
                for i in range(j, below):
                    at = index(column + relative[index(shift + i)])
                    block[index(source + i)] = panels[at]
            else:
                for i in range(j, below):
                    at = index(column + relative[index(shift + i)])
                    panels[at] -= block[index(source + i)]
            j += 1


@kernel
def _shape(layout: Layout, s: int) -> tuple[int, int, int]:
    """Where a panel starts, its width and its height."""
    width = layout.column_start[s + 1] - layout.column_start[s]
    return layout.value_start[s], width, layout.row_start[s + 1] - layout.row_start[s]


@kernel
def _eliminate(
    panels: Array, multipliers: Array, start: int, height: int, j: int, stop: int
) -> None:
    """Update rows ``j:stop`` of a panel's column j by the columns before it."""
    column = start + j * height
    target = panels[column + j : column + stop]
    for k in range(j):
        multiplier = multipliers[start + k * height + j]
        source = panels[start + k * height + j : start + k * height + stop]
        for i in range(len(target)):
            target[i] -= multiplier * source[i]


@kernel
def cholesky(layout: Layout, first: int, last: int, panels: Array, work: Array) -> float:
    """Factor in place. Gives the log-determinant, NaN if not positive definite."""
    total = 0.0
    for s in range(first, last):
        start, width, height = _shape(layout, s)
        below = height - width
        by_hand = height if width <= _NARROW else width
        for j in range(width):
            _eliminate(panels, panels, start, height, j, by_hand)
            column = start + j * height
            pivot = panels[column + j]
            if not pivot > 0.0:
                return np.nan
            total += np.log(pivot)
            scale = 1.0 / np.sqrt(pivot)
            for i in range(column + j, column + by_hand):
                panels[index(i)] *= scale
        if below:
            top = np.int64(panels.ctypes.data) + ITEM * start
            rest = top + ITEM * width
            if by_hand < height:
                trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, below, width, 1.0, top, height, rest, height))  # fmt: skip
            syrk((LOWER, PLAIN, below, width, 1.0, rest, height, 0.0, work.ctypes.data, below))  # fmt: skip
            _exchange(layout, s, panels, work, False)
    return total


@kernel
def lu(layout: Layout, first: int, last: int, lower: Array, upper: Array, work: Array) -> float:
    """Factor in place without pivoting, and give the log of the determinant's size.

    ``upper`` holds the transpose of the upper triangle; the diagonal is in ``lower``.
    """
    total = 0.0
    for s in range(first, last):
        start, width, height = _shape(layout, s)
        below = height - width
        by_hand = height if width <= _NARROW else width
        for j in range(width):
            _eliminate(lower, upper, start, height, j, by_hand)
            _eliminate(upper, lower, start, height, j, by_hand)
            column = start + j * height
            total += np.log(abs(lower[column + j]))
            scale = 1.0 / lower[column + j]
            for i in range(column + j + 1, column + by_hand):
                upper[index(i)] *= scale
        if below:
            l_top = np.int64(lower.ctypes.data) + ITEM * start
            u_top = np.int64(upper.ctypes.data) + ITEM * start
            l_rest, u_rest = l_top + ITEM * width, u_top + ITEM * width
            if by_hand < height:
                trsm((RIGHT, LOWER, TRANSPOSED, UNIT, below, width, 1.0, u_top, height, l_rest, height))  # fmt: skip
                trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, below, width, 1.0, l_top, height, u_rest, height))  # fmt: skip
            gemm((PLAIN, TRANSPOSED, below, below, width, 1.0, l_rest, height, u_rest, height, 0.0, work.ctypes.data, below))  # fmt: skip
            _exchange(layout, s, lower, work, False)
            for j in range(below):
                for i in range(j + 1, below):
                    work[index(j * below + i)] = work[index(i * below + j)]
            _exchange(layout, s, upper, work, False)
    return total


@kernel
def _invert_small(panel: Array, inverse: Array, block: Array, width: int, height: int) -> None:
    """One column at a time. ``block`` has the inverse on the rows below the panel."""
    below = height - width
    for j in range(width - 1, -1, -1):
        column = j * height
        for k in range(j + 1, height):
            # Column k of the inverse, and by symmetry its row.
            known, at = (inverse, k * height) if k < width else (block, (k - width) * below - width)
            factor = panel[index(column + k)]
            total = known[index(at + k)] * factor
            for i in range(k + 1, height):
                inverse[index(column + i)] += known[index(at + i)] * factor
                total += known[index(at + i)] * panel[index(column + i)]
            inverse[index(column + k)] += total
        scale, total = 1.0 / panel[column + j], 0.0
        for i in range(column + j + 1, column + height):
            total += inverse[index(i)] * panel[index(i)]
            inverse[index(i)] *= -scale
        inverse[column + j] = (1.0 + total) * scale * scale


@kernel
def invert(
    layout: Layout, first: int, last: int, panels: Array, inverse: Array, work: Array
) -> None:
    """Takahashi's recursion, from the last supernode back.

    Z21 = -Z22 L21 L11^-1, and Z11 = L11^-T (I + L21' Z22 L21) L11^-1.
    """
    for s in range(last - 1, first - 1, -1):
        start, width, height = _shape(layout, s)
        below = height - width
        if width * height * height <= _FEW:
            _exchange(layout, s, inverse, work, True)
            _invert_small(panels[start:], inverse[start:], work, width, height)
            continue
        l_top = np.int64(panels.ctypes.data) + ITEM * start
        z_top = np.int64(inverse.ctypes.data) + ITEM * start
        l_rest, z_rest = l_top + ITEM * width, z_top + ITEM * width
        if below:
            _exchange(layout, s, inverse, work, True)
            symm((LEFT, LOWER, below, width, -1.0, work.ctypes.data, below, l_rest, height, 0.0, z_rest, height))  # fmt: skip
            gemm((TRANSPOSED, PLAIN, width, width, below, -1.0, l_rest, height, z_rest, height, 0.0, z_top, height))  # fmt: skip
        for j in range(width):
            inverse[start + j * height + j] += 1.0
        trsm((RIGHT, LOWER, PLAIN, PLAIN, height, width, 1.0, l_top, height, z_top, height))  # fmt: skip
        trsm((LEFT, LOWER, TRANSPOSED, PLAIN, width, width, 1.0, l_top, height, z_top, height))  # fmt: skip


@kernel
def _substitute_small(
    layout: Layout, s: int, panels: Array, flat: Array, k: int, backward: bool
) -> None:
    start, width, height = _shape(layout, s)
    rows = layout.rows[layout.row_start[s] :]
    for turn in range(width):
        j = width - 1 - turn if backward else turn
        pivot, scale = k * np.int64(rows[j]), 1.0 / panels[start + j * height + j]
        for c in range(0 if backward else k):
            flat[index(pivot + c)] *= scale
        for i in range(j + 1, height):
            row, entry = k * np.int64(rows[index(i)]), panels[index(start + j * height + i)]
            target, source = (pivot, row) if backward else (row, pivot)
            for c in range(k):
                flat[index(target + c)] -= entry * flat[index(source + c)]
        for c in range(k if backward else 0):
            flat[index(pivot + c)] *= scale


@kernel
def substitute(layout: Layout, panels: Array, sides: Array, work: Array, backward: bool) -> None:
    """Overwrite the row-major ``sides`` by L^-1 times them, or by L^-T if backward."""
    k = sides.shape[1]
    flat = sides.reshape(-1)
    n_supernodes = len(layout.column_start) - 1
    for step in range(n_supernodes):
        s = n_supernodes - 1 - step if backward else step
        start, width, height = _shape(layout, s)
        below = height - width
        if width * height * k <= _FEW:
            _substitute_small(layout, s, panels, flat, k, backward)
            continue
        top = np.int64(panels.ctypes.data) + ITEM * start
        rest = top + ITEM * width
        solved = np.int64(sides.ctypes.data) + ITEM * k * layout.column_start[s]
        first = layout.row_start[s] + width
        if backward:
            for i in range(below):
                row = k * np.int64(layout.rows[first + i])
                for c in range(k):
                    work[index(i * k + c)] = flat[index(row + c)]
            if below:
                gemm((PLAIN, PLAIN, k, width, below, -1.0, work.ctypes.data, k, rest, height, 1.0, solved, k))  # fmt: skip
            trsm((RIGHT, LOWER, PLAIN, PLAIN, k, width, 1.0, top, height, solved, k))
        else:
            trsm((RIGHT, LOWER, TRANSPOSED, PLAIN, k, width, 1.0, top, height, solved, k))
            if below:
                gemm((PLAIN, TRANSPOSED, k, below, width, 1.0, solved, k, rest, height, 0.0, work.ctypes.data, k))  # fmt: skip
            for i in range(below):
                row = k * np.int64(layout.rows[first + i])
                for c in range(k):
                    flat[index(row + c)] -= work[index(i * k + c)]


@kernel
def load_columns(
    layout: Layout, indptr: Array, indices: Array, values: Array, panels: Array
) -> None:
    """Copy a factor in sorted compressed columns into panels, less its padding."""
    for j in range(len(indptr) - 1):
        s = layout.owner[j]
        start, _, height = _shape(layout, s)
        rows = layout.rows[layout.row_start[s] : layout.row_start[s + 1]]
        i = j - layout.column_start[s]
        column = start + i * height
        for q in range(indptr[j], indptr[j + 1]):
            while i < height - 1 and rows[i] < indices[q]:
                i += 1
            if rows[i] == indices[q]:
                panels[column + i] = values[q]
