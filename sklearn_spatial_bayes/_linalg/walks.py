"""Kernels that follow walks on a graph, for the traces of the powers of its weights."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .jit import kernel
from .lanes import WIDTH, add_product, filled, load, signs, store
from .symbolic import Integers, Offsets

Singles = NDArray[np.float32]
# The row starts, columns and values of a sparse matrix.
Links = tuple[Offsets, Integers, Singles]

index = np.uint64


@kernel
def renumber(
    indptr: Integers, indices: Integers, data: Array, factor: float, out: Links, rank: Integers
) -> None:
    """Copy a graph in breadth-first order, which puts neighbours near each other in memory.

    ``rank`` gets each row's new number.
    """
    starts, columns, values = out
    n = len(indptr) - 1
    order = np.empty(n, np.int32)
    rank[:] = -1
    seen = root = filled = 0
    for k in range(n):
        if k == seen:
            while rank[root] >= 0:
                root += 1
            rank[root], order[seen] = seen, root
            seen += 1
        starts[k], i = filled, order[k]
        for q in range(indptr[i], indptr[i + 1]):
            j = index(indices[index(q)])
            if rank[j] < 0:
                rank[j], order[seen] = seen, j
                seen += 1
            columns[index(filled)], values[index(filled)] = rank[j], factor * data[index(q)]
            filled += 1
    starts[n] = filled


@kernel
def _step(links: Links, nodes: Integers, mass: Singles, low: int, high: int, slot: Integers) -> int:
    """Move the mass at ``low:high`` along the links, and list it from ``high``. Gives its end.

    ``slot`` then says where each node that was reached is listed.
    """
    starts, columns, values = links
    end = high
    for p in range(low, high):
        i, moved = index(nodes[index(p)]), mass[index(p)]
        for q in range(starts[i], starts[i + index(1)]):
            j = index(columns[index(q)])
            # Written without a branch, which would be mispredicted half the time.
            new = slot[j] == 0
            at = index(end if new else slot[j])
            nodes[index(end)], mass[index(end)] = j, 0.0
            slot[j] = at
            mass[at] += moved * values[index(q)]
            end += new
    return end


@kernel
def closed_walks(
    ahead: Links, behind: Links, first: int, last: int, traces: Array, slot: Integers
) -> None:
    """Add (W^k)_ii over some rows to ``traces[k - 1]``.

    Half of each walk follows the links ``ahead``, and half their transpose ``behind``.
    ``slot`` has a zero for each row.
    """
    n, depth = len(ahead[0]) - 1, len(traces) // 2
    # Staggered: large arrays all start at one place in a page, and would fight over the cache.
    room = depth * n + 1024
    nodes, mass = np.empty(room, np.int32), np.empty(room, np.float32)[256:]
    others, back = np.empty(room, np.int32)[512:], np.empty(room, np.float32)[768:]
    starts, columns, values = behind
    for i in range(first, last):
        nodes[0], mass[0], others[0], back[0] = i, 1.0, i, 1.0
        low, high, below, above = 0, 1, 0, 1
        for step in range(depth):
            low, high = high, _step(ahead, nodes, mass, low, high, slot)
            mass[0] = 0.0  # where the slots of all other nodes point
            odd = even = 0.0
            for p in range(below, above):
                j, total = index(others[index(p)]), np.float32(0.0)
                odd += back[index(p)] * mass[index(slot[j])]
                for q in range(starts[j], starts[j + index(1)]):
                    total += values[index(q)] * mass[index(slot[index(columns[index(q)])])]
                even += back[index(p)] * total
            traces[2 * step] += odd
            traces[2 * step + 1] += even
            for p in range(low, high):
                slot[index(nodes[index(p)])] = 0
            if step < depth - 1:
                below, above = above, _step(behind, others, back, below, above, slot)
                for p in range(below, above):
                    slot[index(others[index(p)])] = 0


@kernel
def start_probes(bits: NDArray[np.uint16], probes: Singles) -> None:
    for i in range(len(bits)):
        store(probes, i, signs(bits[i]))


@kernel
def push(
    links: Links, source: Singles, target: Singles, bits: NDArray[np.uint16], sums: Array
) -> None:
    """``target = W source``; and add to ``sums`` each column's product with its probe."""
    starts, columns, values = links
    n, held = len(starts) - 1, np.empty((1, WIDTH), np.float32)
    # Single precision can add up only so many.
    for first in range(0, n, 512):
        some = filled(0.0)
        for i in range(first, min(first + 512, n)):
            row = filled(0.0)
            for q in range(starts[index(i)], starts[index(i + 1)]):
                row = add_product(row, filled(values[index(q)]), load(source, columns[index(q)]))
            store(target, i, row)
            some = add_product(some, row, signs(bits[index(i)]))
        store(held, 0, some)
        for c in range(WIDTH):
            sums[c] += held[0, c]
