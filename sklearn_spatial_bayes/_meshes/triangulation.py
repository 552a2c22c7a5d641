"""Right isosceles triangles that fill the leaves of a balanced quadtree and meet side to side.

A cell with no smaller neighbour is cut along a diagonal. Any other is cut into a fan about
its centre. Either way a triangle is a union of the cell's *sectors*, the eight parts between
its diagonals and its midlines. Over one coordinate a cell is one segment and one sector.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .morton import decode, distinct, encode
from .quadtree import Leaves

# Corners and midpoints of sides, anticlockwise, in half widths from the lower left corner.
# Sector s lies between the centre and places s and s + 1 of this ring.
_RING = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]])
_CENTRE = 8
# The triangle over each sector, with its right angle first, for four ways to cut a cell.
_RISING, _FALLING, _QUARTERS, _EIGHTHS = range(4)
_CUTS = np.array(
    [
        [[2, 0, 4]] * 4 + [[6, 4, 0]] * 4,
        [[0, 6, 2]] * 2 + [[4, 2, 6]] * 4 + [[0, 6, 2]] * 2,
        [[_CENTRE, s // 2 * 2, (s // 2 * 2 + 2) % 8] for s in range(8)],
        [[s | 1, _CENTRE, (s + 1) // 2 * 2 % 8] for s in range(8)],
    ]
)
# The sector of an offset (x, y) from the centre, at index [x > 0, y > 0, |x| > |y|].
_SECTORS = np.array([[[0, 7], [5, 6]], [[1, 2], [4, 3]]])


@dataclass(frozen=True, eq=False)
class Triangulation:
    # In steps of the root's lattice.
    nodes: Array
    # Rows of nodes, the right angle first.
    elements: Array
    # For each cell, the element over each sector.
    sectors: Array


def triangulate(leaves: Leaves) -> Triangulation:
    if leaves.corners.shape[1] == 1:
        nodes = np.vstack([leaves.corners, leaves.corners[-1] + leaves.widths[-1]])
        cells = np.arange(len(leaves.widths), dtype=np.int32)[:, None]
        return Triangulation(nodes, np.hstack([cells, cells + 1]), cells)
    corners, halves = leaves.corners, leaves.widths[:, None] // 2
    ring = encode(corners[:, None] + halves[:, None] * _RING)
    centres = encode(corners + halves)
    codes = distinct(ring[:, ::2])
    midpoints = ring[:, 1::2]
    is_node = codes[np.searchsorted(codes, midpoints)] == midpoints
    is_fan = is_node.any(axis=1)
    codes = distinct(np.concatenate([codes, centres[is_fan]]))
    places = np.searchsorted(codes, np.column_stack([ring, centres])).astype(np.int32)

    # Diagonals alternate like a chessboard, so that the mesh prefers neither.
    diagonal = np.where((corners // (2 * halves)).sum(axis=1) % 2, _FALLING, _RISING)
    fan = np.where(is_node.repeat(2, axis=1), _EIGHTHS, _QUARTERS)
    cuts = np.where(is_fan[:, None], fan, diagonal[:, None])
    # Each triangle is listed once, under the first of its sectors.
    first = (_CUTS[:, :, None] == _CUTS[:, None]).all(axis=-1).argmax(axis=-1)[cuts, np.arange(8)]
    is_listed = first == np.arange(8)
    cell, sector = np.nonzero(is_listed)
    elements = places[cell[:, None], _CUTS[cuts[cell, sector], sector]]
    numbers = is_listed.cumsum(dtype=np.int32).reshape(-1, 8) - 1
    return Triangulation(decode(codes, 2), elements, np.take_along_axis(numbers, first, axis=1))


def sector_of(offsets: Array) -> Array:
    """The sector of each offset from the centre of a cell."""
    if offsets.shape[1] == 1:
        return np.zeros(len(offsets), np.intp)
    x, y = offsets.T
    return _SECTORS.ravel()[4 * (x > 0) + 2 * (y > 0) + (np.abs(x) > np.abs(y))]
