"""How large the cells of a mesh are: small where places crowd, and growing outside the map.

A cell is divided while a square 1.5 times as wide holds more than ``per_cell`` places. That
gives about ``4.5 / per_cell`` nodes to a place (``2.1 / per_cell`` over one coordinate). Cells
come in powers of two, so the root's width follows ``per_cell`` to make the size change smoothly.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg.arrays import Array
from .chart import Chart, core_box
from .mesh import Mesh
from .morton import DEPTH, distinct, spread
from .places import OFFSET, Places
from .quadtree import Root, grow
from .sites import Sites
from .triangulation import triangulate

# The mesh's border doubles a field's variance, so it lies this many extents from any place.
_PADDING = 1.5
# Outside the map, a cell's width is at most this share of its centre's distance from the map.
_GROWTH = 0.6
# Inside the map, it is at most this times the square root of the rule's `even_width`.
_WIDEST = 0.3
# Lone places get fine cells up to this many extents from the map. A wide halo has too many.
_RIM = 0.1
# Few places still get a mesh that can show a surface: per_cell is at most this share of them.
_LARGEST_SHARE = 1 / 32
# Smaller counts depend on chance, or on how a square falls on a grid, so a wider one is counted.
_SMALLEST_COUNT = 9
# The narrowest cell, by dimension. A Matérn precision's entries grow as (range / width)^3 on a
# line and ^2 in the plane, and rounding swamps it once they pass about 1e12.
NARROWEST = {1: 1e-4, 2: 1e-6}


def make_mesh(
    chart: Chart,
    points: Array,
    per_cell: float,
    most_nodes: int,
    *,
    spare_nodes: int = 0,
    sites: Sites | None = None,
    narrowest: float | None = None,
) -> Mesh:
    """Mesh the points that gave the chart, raising ``per_cell`` if ``most_nodes`` needs it.

    Places far outside the map may take ``spare_nodes`` more.
    """
    if not per_cell > 0:
        raise ValueError(f"per_cell must be positive, not {per_cell}.")
    places = Places.of(chart(points))
    n, dimension = places.points.shape
    if most_nodes < 2**dimension:
        raise ValueError(f"A mesh has at least {2**dimension} nodes, not {most_nodes}.")
    per_cell = min(per_cell, _LARGEST_SHARE * n)
    # Do not try a mesh that would be too large even for evenly spread places.
    per_cell = max(per_cell, nodes_per_place(dimension) * n / most_nodes)
    rule, margin = _Rule(chart, places, per_cell, sites, narrowest or NARROWEST[dimension]), 0.02
    has_outliers = (rule.gaps(places.points) > _PADDING).any()
    while True:
        leaves = grow(dimension, rule.splits)
        mesh = Mesh(chart, rule.root, leaves, triangulate(leaves))
        outlying = int((rule.gaps(mesh.nodes) > _PADDING).sum()) if has_outliers else 0
        size = mesh.size - min(outlying, spare_nodes)
        if size <= most_nodes:
            return mesh
        if outlying > spare_nodes and rule.serves_outliers:
            # They go short before the map does.
            rule = replace(rule, serves_outliers=False)
            continue
        # The padding hardly shrinks, so each try aims lower than the last.
        rule = replace(rule, per_cell=rule.per_cell * ((1 + margin) * size / most_nodes))
        margin *= 1.5


def nodes_per_place(dimension: int) -> float:
    """At per_cell = 1, if a cell is midway between being divided and being merged."""
    return (1.5 * 2**0.5) ** dimension


@dataclass(frozen=True, eq=False)
class _Rule:
    """Which cells to divide, for one value of per_cell."""

    chart: Chart
    places: Places
    per_cell: float
    sites: Sites | None
    narrowest: float
    serves_outliers: bool = True

    @property
    def dimension(self) -> int:
        return self.places.points.shape[1]

    @property
    def places_across(self) -> float:
        """How many evenly spread places lie along the side of a cell."""
        return (self.per_cell / nodes_per_place(self.dimension)) ** (1 / self.dimension)

    @property
    def typical_width(self) -> float:
        return self.places_across * self.places.spacing

    @property
    def even_width(self) -> float:
        """The width of the cells if the places filled a square whose side is the extent."""
        return self.places_across / len(self.places.points) ** (1 / self.dimension)

    @cached_property
    def root(self) -> Root:
        low, high = self.places.points.min(axis=0), self.places.points.max(axis=0)
        padding = _PADDING / float(self.chart.length_factor(np.maximum(-low, high)))
        typical = self.typical_width
        width = typical * 2 ** np.ceil(np.log2(((high - low).max() + 2.1 * padding) / typical))
        shift = OFFSET * min(typical, 0.05 * padding)
        return Root((low + high - width) / 2 + shift, float(width))

    @cached_property
    def codes(self) -> Array:
        return distinct(self.root.codes(self.places.points))

    @cached_property
    def core(self) -> tuple[Array, Array]:
        return core_box(self.places.points)

    def gaps(self, points: Array) -> Array:
        """How far outside the map they lie."""
        return np.linalg.norm(points - points.clip(*self.core), axis=1)

    def splits(self, indices: Array, level: int) -> Array:
        width = self.root.width / 2**level
        if width < 2 * self.narrowest:
            return np.zeros(len(indices), bool)
        centres = self.root.corner + width * (indices + 0.5)
        # On the sphere a cell is longest where it is nearest to the middle of the chart.
        nearest = np.clip(0, centres - width / 2, centres + width / 2)
        lengths = width * self.chart.length_factor(nearest)
        gaps = self.gaps(centres)
        too_wide = lengths > _WIDEST * self.even_width**0.5
        splits = too_wide & (width > _GROWTH * gaps)
        # A far outlier is part of the map too.
        if self.serves_outliers:
            splits[too_wide] |= self._count(indices[too_wide], level, 0) > 0
        # A wide cell would carry a steep slope between a few lone places far into a gap.
        wide = (gaps < _RIM) & (lengths > max(self.even_width, 2**0.5 * self.typical_width))
        splits[wide] |= self._count(indices[wide], level, 0) > 0
        splits[~splits] = self._crowded(indices[~splits], level, width)
        return splits

    def _crowded(self, indices: Array, level: int, width: float) -> Array:
        # A count must not ask for more places than a site has.
        least = min(_SMALLEST_COUNT, self.sites.places / 8 if self.sites else np.inf)
        doublings = max(0, int(np.ceil(np.log2(least / self.per_cell) / self.dimension)))
        most = self.per_cell * 2 ** (self.dimension * doublings)
        crowded = self._count(indices, level, doublings) > most
        if self.sites and width > self.sites.size / 2:
            # The empty cells about a site are divided only as balance needs.
            crowded[crowded] = self._count(indices[crowded], level, 0) > 0
        return crowded

    def _count(self, indices: Array, level: int, doublings: int) -> Array:
        """The places in a square about each cell, 1.5 * 2^doublings times as wide."""
        # The square is six tiles wide, and a tile is a cell of another level.
        tile_level = max(0, level + 2 - doublings)
        tile_codes, totals = self._running_totals(tile_level)
        centres = np.rint((indices + 0.5) * 2.0 ** (tile_level - level)).astype(np.int64)
        tiles = centres.T[:, None] + np.arange(-3, 3)[:, None]
        exists = (tiles >= 0) & (tiles < 2**tile_level)
        codes, counted = tiles[0], exists[0]
        if self.dimension == 2:
            x, y = spread(tiles * exists)
            codes, counted = x | y[:, None] << 1, exists[0] & exists[1][:, None]
        found = np.searchsorted(tile_codes[:-1], codes)
        counts = np.diff(totals)[found] * (counted & (tile_codes[found] == codes))
        return counts.sum(axis=tuple(range(self.dimension)))

    def _running_totals(self, level: int) -> tuple[Array, Array]:
        """The codes of the occupied cells of a level, and the places before each and in all."""
        codes = self.codes >> self.dimension * (DEPTH - level)
        starts = np.flatnonzero(np.concatenate([[True], codes[1:] != codes[:-1]]))
        return codes[starts], np.append(starts, len(codes))
