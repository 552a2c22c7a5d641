"""A balanced quadtree: cells that share a side differ in width by at most a factor of two.

Over one coordinate it is a binary tree. A cell of level l is one of 2^l along each axis.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .morton import DEPTH, decode, distinct, encode


@dataclass(frozen=True, eq=False)
class Root:
    """The square that a tree divides, with a lattice of 2^DEPTH steps along each side."""

    corner: Array
    width: float

    @property
    def step(self) -> float:
        return self.width / 2**DEPTH

    def holds(self, points: Array) -> Array:
        within = (points >= self.corner) & (points <= self.corner + self.width)
        return np.asarray(within.all(axis=1))

    def codes(self, points: Array) -> Array:
        """The Morton codes of points that the square holds."""
        steps = ((points - self.corner) / self.step).astype(np.int64)
        return encode(np.minimum(steps, 2**DEPTH - 1))


@dataclass(frozen=True, eq=False)
class Leaves:
    """The undivided cells in Morton order, measured in steps of the root's lattice."""

    corners: Array
    widths: Array


def grow(dimension: int, splits: Callable[[Array, int], Array]) -> Leaves:
    """Divide the cells that ``splits(indices, level)`` marks, and those that balance needs."""
    divided = []
    cells = np.zeros(1, np.int64)
    # The centre of the smallest cell must lie on the lattice.
    for level in range(DEPTH - 1):
        divided.append(cells[splits(decode(cells, dimension), level)])
        cells = _children(divided[-1], dimension)
        if not len(cells):
            break
    for level in range(len(divided) - 1, 0, -1):
        needed = _parents_of_neighbours(divided[level], level, dimension)
        divided[level - 1] = distinct(np.concatenate([divided[level - 1], needed]))
    return _leaves(divided, dimension)


def _children(cells: Array, dimension: int) -> Array:
    return (cells[:, None] << dimension | np.arange(2**dimension)).ravel()


def _parents_of_neighbours(cells: Array, level: int, dimension: int) -> Array:
    """One neighbour is always a sibling, so the cells' own parents are among these."""
    steps = np.eye(dimension, dtype=np.int64)
    neighbours = decode(cells, dimension)[:, None] + np.concatenate([steps, -steps])
    return encode(neighbours.clip(0, 2**level - 1) >> 1).ravel()


def _leaves(divided: list[Array], dimension: int) -> Leaves:
    # Each leaf starts where a child of a divided cell does, and ends where the next starts.
    starts = [
        _children(cells, dimension) << dimension * (DEPTH - level - 1)
        for level, cells in enumerate(divided)
    ]
    codes = distinct(np.concatenate([np.zeros(1, np.int64), *starts]))
    volumes = np.diff(codes, append=1 << dimension * DEPTH)
    return Leaves(decode(codes, dimension), np.rint(volumes ** (1 / dimension)).astype(np.int64))
