"""Places and values that lie far from all the rest, or are codes for a missing one."""

import re

import numpy as np

from ..._linalg.arrays import Array
from ..._meshes.strays import LEAST_POINTS, strays
from ..._warnings import warn
from ..table import Mask, Table
from .coordinates import Coordinates

# Such as 99, -999, 9999.9 and -99.99.
_NINES = re.compile(r"-?99+(\.9+)?")
# A code is suspect once it lies this many diagonals outside the box of the other rows. Seen from
# Europe, longitude and latitude (0, 0) are little more.
_CODE_GAP = 0.5
# Longitude and latitude (0, 0), as a unit vector.
_NULL_ISLAND = (1.0, 0.0, 0.0)


def _codes(points: Array, spherical: bool) -> Mask:
    """The rows with nines as the least or the greatest of a column, or at the origin of a map."""
    coded = np.zeros(len(points), bool)
    if points.shape[1] > 1:
        origin = _NULL_ISLAND if spherical else np.zeros(points.shape[1])
        coded = np.logical_and.reduce([x == at for x, at in zip(points.T, origin, strict=True)])
    for column in points.T:
        for end in (column.min(), column.max()):
            if _NINES.fullmatch(np.format_float_positional(end, 3, trim="-")):
                coded |= column == end
    if not coded.any() or (~coded).sum() < LEAST_POINTS:
        return np.zeros(len(points), bool)
    low, high = points[~coded].min(axis=0), points[~coded].max(axis=0)
    gaps = np.hypot.reduce(points - points.clip(low, high), axis=1, initial=0.0)
    return gaps > _CODE_GAP * np.hypot.reduce(high - low, initial=0.0)


def _suspects(points: Array, spherical: bool = False) -> Mask:
    found = _codes(points, spherical)
    found[~found] = strays(points[~found] if found.any() else points)
    return found


def _shown(point: Array, spherical: bool) -> str:
    if spherical:
        point = np.degrees([np.arctan2(point[1], point[0]), np.arcsin(point[2])])
    return ", ".join(f"{value:.8g}" for value in point)


def warn_of_stray_places(points: Array, coordinates: Coordinates, table: Table) -> None:
    if (bad := _suspects(points, coordinates.spherical)).any():
        names = [table.names[k] for k in coordinates.columns]
        warn(
            f"{f'coords={names}' if names else 'The geometry'} has stray places, far from all the "
            f"rest, such as ({_shown(points[bad][0], coordinates.spherical)}) "
            f"({table.where(bad)}). If they stand for a missing place, or have their coordinates "
            "swapped or in other units, they get the wrong neighbours. Correct or drop those rows."
        )


def warn_of_stray_values(values: Array, column: int, table: Table) -> None:
    """For a column that gets a curve."""
    if (bad := _suspects(values[:, None])).any():
        warn(
            f"Column {table.names[column]!r} has stray values, far from all the rest, such as "
            f"{values[bad][0]:.8g} ({table.where(bad)}). They weigh heavily on its curve's level "
            "and overall slope. If they stand for a missing value, impute them or drop those "
            "rows. If they are real, consider the column's log."
        )
