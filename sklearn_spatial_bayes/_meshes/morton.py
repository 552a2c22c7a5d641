"""Morton codes, which interleave the bits of one or two integer coordinates.

The codes within a quadtree cell are consecutive, and ``code >> dimension`` is the code of
the cell's parent. So a search in sorted codes counts a cell's points, or finds a point's cell.
"""

import numpy as np

from .._linalg.arrays import Array

# The bits of one coordinate.
DEPTH = 30
_MASKS = (
    0x5555555555555555,
    0x3333333333333333,
    0x0F0F0F0F0F0F0F0F,
    0x00FF00FF00FF00FF,
    0x0000FFFF0000FFFF,
    0x00000000FFFFFFFF,
)


def encode(indices: Array) -> Array:
    """The codes of integer coordinates, which run along the last axis."""
    if indices.shape[-1] == 1:
        return indices[..., 0]
    return spread(indices[..., 0]) | spread(indices[..., 1]) << 1


def decode(codes: Array, dimension: int) -> Array:
    if dimension == 1:
        return codes[..., None]
    return np.stack([_gather(codes), _gather(codes >> 1)], axis=-1)


def spread(values: Array) -> Array:
    """Move bit i to bit 2 i."""
    for step in reversed(range(5)):
        values = (values | values << (1 << step)) & _MASKS[step]
    return values


def _gather(codes: Array) -> Array:
    codes = codes & _MASKS[0]
    for step in range(5):
        codes = (codes | codes >> (1 << step)) & _MASKS[step + 1]
    return codes


def distinct(codes: Array) -> Array:
    """The sorted distinct codes; several times faster than a hash table."""
    codes = np.sort(codes, axis=None)
    return codes[np.diff(codes, prepend=-1) != 0]
