"""Whether pairs of polygons meet, and whether they share an edge, each within a tolerance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._model.description import Rows
from ..table import Mask
from .centres import Shapes

# From this many vertices, an index of a polygon's edges pays for itself.
_DETAILED = 100
# Snapping compares each vertex with every other. Beyond this many comparisons a buffer is quicker.
_MOST_SNAPPED = 100_000
# The outline of a corner that reaches into a buffer is shorter than this many tolerances,
# unless the two borders part at under about 5 degrees.
_CORNER = 50


def valid(shapes: Shapes) -> Shapes:
    """GEOS refuses to relate a ring that crosses itself."""
    import shapely

    shapes, broken = shapes.copy(), ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken])
    return shapes


def _in_common(first: Shapes, second: Shapes) -> Array:
    """The length of a common border, or of the outline of an overlap."""
    import shapely

    return shapely.length(shapely.intersection(first, second))


@dataclass(frozen=True)
class Pairs:
    """Pair k is ``shapes[first[k]]`` and ``shapes[second[k]]``."""

    shapes: Shapes
    first: Rows
    second: Rows
    tolerance: Array  # of each pair

    def take(self, kept: Mask) -> "Pairs":
        return Pairs(self.shapes, self.first[kept], self.second[kept], self.tolerance[kept])

    def meet(self) -> Mask:
        import shapely

        shapes, counts = self.shapes.copy(), shapely.get_num_coordinates(self.shapes)
        # Copies, since preparing a polygon would change the caller's.
        shapes[counts >= _DETAILED] = detailed = shapely.force_2d(shapes[counts >= _DETAILED])
        shapely.prepare(detailed)
        ends = np.array([self.first, self.second])
        larger, smaller = shapes[np.where(counts[ends[0]] >= counts[ends[1]], ends, ends[::-1])]
        found = shapely.intersects(larger, smaller)
        found[~found] = shapely.dwithin(larger[~found], smaller[~found], self.tolerance[~found])
        return found

    def share_an_edge(self, step: float) -> Mask:
        """An overlap counts too. Vertices that round to one multiple of ``step`` are the same."""
        found = self._have_a_common_segment(step)
        undecided = ~found & self._boxes_share_an_edge()
        undecided[undecided] = self.take(undecided).meet()
        found[undecided] = self.take(undecided)._run_together()
        return found

    def _have_a_common_segment(self, step: float) -> Mask:
        """On a clean map this finds every edge, without GEOS."""
        import shapely

        used = np.union1d(self.first, self.second)
        parts, of_part = shapely.get_parts(self.shapes[used], return_index=True)
        rings, of_ring = shapely.get_rings(parts, return_index=True)
        vertices, ring = shapely.get_coordinates(rings, return_index=True)
        number = pd.factorize(np.round(vertices / step) @ [1, 1j])[0]
        real = (ring[:-1] == ring[1:]) & (number[:-1] != number[1:])
        starts, ends = number[:-1][real], number[1:][real]
        segments = np.minimum(starts, ends) * len(number) + np.maximum(starts, ends)
        order = np.argsort(segments)
        owners, twice = used[of_part[of_ring[ring[1:][real][order]]]], np.diff(segments[order]) == 0
        common = self._keys(owners[:-1][twice], owners[1:][twice])
        return pd.Index(self._keys(self.first, self.second)).isin(common)

    def _keys(self, first: Rows, second: Rows) -> Rows:
        return np.minimum(first, second) * len(self.shapes) + np.maximum(first, second)

    def _boxes_share_an_edge(self) -> Mask:
        import shapely

        a, b = shapely.bounds(self.shapes)[np.array([self.first, self.second])]
        overlap = np.minimum(a[:, 2:], b[:, 2:]) - np.maximum(a[:, :2], b[:, :2])
        return overlap.max(axis=1) > self.tolerance

    def _run_together(self) -> Mask:
        """Whether what the two have in common, once they are joined, is more than a point."""
        import shapely

        given, tolerance = self.shapes[np.array([self.first, self.second])], self.tolerance
        (a, b), counts = given.copy(), shapely.get_num_coordinates(given)
        large = counts.prod(axis=0, dtype=float) > _MOST_SNAPPED
        b[large] = shapely.buffer(b[large], tolerance[large], quad_segs=1)
        a[~large] = valid(shapely.snap(a[~large], b[~large], tolerance[~large]))
        b[~large] = valid(shapely.snap(b[~large], a[~large], tolerance[~large]))
        found = _in_common(a, b) > np.where(large, _CORNER, 1) * tolerance
        # A vertex that is snapped into an edge bends it, which can undo a long, thin overlap.
        bent = ~found & (shapely.get_num_coordinates([a, b]) > counts).any(axis=0)
        found[bent] = _in_common(*given[:, bent]) > _CORNER * tolerance[bent]
        return found
