"""Which polygons are neighbours: for "queen" any that meet, for "rook" those that share an edge.

The test is on the shapes, not on their vertices. So it also finds neighbours whose common
border was drawn twice, with other vertices or with slight overlaps. Borders that are no
farther apart than rounding explains are one border.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.description import Rows
from ..._warnings import warn
from ..points.coordinates import Coordinates
from ..table import Table
from .borders import Pairs, valid
from .centres import Shapes
from .rounding import arithmetic_error, storage_error, widths

_RULES = ("queen", "rook")

_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7  # shapely's type ids
# The largest tolerance, as a share of a polygon's width. More would merge its own corners.
_MOST_OF_WIDTH = 0.125


def rule_of(weights: Any) -> str | None:
    """The rule of contiguity that ``weights`` names, if it names one."""
    return weights.lower() if isinstance(weights, str) and weights.lower() in _RULES else None


def polygon_coordinates(table: Table, rule: str) -> Coordinates:
    if not table.geometries:
        raise ValueError(
            f"{rule!r} builds the graph from polygons, but X has no geometry. Pass a "
            "GeoDataFrame with its geometry column; GeoPandas is in the extra [geo]. If a "
            "pipeline step dropped the geometry, build the pipeline with make_spatial_pipeline."
        )
    return Coordinates.of(table, None, "euclidean")


def read_polygons(table: Table, coordinates: Coordinates) -> Shapes:
    import shapely

    shapes = coordinates.shapes(table)
    if (bad := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise ValueError(
            f"X has empty or missing geometries ({table.where(bad)}). Drop those rows, or "
            "give them a polygon."
        )
    kinds = shapely.get_type_id(shapes)
    bad = ~np.isin(kinds, [_POLYGON, _MULTIPOLYGON, _COLLECTION])
    if (bad := bad | (shapely.get_dimensions(shapes) < 2)).any():
        raise ValueError(
            f"Contiguity needs polygons, but X has a {shapes[bad][0].geom_type} "
            f"({table.where(bad)}). For points, leave weights unset: each row is then linked "
            "to its n_neighbors nearest."
        )
    return shapes


def _tolerances(shapes: Shapes, known: int, moved: float) -> Array:
    """How far each polygon's vertices may be off. The first ``known`` were saved separately."""
    stored = max(storage_error(shapes[:known]), storage_error(shapes[known:]))
    most = _MOST_OF_WIDTH * widths(shapes)
    if stored > np.median(most) and not known:
        warn(
            f"The polygons of X have coordinates that are rounded to about {stored / 2:.1g}, as "
            "float32 or few decimals do, which is coarse beside their size. Some neighbours may "
            "be wrong. Read the map at full precision, or pass a graph as weights."
        )
    return np.maximum(arithmetic_error(shapes), np.minimum(max(stored, moved), most))


def contiguity(
    shapes: Shapes, rule: str, coordinates: Coordinates, known: int = 0, moved: float = 0.0
) -> Sparse:
    """The binary graph, less the links among the first ``known`` polygons.

    The others' vertices may be off by ``moved``, besides their rounding.
    """
    import shapely

    n, owner = len(shapes), np.arange(len(shapes))
    tolerance, step = _tolerances(shapes, known, moved), arithmetic_error(shapes).min() / 2
    if coordinates.spherical:
        # A copy of each polygon on the west edge of a world map meets those on the east edge.
        turn, (west, _, east, _) = 360 / coordinates.degrees_per_unit, shapely.bounds(shapes).T
        edge = np.flatnonzero(west + turn <= east.max() + tolerance)
        shapes = np.append(
            shapes, shapely.transform(shapes[edge], lambda xy: np.add(xy, (turn, 0)))
        )
        owner = np.append(owner, edge)
    asked = np.flatnonzero(owner >= known)
    reach = shapely.bounds(shapes[asked]) + np.outer(tolerance[owner[asked]], [-1, -1, 1, 1])
    starts, ends = shapely.STRtree(shapes).query(shapely.box(*reach.T))
    once = owner[asked[starts]] > owner[ends]
    starts, ends = asked[starts[once]], ends[once]
    used, shapes = np.union1d(starts, ends), shapes.copy()
    shapes[used] = valid(shapes[used])
    pairs = Pairs(shapes, starts, ends, tolerance[owner[np.array([starts, ends])]].min(axis=0))
    linked = pairs.share_an_edge(step) if rule == "rook" else pairs.meet()
    return _mutual(owner[starts[linked]], owner[ends[linked]], n)


def _mutual(starts: Rows, ends: Rows, n: int) -> Sparse:
    pairs = np.array([np.append(starts, ends), np.append(ends, starts)], dtype=np.int32)
    graph = Sparse((np.ones(pairs.shape[1]), tuple(pairs)), shape=(n, n))
    graph.data[:] = 1.0
    return graph


def group_contiguity(table: Table, groups: Rows, rule: str) -> Sparse:
    """Groups are neighbours where any of their rows' polygons are."""
    import shapely

    coordinates = polygon_coordinates(table, rule)
    shapes = read_polygons(table, coordinates)
    kept = ~pd.DataFrame({"group": groups, "shape": shapely.to_wkb(shapes)}).duplicated().to_numpy()
    starts, ends = groups[kept][np.array(contiguity(shapes[kept], rule, coordinates).nonzero())]
    return _mutual(starts[starts != ends], ends[starts != ends], groups.max() + 1)
