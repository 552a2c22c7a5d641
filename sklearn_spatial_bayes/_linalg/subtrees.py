"""Two sets of subtrees of an elimination tree, which two threads can work on at once.

Only the *trunk*, the supernodes above them, takes updates from both. The second set sends its
updates to a copy of the trunk, which is added afterwards. One thread does just the same, so the
bits of a result do not depend on the number of threads.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .arrays import Array
from .symbolic import Layout

Runs = list[tuple[int, int]]

# About a tenth of a second of work between two returns to Python.
_FLOPS_PER_CALL = 2e9
# Less work than this is done before a second thread has started.
_LEAST_FLOPS = 1e8
# Measured: the flops that take as long as an entry of a panel, and as a supernode's calls.
_PER_ENTRY, _PER_SUPERNODE = 100, 30_000
_MOST_IN_TRUNK = 200


@dataclass(frozen=True)
class Schedule:
    """Runs of supernodes, each short enough for one call of a kernel."""

    sides: tuple[Runs, Runs]
    trunk: Runs
    diverted: Layout  # in which the trunk's panels lie after all the others
    copies: list[tuple[slice, slice]]  # each of the trunk's panels, and its copy
    size: int  # of the panels, with those copies


def _runs(ranges: Iterable[tuple[int, int]], done: Array) -> Runs:
    """``done`` is the work before each supernode."""
    found: Runs = []
    ends = np.array(sorted(ranges), dtype=int).ravel()
    # Ranges that touch are joined.
    for first, last in ends[np.bincount(ends)[ends] == 1].reshape(-1, 2).tolist():
        cuts = first + 1 + np.flatnonzero(np.diff(done[first:last] // _FLOPS_PER_CALL))
        found += pairwise([first, *cuts.tolist(), last])
    return found


def _split(layout: Layout, done: Array) -> tuple[tuple[Runs, Runs], list[int]]:
    """Move the root of the heaviest subtree to the trunk, for as long as that can pay."""
    below = layout.row_start[:-1] + np.diff(layout.column_start)
    is_root = below == layout.row_start[1:]
    parent = np.where(is_root, -1, layout.owner[layout.rows[below - is_root]])

    def under(node: int, first: int) -> Runs:
        """In a postorder, a subtree is a range that ends with its root."""
        return list(pairwise([first, *(np.flatnonzero(parent == node) + 1).tolist()]))

    def work(tree: tuple[int, int]) -> float:
        return float(done[tree[1]] - done[tree[0]])

    trees, trunk = under(-1, 0), list[int]()
    best: tuple[float, tuple[Runs, Runs], list[int]] = (np.inf, ([], []), [])
    while trees and len(trunk) < _MOST_IN_TRUNK:
        trees.sort(key=work, reverse=True)
        sides: tuple[Runs, Runs] = ([], [])
        loads = [0.0, 0.0]
        for tree in trees:
            sides[side := int(loads[1] < loads[0])].append(tree)
            loads[side] += work(tree)
        if (wait := done[-1] - min(loads)) < best[0]:
            best = wait, sides, trunk.copy()
        if done[-1] - sum(loads) / 2 > 0.98 * best[0]:
            break
        first, last = trees.pop(0)
        trunk.append(last - 1)
        trees += under(last - 1, first)
    return best[1], best[2]


def schedule(layout: Layout) -> Schedule:
    width, height = np.diff(layout.column_start), np.diff(layout.row_start).astype(float)
    done = np.append(0.0, np.cumsum(width * height * (height + _PER_ENTRY) + _PER_SUPERNODE))
    size = int(layout.value_start[-1])
    if width @ height**2 < _LEAST_FLOPS:
        return Schedule(([], []), _runs([(0, len(width))], done), layout, [], size)
    (first, second), trunk = _split(layout, done)
    starts, copies = layout.value_start.copy(), []
    for s in trunk:
        start, stop = layout.value_start[s : s + 2].tolist()
        copies.append((slice(start, stop), slice(size, size + stop - start)))
        starts[s], size = size, size + stop - start
    sides = _runs(first, done), _runs(second, done)
    on_top = _runs(((s, s + 1) for s in trunk), done)
    return Schedule(sides, on_top, layout._replace(value_start=starts), copies, size)
