"""From the location parameters and a table to the graphs of its rows."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._model.description import Panel, Rows
from .._warnings import warn
from .graphs.distances import warn_of_distances
from .graphs.graph_map import GraphMap, in_order_of, match, with_rivals
from .graphs.mismatch import Match, warn_of_mismatch
from .graphs.weights import Graph, read_weights, warn_of_one_direction
from .keys.ids import Region, labels_of, require, require_unique, source_of, unique_labels
from .points.coordinates import Coordinates, Places
from .points.point_checks import warn_of_degrees, warn_of_repeats
from .points.point_map import PointMap
from .points.stray_checks import warn_of_stray_places
from .polygons.contiguity import contiguity, polygon_coordinates, read_polygons, rule_of
from .polygons.polygon_map import PolygonMap, distinct_wkb
from .table import Table
from .time.panel_map import PanelMap
from .time.point_panel import PointPanel
from .unplaced import Unplaced

Location = GraphMap | PanelMap | PointMap | PointPanel | PolygonMap | Unplaced


@dataclass(frozen=True, kw_only=True)
class LocationParameters:
    """The estimator's parameters that say where the rows are."""

    weights: Any
    error_weights: Any
    region: Region  # already looked up in the table
    coords: Any
    n_neighbors: Any
    metric: str

    def uses_points(self, table: Table) -> bool:
        return self.weights is None and (self.coords is not None or bool(table.geometries))


@dataclass(frozen=True)
class Placement:
    location: Location
    graph: Sparse
    error_graph: Sparse | None
    matches: tuple[Match, ...] = ()  # of the rows to each graph that the user gave
    places: Places | None = None
    panel: Panel | None = None
    # In a panel on one graph: the placement of its regions, and a row of each.
    units: "tuple[Placement, Rows] | None" = None
    # In a dynamic panel: the rows after the first period, and each region's row in the first.
    kept: Rows | None = None
    given: Rows | None = None

    def verify(self, covariates: Array, response: Array) -> None:
        """Warn where the data speak against the graphs that the user gave."""
        if self.units is not None:
            once, rows = self.units
            if self.kept is not None and self.panel is not None:
                rows = self.panel.cells[0]
            once.verify(covariates[rows], response[rows])
        for given in self.matches:
            warn_of_mismatch(given, self.places, covariates, response)
            graph = self.graph if given.argument == "weights" else self.error_graph
            warn_of_distances(self.graph if graph is None else graph, self.places, given.argument)


def _read(weights: Any, argument: str, by_position: bool) -> Graph:
    graph = read_weights(weights, argument, by_position)
    warn_of_one_direction(graph, argument)
    return graph


def _on_graph(
    table: Table, weights: Any, region: Region, argument: str, beside_bare: bool = False
) -> tuple[GraphMap, Match]:
    """``beside_bare``: the other graph is a matrix without ids, so this one's order matters."""
    given = _read(weights, argument, beside_bare or (region is None and table.index is None))
    graph, matched = match(given, table, region, argument)
    return GraphMap(graph, None, matched.nodes, region), matched


def _on_graphs(
    table: Table, weights: Any, error_weights: Any, region: Region, argument: str
) -> Placement:
    given = None if error_weights is None else _read(error_weights, "error_weights", False)
    location, matched = _on_graph(
        table, weights, region, argument, given is not None and given.bare
    )
    graph, nodes = location.graph, location.nodes
    if given is None:
        return Placement(location, graph.cut(nodes), None, (matched,))
    errors = in_order_of(graph, given)
    second = Match("error_weights", errors.matrix, nodes, ())
    if not given.bare and len(given) == len(graph) and table.n == len(graph):
        error_nodes = require(given.ids, graph.ids, "weights", "error_weights")[nodes]
        second = with_rivals(given, error_nodes, table, region, "error_weights", False)
    location = replace(location, error_graph=errors)
    return Placement(location, graph.cut(nodes), errors.cut(nodes), (matched, second))


def _unique_ids(table: Table, region: Region) -> pd.Index | None:
    """The rows' ids, where their places make the graph and an index may repeat."""
    if (ids := unique_labels(table, region)) is None and region is not None:
        require_unique(labels_of(table, region), source_of(table, region))
    return ids


