"""Coordinates from columns or from geometries, as points in a Euclidean space."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .table import Table, as_columns


def _on_sphere(degrees: Array, table: Table, source: str) -> Array:
    """Unit vectors, whose distances rank as great-circle distances do."""
    for k, (name, low, high) in enumerate([("longitude", -180, 360), ("latitude", -90, 90)]):
        if (bad := (degrees[:, k] < low) | (degrees[:, k] > high)).any():
            raise ValueError(
                f"{source} has a {name} out of range: {degrees[bad, k][0]:g} "
                f"({table.where(bad)}). Great-circle distances need [longitude, latitude] "
                "in degrees, in that order: the two may be swapped. Projected coordinates "
                "need metric='euclidean', or their own CRS."
            )
    longitude, latitude = np.radians(degrees).T
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


@dataclass(frozen=True)
class Coordinates:
    """How to read the places of a table's rows."""

    columns: tuple[int, ...]  # none: the geometry
    spherical: bool
    crs: str | None = None

    @classmethod
    def of(cls, table: Table, coords: Any, metric: str) -> "Coordinates":
        if metric not in ("euclidean", "haversine"):
            raise ValueError(f"metric must be 'euclidean' or 'haversine'; got {metric!r}.")
        spherical = metric == "haversine"
        if coords is None:
            crs = _geometry(table).crs
            if crs is None:
                return cls((), spherical)
            return cls((), bool(crs.is_geographic), crs.to_wkt())
        columns = tuple(table.position(column, "coords") for column in as_columns(coords))
        if not columns or len(set(columns)) < len(columns) or (spherical and len(columns) != 2):
            raise ValueError(
                f"coords must be one or more different columns, and [longitude, latitude] "
                f"for metric='haversine'; got {coords!r}."
            )
        first, last = (table.names[columns[k]].lower() for k in (0, -1))
        if (
            spherical
            and re.search("(^|[^a-z])lat", first)
            and re.search("(^|[^a-z])l(on|ng)", last)
        ):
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
            points, source = self._centres(table), "The geometry"
        return _on_sphere(points, table, source) if self.spherical else points

    def _centres(self, table: Table) -> Array:
        import shapely

        geometry = _geometry(table)
        if (geometry.crs is None) != (self.crs is None):
            raise ValueError(
                "Of the geometry at fit and this one, only one has a CRS, so they cannot "
                "be put on one map. Give both a CRS with set_crs."
            )
        if self.reprojects(table):
            geometry = geometry.to_crs(self.crs)
        centres = shapely.bounds(shapely.centroid(np.asarray(geometry)))[:, :2]
        if (bad := ~np.isfinite(centres).all(axis=1)).any():
            raise ValueError(
                f"X has empty or missing geometries ({table.where(bad)}). Drop those rows, "
                "or give them a place."
            )
        return centres


def _geometry(table: Table) -> Any:
    """The active geometry, as a GeometryArray."""
    if not table.geometries:
        raise ValueError("X has no geometry, but the model was fitted on one. Pass a GeoDataFrame.")
    active = getattr(table.frame, "active_geometry_name", None)
    position = table.names.index(active) if active in table.names else table.geometries[0]
    return table.series(position).array
