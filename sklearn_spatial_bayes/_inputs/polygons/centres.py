"""The centre of each geometry, also where the edge of the map cuts it in two."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._linalg.arrays import Array

Shapes = NDArray[np.object_]

_HALF_EQUATOR_METRES = 2e7


def unit_vectors(degrees: Array) -> Array:
    """Of [longitude, latitude]. Their distances rank as great-circle distances do."""
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


def centroids(shapes: Shapes) -> Array:
    import shapely

    return shapely.bounds(shapely.centroid(shapes))[:, :2]


def _wider_than(shapes: Shapes, width: float) -> NDArray[np.intp]:
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    return np.flatnonzero(east - west > width)


def _unwrapped(part: Any) -> Any:
    """A ring that steps from 179 to -179 goes on to 181."""
    import shapely

    west, _, east, _ = part.bounds
    moved = shapely.transform(part, lambda xy: xy + [360, 0] * (xy[:, :1] < (west + east) / 2))
    return moved if 0 < moved.bounds[2] - moved.bounds[0] < 180 else part


def _sizes(parts: Shapes) -> Array:
    """Areas; for lines their lengths, and for points 1."""
    import shapely

    measures = shapely.area(parts), shapely.length(parts), np.ones(len(parts))
    return next(sizes for sizes in measures if sizes.any())


def _solid_parts(shape: Any) -> Shapes:
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[~shapely.is_empty(parts)]


def on_globe(shapes: Shapes, degrees_per_unit: float) -> Array:
    """[longitude, latitude] in degrees. Parts far apart are averaged on the sphere."""
    import shapely

    centres = centroids(shapes) * degrees_per_unit
    for k in _wider_than(shapes, 180 / degrees_per_unit):
        parts = _solid_parts(shapely.transform(shapes[k], lambda xy: xy * degrees_per_unit))
        if np.abs(shapely.bounds(parts)).max() > 361:
            continue  # these are not angles, which the caller reports
        parts = np.array([_unwrapped(part) for part in parts])
        middles = centroids(parts)
        x, y, z = (_sizes(parts) * np.cos(np.radians(middles[:, 1]))) @ unit_vectors(middles)
        centres[k] = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return centres


def on_plane(shapes: Shapes, metres_per_unit: float | None) -> Array:
    """A geometry at both edges of a projected world map counts as its largest part."""
    centres = centroids(shapes)
    if metres_per_unit is not None:
        for k in _wider_than(shapes, _HALF_EQUATOR_METRES / metres_per_unit):
            parts = _solid_parts(shapes[k])
            centres[k] = centroids(parts)[_sizes(parts).argmax()]
    return centres