def _on_polygons(table: Table, weights: Any, error_weights: Any, region: Region) -> Placement:
    """For ``weights`` and ``error_weights`` of which at least one is a rule of contiguity."""
    rule, error_rule = rule_of(weights), rule_of(error_weights)
    coordinates = polygon_coordinates(table, str(rule or error_rule))
    shapes = read_polygons(table, coordinates)
    polygons = distinct_wkb(shapes, table)
    given, matches, graphs = None, [], []
    for argument, form in (("weights", weights), ("error_weights", error_weights)):
        if named_rule := rule_of(form):
            graphs.append(contiguity(shapes, named_rule, coordinates))
        elif form is None:
            graphs.append(None)
        else:
            given, matched = _on_graph(table, form, region, argument)
            graphs.append(given.graph.cut(given.nodes))
            matches.append(matched)
    ids = _unique_ids(table, region)
    location = PolygonMap(coordinates, polygons, ids, region, rule, error_rule, given)
    return Placement(location, graphs[0], graphs[1], tuple(matches))


def on_points(table: Table, coordinates: Coordinates, where: LocationParameters) -> Placement:
    n_neighbors, region = where.n_neighbors, where.region
    if isinstance(n_neighbors, bool) or not isinstance(n_neighbors, Integral) or n_neighbors < 1:
        raise ValueError(f"n_neighbors must be a positive integer; got {n_neighbors!r}.")
    points, ids = coordinates.read(table), _unique_ids(table, region)
    if n_neighbors >= table.n:
        warn(
            f"n_neighbors={n_neighbors} is not below the number of rows, {table.n}, so every "
            f"row gets all {table.n - 1} others as neighbours and space explains nothing. "
            "Lower n_neighbors."
        )
    k = min(int(n_neighbors), table.n - 1)
    location = PointMap(coordinates, points, ids, region, k)
    graph = location.neighbors.graph(k)
    warn_of_stray_places(points, coordinates, table)
    warn_of_repeats(location.neighbors, k, table)
    warn_of_degrees(location.neighbors, k, coordinates, table)
    if where.error_weights is None:
        return Placement(location, graph, None)
    errors = _on_given(table, None, where.error_weights, region)
    return Placement(location, graph, errors.graph, errors.matches)


def _on_given(table: Table, weights: Any, error_weights: Any, region: Region) -> Placement:
    """If only one of the two graphs is given, it serves for both."""
    argument = "error_weights" if weights is None else "weights"
    if weights is None or error_weights is weights:
        weights, error_weights = error_weights, None
    if rule_of(weights) or rule_of(error_weights):
        return _on_polygons(table, weights, error_weights, region)
    return _on_graphs(table, weights, error_weights, region, argument)


def _places(table: Table, coords: Any, metric: str) -> Places | None:
    if coords is None and not table.geometries:
        return None
    try:
        return Coordinates.of(table, coords, metric).places(table)
    except (TypeError, ValueError):
        return None  # the graph places the rows, so their coordinates need not be usable


def without_graph(table: Table, region: Region) -> Placement:
    """For a model that needs none. Ids may repeat, and then say nothing."""
    location = Unplaced(unique_labels(table, region), region)
    return Placement(location, Sparse((table.n, table.n)), None)


def placement_of(table: Table, where: LocationParameters) -> Placement:
    """Place rows that are each a different region."""
    if where.uses_points(table):
        placement = on_points(table, Coordinates.of(table, where.coords, where.metric), where)
    elif where.weights is not None or where.error_weights is not None:
        placement = _on_given(table, where.weights, where.error_weights, where.region)
    else:
        raise ValueError(
            "The model does not know where the rows are. Either give coordinates, as "
            "coords=['x', 'y'] or a GeoDataFrame, or give a graph, as weights=graph (with "
            "region='id' if the ids are in a column). If a pipeline step dropped the "
            "geometry, build the pipeline with make_spatial_pipeline."
        )
    places = _places(table, where.coords, where.metric) if placement.matches else None
    return replace(placement, places=places)


def warn_of_islands(placement: Placement, table: Table) -> None:
    alone = np.diff(placement.graph.indptr) == 0
    if placement.error_graph is not None:
        alone |= np.diff(placement.error_graph.indptr) == 0
    if alone.any():
        warn(
            f"The graph has {alone.sum()} island{'s' * int(alone.sum() > 1)}: regions with no "
            f"neighbour among the rows of X ({table.where(alone)}). Their spatial lag is "
            "zero. If that is not what you mean, check their ids, or link them to their "
            "nearest region."
        )
