"""How far apart rounding may have put two borders that are meant to be one."""

import numpy as np

from ..._linalg.arrays import Array
from .centres import Shapes

# Arithmetic in float64 errs by a few units in the last place of the largest coordinate, and a
# running sum over a row of cells by some tens.
_LAST_PLACES = 64
# A map that was moved to its own origin keeps the errors of where it was: 2e-9 at UTM's
# northings. This share of a polygon's width covers those, and is no gap that anyone draws.
_OF_WIDTH = 1e-8
# Each of two borders may have been rounded twice, by half a step in each coordinate.
_STEPS = 2.01
# Below this size, float32 steps by under 1/4, which whole metres and their halves never need.
_FINE_FLOAT32 = 2.0**21
# From centimetres to a thousandth of a millimetre in degrees. Fewer decimals are drawn, not
# rounded, and more are as good as float64.
_DECIMALS = range(2, 12)
# The vertices that show how a map was saved; a chance fit of so many is out of the question.
_SAMPLE = 4000


def widths(shapes: Shapes) -> Array:
    """A square's side, and twice the breadth of a long strip."""
    import shapely

    # A ring that crosses itself may enclose no net area.
    return np.maximum(4 * shapely.area(shapes), 1e-300) / np.maximum(shapely.length(shapes), 1e-150)


def arithmetic_error(shapes: Shapes) -> Array:
    """For each polygon, what float64 arithmetic may have moved its vertices by."""
    import shapely

    largest = np.abs(shapely.bounds(shapes)).max()
    return np.maximum(_LAST_PLACES * np.spacing(largest), _OF_WIDTH * widths(shapes))


def _float32_error(vertices: Array) -> float:
    """Round numbers fit float32 too, but do not need its last bit."""
    with np.errstate(over="ignore"):
        single = vertices.astype(np.float32)
    if (single != vertices).any():
        return 0.0
    odd = (single.view(np.int32) & 1).astype(bool)
    if not (odd.any(axis=0).all() or (odd & (np.abs(single) < _FINE_FLOAT32)).any()):
        return 0.0
    return _STEPS * float(np.hypot(*np.spacing(np.abs(single).max(axis=0))))


def _decimal_error(vertices: Array) -> float:
    """Decimals put a vertex beside a slanted edge, by up to one step in each coordinate.

    Upright and level edges stay together, so a gap between those is real.
    """
    sample = vertices[:_SAMPLE]
    if np.diff(sample, axis=0).all(axis=1).mean() < 0.5:
        return 0.0
    for decimals in range(_DECIMALS.stop):
        if (np.round(sample, decimals) == sample).all():
            last_digits = np.unique(np.round(sample * 10.0**decimals) % 10)
            rounded = decimals in _DECIMALS and len(last_digits) == 10
            return np.sqrt(2) * 10.0**-decimals if rounded else 0.0
    return 0.0


def storage_error(shapes: Shapes) -> float:
    """What saving as float32, or with few decimals, may have moved the vertices by; else 0."""
    import shapely

    vertices = shapely.get_coordinates(shapes)
    return max(_float32_error(vertices), _decimal_error(vertices)) if len(vertices) else 0.0
