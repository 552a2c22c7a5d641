"""Where rows are, from their polygons: a fitted region, or a new one that joins the map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._inference.integration.rule import unique_rows
from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.description import Features, ModelData, Rows
from ..._posterior.prediction import Request
from ..._warnings import warn
from ..graphs.graph_map import GraphMap, joined
from ..graphs.weights import with_islands
from ..keys.ids import ONE_ROW, Region, find, labels_of
from ..points.coordinates import Coordinates
from ..table import Table
from .centres import Shapes, centroids
from .contiguity import contiguity, read_polygons

# How far a polygon's outline may move, as a share of its size, and it is still the same
# region: by rounding or a change of CRS, and, where its id agrees, by being redrawn.
_ROUNDED, _REDRAWN = 0.01, 0.25
# A change of CRS moves vertices by millimetres: at most this share of the largest coordinate.
_REPROJECTED = 1e-8


def _outlines(shapes: Shapes) -> Array:
    """Bounds and centroid, which do not depend on how the vertices are listed."""
    import shapely

    return np.hstack([shapely.bounds(shapes), centroids(shapes)])


def as_wkb(shapes: Shapes) -> NDArray[np.object_]:
    """The polygons as bytes, in a form that is the same for equal polygons."""
    import shapely

    return shapely.to_wkb(shapely.normalize(shapes))


def distinct_wkb(shapes: Shapes, table: Table) -> NDArray[np.object_]:
    polygons = as_wkb(shapes)
    if (repeated := pd.Index(polygons).duplicated()).any():
        raise ValueError(
            "X has rows in the same place: their polygon repeats an earlier row's "
            f"({table.where(repeated)}). {ONE_ROW}"
        )
    return polygons


@dataclass(frozen=True)
class PolygonMap:
    coordinates: Coordinates
    polygons: NDArray[np.object_]  # the WKB of each fitted row
    ids: pd.Index | None
    region: Region
    rule: str | None  # of weights; None: it is the given graph
    error_rule: str | None  # of error_weights; None: it is the given graph, or there is none
    given: GraphMap | None  # where only one of the two is a rule; its ids then place the rows

    @cached_property
    def _shapes(self) -> Shapes:
        import shapely

        return shapely.from_wkb(self.polygons)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(_outlines(self._shapes), balanced_tree=False)

    def _identify(self, table: Table, shapes: Shapes) -> Rows:
        """Each row's region. New ones are numbered after the fitted ones."""
        outlines, known = _outlines(shapes), self._tree.data
        size = (outlines[:, 2:4] - outlines[:, :2]).max(axis=1)
        distance, nearest = self._tree.query(outlines, p=np.inf)
        rows = np.where(distance <= _ROUNDED * size, nearest, -1)
        labels = None if self.ids is None else labels_of(table, self.region)
        if labels is not None:
            named = find(self.ids, labels)
            moved = np.abs(known[named] - outlines).max(axis=1)
            same = (named >= 0) & (moved <= np.where(rows < 0, _REDRAWN * size, distance))
            rows[same] = named[same]
        if (new := rows < 0).any():
            rows[new] = len(known) + unique_rows(outlines[new])[1]
        return rows

    def _warn_of_misfits(self, table: Table, rows: Rows, added: Shapes, graph: Sparse) -> None:
        import shapely

        n = len(self.polygons)
        inside = shapely.STRtree(self._shapes).query(shapely.point_on_surface(added), "intersects")
        if (covering := np.isin(rows, n + inside[0])).any():
            warn(
                f"X has new polygons that lie on top of fitted ones ({table.where(covering)}). "
                "They join the map as neighbours of those. To predict a fitted region, give "
                "it the polygon that it was fitted with."
            )
        if (alone := (rows >= n) & (np.diff(graph.indptr) == 0)[rows]).any():
            warn(
                f"X has new polygons that are islands ({table.where(alone)}): they touch no "
                "other, so their spatial lag is zero. If they lie far from the fitted map, "
                "check their CRS."
            )

    def locate(
        self, table: Table, graph: Sparse, error_graph: Sparse | None
    ) -> tuple[Rows, Sparse, Sparse | None]:
        """Each row's region, and the fitted graphs grown by the new regions."""
        shapes, n = read_polygons(table, self.coordinates), len(self.polygons)
        if self.given is None:
            rows, other = self._identify(table, shapes), None
        else:
            rows, other, _ = self.given.locate(table, graph, error_graph)
        if rows.max() >= n:
            regions, first = np.unique(rows, return_index=True)
            added = shapes[first[regions >= n]]
            largest = np.abs(self._tree.data).max()
            moved = _REPROJECTED * largest if self.coordinates.reprojects(table) else 0.0

            def grown(old: Sparse, rule: str | None) -> Sparse:
                if rule is None:
                    return other
                new = contiguity(np.append(self._shapes, added), rule, self.coordinates, n, moved)
                return with_islands(old, len(added)) + new

            graph = grown(graph, self.rule)
            error_graph = None if error_graph is None else grown(error_graph, self.error_rule)
            self._warn_of_misfits(table, rows, added, graph)
        return rows, graph, error_graph

    def requests(self, table: Table, features: Features, fitted: ModelData) -> list[Request]:
        located = self.locate(table, fitted.graph, fitted.error_graph)
        request = joined(table, features, fitted, *located)
        if self.given is not None:
            self.given.warn_of_renumbering(table, request, fitted)
        return [request]
