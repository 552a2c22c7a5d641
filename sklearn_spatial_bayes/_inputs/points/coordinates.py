"""Coordinates from columns or from geometries, as points in a Euclidean space."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._model.description import Rows
from ..polygons.centres import Shapes, on_globe, on_plane, unit_vectors
from ..table import Table, as_columns

# The points of some rows; NaN where a row has none.
Places = Callable[[Rows], Array]


def angle_order(names: Sequence[str]) -> list[int] | None:
    """Where the longitude and the latitude are, if two columns are named like them."""
    words = [re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower() for name in names]
    for order in ([0, 1], [1, 0]) if len(names) == 2 else ():
        east, north = (words[k] for k in order)
        if re.search(r"(^|[^a-z])l(on|ng)|l(on|ng|ong|ongitude)\d*$", east) and re.search(
            r"(^|[^a-z])lat|lat(itude)?\d*$", north
        ):
            return order
    return None


def _on_sphere(degrees: Array, table: Table, source: str) -> Array:
    for k, (name, low, high) in enumerate([("longitude", -180, 360), ("latitude", -90, 90)]):
        if (bad := (degrees[:, k] < low) | (degrees[:, k] > high)).any():
            raise ValueError(
                f"{source} has a {name} out of range: {degrees[bad, k][0]:g} "
                f"({table.where(bad)}). Great-circle distances need [longitude, latitude] "
                "in degrees, in that order: the two may be swapped. Projected coordinates "
                "need metric='euclidean', or their own CRS. If it is a stray code for a missing "
                "place, drop those rows."
            )
    return unit_vectors(degrees)


def _degrees_per_unit(geometry: Any) -> float:
    """The angles of a geographic CRS may be grads or radians."""
    radians = geometry.crs.axis_info[0].unit_conversion_factor
    # pyproj converts to a CRS in radians as if it were in degrees; the values show that.
    if radians == 1 and (np.abs(geometry.total_bounds) > np.tile([2 * np.pi, np.pi / 2], 2)).any():
        return 1.0
    return round(float(np.degrees(radians)), 12)


@dataclass(frozen=True)
class Coordinates:
    """How to read the places of a table's rows."""

    columns: tuple[int, ...]  # none: the geometry
    spherical: bool
    crs: str | None = None
    degrees_per_unit: float = 1.0

    @classmethod
    def of(cls, table: Table, coords: Any, metric: str) -> "Coordinates":
        if metric not in ("euclidean", "haversine"):
            raise ValueError(f"metric must be 'euclidean' or 'haversine'; got {metric!r}.")
        spherical = metric == "haversine"
        if coords is None:
            geometry = _geometry(table)
            if geometry.crs is None:
                return cls((), spherical)
            if geometry.crs.is_geographic:
                return cls((), True, geometry.crs.to_wkt(), _degrees_per_unit(geometry))
            return cls((), False, geometry.crs.to_wkt())
        columns = tuple(table.position(column, "coords") for column in as_columns(coords))
        if not columns or len(set(columns)) < len(columns) or (spherical and len(columns) != 2):
            raise ValueError(
                f"coords must be one or more different columns, and [longitude, latitude] "
                f"for metric='haversine'; got {coords!r}."
            )
        if spherical and angle_order([table.names[k] for k in columns]) == [1, 0]:
            raise ValueError(
                f"coords={coords!r} looks swapped: metric='haversine' needs "
                "[longitude, latitude], in that order."
            )
        return cls(columns, spherical)

    def reprojects(self, table: Table) -> bool:
        return not self.columns and self.crs is not None and _geometry(table).crs != self.crs

    def read(self, table: Table) -> Array:
        if self.columns:
            points, source = table.numbers(self.columns), "coords"
        else:
            points, source = self._centres(self._converted(table)), "The geometry"
            if (bad := ~np.isfinite(points).all(axis=1)).any():
                raise ValueError(
                    f"X has empty or missing geometries ({table.where(bad)}). Drop those rows, "
                    "or give them a place."
                )
        return _on_sphere(points, table, source) if self.spherical else points

    def places(self, table: Table) -> Places:
        """Like ``read``, for checks that need only some rows and can do without a few."""
        columns = [table.series(k).to_numpy(dtype=float, na_value=np.nan) for k in self.columns]
        source: Any = np.column_stack(columns) if columns else _geometry(table)

        def at(rows: Rows) -> Array:
            points = source[rows] if self.columns else self._centres(source[rows])
            points = np.where(np.isfinite(points), points, np.nan)
            return unit_vectors(points) if self.spherical else points

        return at

    def shapes(self, table: Table) -> Shapes:
        """The geometries, in the CRS of the fit."""
        return np.asarray(self._converted(table))

    def _converted(self, table: Table) -> Any:
        geometry = _geometry(table)
        if (geometry.crs is None) != (self.crs is None):
            raise ValueError(
                "Of the geometry at fit and this one, only one has a CRS, so they cannot "
                "be put on one map. Give both a CRS with set_crs."
            )
        return geometry.to_crs(self.crs) if self.reprojects(table) else geometry

    def _centres(self, geometry: Any) -> Array:
        if self.spherical:
            return on_globe(np.asarray(geometry), self.degrees_per_unit)
        crs = geometry.crs
        projected = crs is not None and crs.is_projected
        metres = crs.axis_info[0].unit_conversion_factor if projected else None
        return on_plane(np.asarray(geometry), metres)


def _geometry(table: Table) -> Any:
    """The active geometry, as a GeometryArray."""
    if not table.geometries:
        raise ValueError("X has no geometry, but the model was fitted on one. Pass a GeoDataFrame.")
    active = getattr(table.frame, "active_geometry_name", None)
    position = table.names.index(active) if active in table.names else table.geometries[0]
    return table.series(position).array
