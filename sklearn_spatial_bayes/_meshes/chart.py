"""Plane coordinates that have neither the user's origin nor the user's units.

The sphere is projected stereographically about the data's centre c: a unit vector p goes
to ``u = 2 (p.east, p.north) / (1 + p.c)``. Angles are kept, and a short step du is
``|du| / (1 + |u|^2 / 4)`` radians long.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._linalg.arrays import Array
from .strays import strays

EARTH_RADIUS_KM = 6371.0088
# The projection stretches lengths 33 times at this many degrees from its centre.
WIDEST_ANGLE = 160.0
# The share of the points at each end of an axis that has no say in the size of the map.
_TRIMMED = 0.01
# Coordinates that differ by less than this share of their size differ by rounding.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Chart:
    """``(projected points - origin) / scale``, where only the sphere is projected."""

    origin: Array
    scale: float
    # On the sphere, the rows are east, north and up at the centre of the projection.
    axes: Array | None = None

    # The size of the map in chart units: the diagonal of the points' `core_box`.
    extent: ClassVar[float] = 1.0

    @classmethod
    def of(cls, points: Array, spherical: bool) -> "Chart":
        """For rows of one or two coordinates or, if spherical, unit vectors."""
        points = np.asarray(points, dtype=float)
        if points.ndim != 2 or points.shape[1] not in ((3,) if spherical else (1, 2)):
            needed = "unit vectors" if spherical else "one or two coordinates"
            raise ValueError(f"A field needs rows of {needed}, not the shape {points.shape}.")
        if not len(points) or not np.isfinite(points).all():
            raise ValueError("A field needs rows with finite coordinates.")
        if not spherical:
            return cls(np.median(points, axis=0), _size(points))
        axes = _axes_at_centre(points)
        turned = points @ axes.T
        angle = np.degrees(np.arccos(np.clip(turned[:, 2].min(), -1, 1)))
        if angle > WIDEST_ANGLE:
            raise ValueError(
                f"The map is too large for a field: a point lies {angle:.0f} degrees from the "
                f"centre of the data, and the projection reaches {WIDEST_ANGLE:.0f}. Check the "
                "coordinates, fit parts of the globe separately, or use a graph model."
            )
        return cls(np.median(_stereographic(turned), axis=0), _size(turned), axes)

    @property
    def unit(self) -> float:
        """One chart unit in the user's units or, on the sphere, in kilometres."""
        return self.scale if self.axes is None else self.scale * EARTH_RADIUS_KM

    def __call__(self, points: Array) -> Array:
        """Plane coordinates. Those of the point opposite the centre are NaN."""
        points = np.asarray(points, dtype=float)
        if self.axes is not None:
            points = _stereographic(points @ self.axes.T)
        return (points - self.origin) / self.scale

    def inverse(self, chart_points: Array) -> Array:
        """The coordinates or, on the sphere, the unit vectors that go to these points."""
        points = chart_points * self.scale + self.origin
        if self.axes is None:
            return points
        quarter = np.square(points).sum(axis=1, keepdims=True) / 4
        return np.hstack([points, 1 - quarter]) / (1 + quarter) @ self.axes

    def length_factor(self, chart_points: Array) -> Array:
        """The true length, in chart units, of a unit step in the plane at each point."""
        if self.axes is None:
            return np.ones(chart_points.shape[:-1])
        return 1 / (1 + np.square(chart_points * self.scale + self.origin).sum(axis=-1) / 4)


def core_box(points: Array) -> tuple[Array, Array]:
    """The box round the points, less the strays and the outermost if it keeps a size without."""
    if (far := strays(points)).any() and not _coincide(*_box(points[~far])):
        points = points[~far]
    n = len(points)
    trimmed = min(max(1, int(_TRIMMED * n)), (n - 1) // 3)
    ends = [trimmed, n - 1 - trimmed]
    low, high = np.partition(points, ends, axis=0)[ends]
    return _box(points) if _coincide(low, high) else (low, high)


def _box(points: Array) -> tuple[Array, Array]:
    return points.min(axis=0), points.max(axis=0)


def _coincide(low: Array, high: Array) -> bool:
    return bool((high - low).max() <= _ROUNDING * np.abs(high).max())


def _size(points: Array) -> float:
    low, high = core_box(points)
    if _coincide(low, high):
        raise ValueError(
            "All rows lie at one place, so a field cannot be told from the intercept. "
            "Check the coordinates, or leave the field out."
        )
    return float(np.hypot.reduce(high - low))


def _axes_at_centre(points: Array) -> Array:
    up = _direction(points.mean(axis=0), otherwise=np.array([0.0, 0.0, 1.0]))
    east = _direction(np.array([-up[1], up[0], 0.0]), otherwise=np.array([0.0, 1.0, 0.0]))
    north = np.cross(up, east)
    return np.stack([np.cross(north, up), north, up])


def _direction(vector: Array, otherwise: Array) -> Array:
    length = np.linalg.norm(vector)
    return vector / length if length > 1e-9 else otherwise


def _stereographic(turned: Array) -> Array:
    # Opposite the centre, the formula would divide one rounding error by another.
    heights = 1 + turned[:, 2:]
    return 2 * turned[:, :2] / np.where(heights > 1e-9, heights, np.nan)
