"""A regular grid over a field's fitted places, in the user's own coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from .._inputs.columns import Charted
from .._inputs.polygons.centres import unit_vectors
from .._linalg.arrays import Array
from .._meshes.chart import EARTH_RADIUS_KM, core_box
from .._model.description import Rows

# The default reach is at least this share of the map's diagonal.
_LEAST_REACH = 0.03


@dataclass(frozen=True)
class Area:
    """Where a field was fitted. Distances are in the user's units, or kilometres on the globe."""

    source: Charted
    charted: Array  # the distinct fitted places, on the chart

    @property
    def turn(self) -> float | None:
        """A full circle of longitude in the user's units, if the places are on the globe."""
        coordinates = self.source.coordinates
        return 360 / coordinates.degrees_per_unit if coordinates.spherical else None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.source.chart.inverse(self.charted))

    def points(self, places: Array) -> Array:
        """The places themselves or, on the globe, their unit vectors."""
        return places if self.turn is None else unit_vectors(places * 360 / self.turn)

    def _length(self, chord: Array) -> Array:
        if self.turn is None:
            return chord
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))

    def on_chart(self, places: Array) -> Array:
        # The point opposite the centre of a globe's chart is outside every mesh.
        return np.nan_to_num(self.source.chart(self.points(places)), nan=1e12)

    def distance(self, places: Array) -> Array:
        """To the nearest fitted place."""
        return self._length(self._tree.query(self.points(places))[0])

    def nearest(self, places: Array, points: Array) -> Rows:
        """The nearest of some ``points`` to each place."""
        return KDTree(points).query(self.points(places))[1]

    @cached_property
    def reach(self) -> float:
        """A distance from the fitted places that closes the ordinary gaps between them."""
        sample = self._tree.data[:: 1 + len(self.charted) // 5000]
        gaps = self._length(self._tree.query(sample, 2)[0][:, 1])
        usual = np.quantile(gaps, 0.9, method="lower")
        return float(max(2 * usual, _LEAST_REACH * self.source.chart.unit))

    def bounds(self) -> Array:
        """A row of (low, high) for each coordinate. Far outliers would shrink all the rest."""
        low, high = core_box(self.charted)
        extent = self.source.chart.extent
        near = ((self.charted >= low - extent) & (self.charted <= high + extent)).all(axis=1)
        points = self._tree.data[near]
        margin = self.reach if points.shape[1] > 1 else 0.0
        if self.turn is None:
            return np.column_stack([points.min(axis=0) - margin, points.max(axis=0) + margin])
        return _angular_bounds(points, np.degrees(margin / EARTH_RADIUS_KM)) * self.turn / 360

    def checked(self, extent: Any) -> Array:
        """The user's extent, in the form of ``bounds``."""
        on_line = self.charted.shape[1] == 1
        needed = "(low, high)" if on_line else "(left, right, bottom, top)"
        fault = f"extent must be {needed}, finite and with each pair increasing; got {extent!r}."
        try:
            bounds = np.array(extent, dtype=float).reshape(self.charted.shape[1], 2)
        except (TypeError, ValueError):
            raise ValueError(fault) from None
        if self.turn is not None and bounds[0, 1] < bounds[0, 0]:
            bounds[0, 1] += self.turn
        if not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
            raise ValueError(fault)
        if self.turn is not None and np.abs(bounds[1]).max() > self.turn / 4:
            raise ValueError(
                f"extent={extent!r} has a latitude beyond a pole. Give (west, east, south, north)."
            )
        return bounds

    def axes(self, bounds: Array, count: int) -> list[Array]:
        """The centres of cells that are about square, ``count`` of them on the longer side."""
        if len(bounds) == 1:
            return [np.linspace(bounds[0, 0], bounds[0, 1], count)]
        sides = np.diff(bounds)[:, 0] * [1, aspect(bounds[1], self.turn)]
        counts = np.maximum(np.round(count * sides / sides.max()), 2)
        return [
            low + (high - low) * (np.arange(cells) + 0.5) / cells
            for (low, high), cells in zip(bounds, counts, strict=True)
        ]


def aspect(y: Array, turn: float | None) -> float:
    """The length of a unit of y in units of x, in the middle of the map."""
    return 1.0 if turn is None else float(1 / np.cos(np.pi * (y[0] + y[-1]) / turn))


def _angular_bounds(points: Array, margin: float) -> Array:
    """Of unit vectors, in degrees. Across the date line, longitudes go on beyond 180."""
    x, y, z = points.T
    longitudes = np.sort(np.degrees(np.arctan2(y, x)))
    latitudes = np.degrees(np.arctan2(z, np.hypot(x, y)))
    south, north = np.clip([latitudes.min() - margin, latitudes.max() + margin], -90, 90)
    west, east = longitudes[[0, -1]]
    gaps = np.diff(longitudes, append=west + 360)
    # A map of the whole world keeps its usual edge, though some ocean may be a wider gap.
    if 360 - gaps.max() < 0.75 * (east - west):
        west, east = longitudes[gaps.argmax() + 1], longitudes[gaps.argmax()] + 360
    margin /= np.cos(np.radians((south + north) / 2))
    if east - west + 2 * margin >= 360:
        return np.array([[-180, 180], [south, north]])
    return np.array([[west - margin, east + margin], [south, north]])
