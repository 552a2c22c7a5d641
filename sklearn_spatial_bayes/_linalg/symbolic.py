"""Symbolic analysis: where the entries of a factor lie, before any is computed.

Columns with (nearly) the same rows form a *supernode*, stored as one dense column-major
panel: its own columns' rows first, then the rows below them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import kernel

Integers = NDArray[np.int32]
Offsets = NDArray[np.int64]

# Wider panels gain nothing from BLAS, and their diagonal blocks are factored by hand.
WIDEST = 96


class Layout(NamedTuple):
    """The supernodes of a factor. Each ``*_start`` has one more entry than they."""

    column_start: Offsets
    row_start: Offsets
    value_start: Offsets
    relative_start: Offsets
    owner: Integers  # the supernode of each column
    rows: Integers
    # For each later panel that a supernode updates, where its rows lie in that panel.
    relative: Integers


@kernel
def repeated(value: int, n: int) -> Integers:
    """For kernels: this compiles in a fraction of the time of NumPy's full, zeros and ones."""
    values = np.empty(n, np.int32)
    for i in range(n):
        values[i] = value
    return values


@kernel
def _invert(order: Integers) -> Integers:
    rank = np.empty(len(order), np.int32)
    for k in range(len(order)):
        rank[order[k]] = k
    return rank


@kernel
def elimination_tree(indptr: Offsets, indices: Integers, order: Integers, tree: Integers) -> None:
    """Fill the rows of ``tree``: a postorder of ``order``, the parents, the column counts."""
    n = len(order)
    rank = _invert(order)
    parent = repeated(-1, n)
    count = repeated(1, n)
    visited = repeated(-1, n)
    for i in range(n):
        visited[i] = i
        for q in range(indptr[order[i]], indptr[order[i] + 1]):
            j = rank[indices[q]]
            while j < i and visited[j] != i:
                visited[j] = i
                count[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]

    subtree = repeated(1, n)
    fullest = repeated(-1, n)
    for j in range(n):
        p = parent[j]
        if p >= 0:
            subtree[p] += subtree[j]
            if fullest[p] < 0 or count[j] >= count[fullest[p]]:
                fullest[p] = j
    # The fullest child goes right before its parent, so that they can share a panel.
    place = np.empty(n, np.int32)
    free = np.empty(n, np.int32)
    free_root = n - 1
    for j in range(n - 1, -1, -1):
        p = parent[j]
        if p < 0:
            place[j] = free_root
            free_root -= subtree[j]
        elif fullest[p] == j:
            place[j] = place[p] - 1
        else:
            place[j] = free[p]
            free[p] -= subtree[j]
        free[j] = place[j] - 1 - (subtree[fullest[j]] if fullest[j] >= 0 else 0)

    new_order, new_parent, new_count = tree[0], tree[1], tree[2]
    for j in range(n):
        new_order[place[j]] = order[j]
        new_parent[place[j]] = place[parent[j]] if parent[j] >= 0 else -1
        new_count[place[j]] = count[j]


@kernel
def _group_columns(parent: Integers, count: Integers, owner: Integers) -> None:
    """Fill in the supernode of each column; narrow ones accept more stored zeros."""
    width, entries = 1, np.int64(count[0])
    for j in range(1, len(parent)):
        stored = (width + 1) * (count[j] + 0.5 * width)
        zeros = 1.0 - (entries + count[j]) / stored
        allowed = 0.5 if width < 4 else 0.25 if width < 16 else 0.08
        joins = count[j - 1] == count[j] + 1 or zeros < allowed
        if parent[j - 1] == j and width < WIDEST and joins:
            owner[j] = owner[j - 1]
            width += 1
            entries += count[j]
        else:
            owner[j] = owner[j - 1] + 1
            width, entries = 1, np.int64(count[j])


@kernel
def _fill_rows(
    indptr: Offsets,
    indices: Integers,
    order: Integers,
    parent: Integers,
    layout: Layout,
    position: Offsets,
) -> None:
    """List each panel's rows, and where the entries on or below the diagonal go."""
    column_start, row_start, value_start, _, owner, rows, _ = layout
    rank = _invert(order)
    filled = row_start[:-1].copy()
    visited = repeated(-1, len(filled))
    for i in range(len(order)):
        visited[owner[i]] = i
        rows[filled[owner[i]]] = i
        filled[owner[i]] += 1
        for q in range(indptr[order[i]], indptr[order[i] + 1]):
            j = rank[indices[q]]
            if j > i:
                continue
            s = owner[j]
            while visited[s] != i:
                visited[s] = i
                rows[filled[s]] = i
                filled[s] += 1
                s = owner[parent[column_start[s + 1] - 1]]
            s = owner[j]
            column = (j - column_start[s]) * (row_start[s + 1] - row_start[s])
            position[q] = value_start[s] + column + filled[s] - 1 - row_start[s]


@kernel
def _mirror(indptr: Offsets, indices: Integers, position: Offsets) -> None:
    """Give each entry above the diagonal the position of its transpose."""
    cursor = indptr[:-1].copy()
    for i in range(len(cursor)):
        for q in range(indptr[i], indptr[i + 1]):
            if position[q] < 0:
                position[q] = position[cursor[indices[q]]]
            cursor[indices[q]] += 1


@kernel
def _relate(layout: Layout) -> None:
    """Fill ``relative_start``, and ``relative`` too unless it is empty."""
    column_start, row_start, _, relative_start, owner, rows, relative = layout
    k = 0
    for s in range(len(column_start) - 1):
        target = -1
        stop = row_start[s + 1]
        for a in range(row_start[s] + column_start[s + 1] - column_start[s], stop):
            if owner[rows[a]] == target:
                continue
            target = owner[rows[a]]
            if len(relative):
                q = row_start[target]
                for b in range(a, stop):
                    while rows[q] < rows[b]:
                        q += 1
                    relative[k + b - a] = q - row_start[target]
            k += stop - a
        relative_start[s + 1] = k


def lay_out(
    indptr: Offsets, indices: Integers, order: Integers, parent: Integers, count: Integers
) -> tuple[Layout, Offsets]:
    """The panels of the factor, and the position in them of each pattern entry."""

    def starts(sizes: NDArray[np.int64]) -> Offsets:
        return np.concatenate([[0], np.cumsum(sizes)])

    owner = np.zeros(len(parent), np.int32)
    _group_columns(parent, count, owner)
    width = np.bincount(owner)
    column_start = starts(width)
    height = width + count[column_start[1:] - 1] - 1
    layout = Layout(
        column_start,
        starts(height),
        starts(height * width),
        np.zeros_like(column_start),
        owner,
        np.empty(height.sum(), np.int32),
        np.empty(0, np.int32),
    )
    position = np.full(len(indices), -1, np.int64)
    _fill_rows(indptr, indices, order, parent, layout, position)
    _mirror(indptr, indices, position)
    _relate(layout)
    layout = layout._replace(relative=np.empty(layout.relative_start[-1], np.int32))
    _relate(layout)
    return layout, position
