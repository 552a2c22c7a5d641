"""From the location parameters and a table to the graphs of its rows."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._linalg.patterns import Sparse, entry_rows
from .._warnings import warn
from .coordinates import Coordinates
from .graph_map import GraphMap, in_order_of, labels_of, match
from .ids import require_unique
from .point_map import PointMap
from .table import Table
from .weights import read_weights

Location = GraphMap | PointMap


@dataclass(frozen=True)
class Placement:
    location: Location
    graph: Sparse
    error_graph: Sparse | None


def _on_graph(table: Table, weights: Any, error_weights: Any, region: int | None) -> Placement:
    given = read_weights(weights, "weights")
    graph, nodes = match(given, table, region, "weights")
    if error_weights is None or error_weights is weights:
        return Placement(GraphMap(graph, None, nodes, region), graph.cut(nodes), None)
    errors = in_order_of(graph, read_weights(error_weights, "error_weights"))
    return Placement(GraphMap(graph, errors, nodes, region), graph.cut(nodes), errors.cut(nodes))


def _on_points(
    table: Table, coordinates: Coordinates, n_neighbors: Any, error_weights: Any, region: int | None
) -> Placement:
    if isinstance(n_neighbors, bool) or not isinstance(n_neighbors, Integral) or n_neighbors < 1:
        raise ValueError(f"n_neighbors must be a positive integer; got {n_neighbors!r}.")
    points, ids = coordinates.read(table), labels_of(table, region)
    if region is not None:
        require_unique(ids, f"Column {table.names[region]!r} of X")
    if n_neighbors >= table.n:
        warn(
            f"n_neighbors={n_neighbors} is not below the number of rows, {table.n}, so every "
            f"row gets all {table.n - 1} others as neighbours and space explains nothing. "
            "Lower n_neighbors."
        )
    k = min(int(n_neighbors), table.n - 1)
    location = PointMap(
        coordinates, points, ids if ids is not None and ids.is_unique else None, region, k
    )
    errors = None
    if error_weights is not None:
        graph, nodes = match(
            read_weights(error_weights, "error_weights"), table, region, "error_weights"
        )
        errors = graph.cut(nodes)
    return Placement(location, location.neighbors.graph(k), errors)


def _warn_if_scrambled(table: Table, graph: Sparse, coords: Any) -> None:
    """Row numbers cannot show that rows were reordered, but their places can."""
    if table.n < 20 or not graph.nnz or (coords is None and not table.geometries):
        return
    try:
        points = Coordinates.of(table, coords, "euclidean").read(table)
    except ValueError:
        return  # the graph places the rows, so their coordinates need not be usable
    step = 1 + graph.nnz // 5000
    starts, ends = points[entry_rows(graph)[::step]], points[graph.indices[::step]]
    strangers = np.random.default_rng(0).permutation(ends)
    linked, random = (np.linalg.norm(starts - other, axis=1).mean() for other in (ends, strangers))
    if linked > 0.8 * random and graph.nnz < table.n**2 / 4:
        warn(
            "Neighbours in weights are no closer on the map than random pairs of rows. If X "
            "was sorted or merged after the graph was built, its rows now match the wrong "
            "regions: rebuild the graph, or put the ids in a column and pass region=."
        )


def place(
    table: Table,
    *,
    weights: Any,
    error_weights: Any,
    region: Any,
    coords: Any,
    n_neighbors: Any,
    metric: str,
) -> Placement:
    column = None if region is None else table.position(region, "region")
    if weights is None and (coords is not None or table.geometries):
        placement = _on_points(
            table, Coordinates.of(table, coords, metric), n_neighbors, error_weights, column
        )
    elif weights is not None or error_weights is not None:
        placement = _on_graph(
            table, error_weights if weights is None else weights, error_weights, column
        )
        if column is None:
            _warn_if_scrambled(table, placement.graph, coords)
    else:
        raise ValueError(
            "The model does not know where the rows are. Either give coordinates, as "
            "coords=['x', 'y'] or a GeoDataFrame, or give a graph, as weights=graph (with "
            "region='id' if the ids are in a column). If a pipeline step dropped the "
            "geometry, build the pipeline with make_spatial_pipeline."
        )
    alone = np.diff(placement.graph.indptr) == 0
    if placement.error_graph is not None:
        alone |= np.diff(placement.error_graph.indptr) == 0
    if alone.any():
        warn(
            f"The graph has {alone.sum()} island{'s' * int(alone.sum() > 1)}: regions with no "
            f"neighbour among the rows of X ({table.where(alone)}). Their spatial lag is "
            "zero. Link them to their nearest region if that is not what you mean."
        )
    return placement
