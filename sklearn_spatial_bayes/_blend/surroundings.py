"""Means over the other fitted rows around a row, in rings of growing size."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._model.description import Rows
from .._storage.kinds import stored

Mask = NDArray[np.bool_]

# How many of the nearest rows each ring has: about three times as many as the one before.
_RINGS = np.array([1, 3, 10, 30, 100])
# Trees cut across one column at a time, so they get the place along several directions.
_ANGLES = np.radians([0, 30, 60, 90, 120, 150])
# Rows whose neighbours are held at once, which bounds the memory.
_BATCH = 2000
# The reach is the distance to the nearest neighbour that this share of the fitted rows is within.
_WITHIN_REACH = 0.99


@dataclass(frozen=True)
class Spots:
    """Where some rows are."""

    fitted_row: Rows  # the fitted row that each one is, or -1
    points: Array | None = None
    graph: Sparse | None = None  # of the fitted rows, then of any others
    nodes: Rows | None = None  # on that graph

    def take(self, rows: Rows) -> "Spots":
        points, nodes = (None if part is None else part[rows] for part in (self.points, self.nodes))
        return Spots(self.fitted_row[rows], points, self.graph, nodes)

    def batches(self) -> list["Spots"]:
        count = len(self.fitted_row)
        return [self.take(rows) for rows in np.array_split(np.arange(count), 1 + count // _BATCH)]


def _nearest(tree: KDTree, rows: Rows, spots: Spots, count: int) -> tuple[Array, Rows]:
    """The distances from each spot to the nearest other ``rows``, and which rows those are."""
    distances, found = tree.query(spots.points, np.arange(1, count + 2))
    dropped = rows[found] == spots.fitted_row[:, None]
    dropped[:, -1] |= ~dropped.any(axis=1)
    return distances[~dropped].reshape(-1, count), rows[found[~dropped]].reshape(-1, count)


def _directions(points: Array, spherical: bool) -> Array:
    """A column for each. On the globe they lie in the plane that touches the map's middle."""
    turns = np.array([np.cos(_ANGLES), np.sin(_ANGLES)]).round(15)
    if not spherical:
        return turns if points.shape[1] == 2 else np.eye(points.shape[1])
    x, y, z = points.mean(axis=0)
    longitude, latitude = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
    east = np.array([-np.sin(longitude), np.cos(longitude), 0.0])
    up = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
    return np.column_stack([np.column_stack([east, np.cross(up, east)]) @ turns, up])


@stored("blend_by_distance")
@dataclass(frozen=True, eq=False)
class ByDistance:
    """The rings hold the nearest rows."""

    points: Array
    directions: Array
    reach: float

    middle = 2  # the ring of ten rows, which says most of a row's own level

    @classmethod
    def of(cls, points: Array, spherical: bool, known: Mask) -> Self:
        distances = KDTree(points[known]).query(points[known], [2])[0]
        reach = float(np.quantile(distances, _WITHIN_REACH))
        return cls(points, _directions(points, spherical), reach)

    def means(self, spots: Spots, usable: Mask, values: Array) -> tuple[Array, Array]:
        """Of the usable rows' values, by row, ring and column; and columns on each row's place."""
        rows = np.flatnonzero(usable)
        tree, sizes = KDTree(self.points[rows]), np.minimum(_RINGS, len(rows) - 1)
        means, places = [], []
        for batch in spots.batches():
            distances, nearest = _nearest(tree, rows, batch, sizes[-1])
            means.append(np.stack([_averaged(nearest[:, :k], values) for k in sizes], axis=1))
            spacing = distances[:, [0, sizes[self.middle] - 1]]
            assert batch.points is not None
            along = (batch.points[:, :, None] * self.directions).sum(axis=1)
            places.append(np.hstack([spacing, along]))
        return np.vstack(means), np.vstack(places)

    def nearness(self, spots: Spots, known: Mask) -> Array:
        """1 within the reach of a known response, and falling as 1 / distance² beyond it."""
        rows = np.flatnonzero(known)
        distances = _nearest(KDTree(self.points[rows]), rows, spots, 1)[0][:, 0]
        far = distances > self.reach
        return np.divide(self.reach, distances, out=np.ones(len(far)), where=far) ** 2


def _averaged(nearest: Rows, values: Array) -> Array:
    count, size = nearest.shape
    parts = np.full(nearest.size, 1 / size), nearest.ravel(), np.arange(count + 1) * size
    return np.asarray(Sparse(parts, shape=(count, len(values))) @ values)


def _walks(spots: Spots, usable: Mask) -> list[Sparse]:
    """The weights of the walks of one link and of two that end at another usable row."""
    assert spots.graph is not None
    first, rings = spots.graph[spots.nodes], []
    for ring in (abs(first), abs(first @ spots.graph)):
        ends = ring[:, : len(usable)].tocoo()
        kept = usable[ends.col] & (ends.col != spots.fitted_row[ends.row])
        rings.append(Sparse((ends.data[kept], (ends.row[kept], ends.col[kept])), shape=ends.shape))
    return rings


@stored("blend_by_links")
@dataclass(frozen=True, eq=False)
class ByLinks:
    """The rings hold a row's neighbours on the graph, and theirs."""

    middle = 0

    def means(self, spots: Spots, usable: Mask, values: Array) -> tuple[Array, Array]:
        """As in ``ByDistance``. An empty ring has the mean of all; the place is their sizes."""
        means, places, overall = [], [], values[usable].mean(axis=0)
        for batch in spots.batches():
            rings = _walks(batch, usable)
            sums = np.stack([ring @ values for ring in rings], axis=1)
            totals = np.column_stack([ring.sum(axis=1) for ring in rings])[:, :, None]
            means.append(np.where(totals > 0, sums / np.where(totals > 0, totals, 1), overall))
            places.append(np.column_stack([np.diff(ring.indptr) for ring in rings]))
        return np.vstack(means), np.vstack(places)

    def nearness(self, spots: Spots, known: Mask) -> Array:
        """1 beside a known response, and else 0."""
        links = [_walks(batch, known)[0].sum(axis=1) for batch in spots.batches()]
        return 1.0 * (np.concatenate(links) > 0)


@stored("blend_nowhere")
@dataclass(frozen=True, eq=False)
class Nowhere:
    """For a model with no map. The one ring holds all the rows, so it tells none apart."""

    middle = 0

    def means(self, spots: Spots, usable: Mask, values: Array) -> tuple[Array, Array]:
        count = len(spots.fitted_row)
        return np.tile(values[usable].mean(axis=0), (count, 1, 1)), np.empty((count, 0))

    def nearness(self, spots: Spots, known: Mask) -> Array:
        return np.ones(len(spots.fitted_row))


Surroundings = ByDistance | ByLinks | Nowhere
