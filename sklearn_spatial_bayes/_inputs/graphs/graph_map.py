"""Where rows are on a given graph. A wrong match gives plausible, wrong numbers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._linalg.patterns import Sparse
from ..._model.description import Features, ModelData, Panel, Rows
from ..._posterior.prediction import Request
from ..._warnings import warn
from ..keys.ids import (
    Region,
    as_row_numbers,
    ascending,
    canonical,
    find,
    is_range,
    labels_of,
    require,
    require_unique,
    source_of,
)
from ..table import PIPELINE_HINT, Table
from .mismatch import Match, Rival
from .weights import Graph, warn_of_unlinked, with_islands


def _warn_of_reset(count: int, size: int) -> None:
    warn(
        f"The index of X is exactly 0..{count - 1}, on a graph of {size} regions, so its rows "
        f"are taken for the regions with those ids. If rows were dropped and reset_index "
        "was called, that match is wrong: keep the original index, or put the ids in a "
        "column and pass region=."
    )


def _whole_map(table: Table, graph: Graph, argument: str) -> Rows:
    if table.n != (size := len(graph)):
        has = (
            f"links {size} regions, and names no islands"
            if graph.links_only
            else f"has {size} regions"
        )
        raise ValueError(
            f"X has {table.n} rows and no ids, but {argument} {has}. Without "
            "ids X must be the whole map, in order. Pass a DataFrame whose index holds the "
            f"ids, or put them in a column and pass region=. {PIPELINE_HINT}"
        )
    nodes = as_row_numbers(graph.ids) if graph.links_only else np.arange(size)
    if nodes is None:
        raise ValueError(
            f"X has no ids, and {argument} is a list of links, which gives the regions no "
            f"order. Put the ids in a column and pass region=. {PIPELINE_HINT}"
        )
    return nodes


def _look_up(graph: Graph, labels: pd.Index, table: Table, region: Region, argument: str) -> Rows:
    fix = f"{argument} must cover every region that is fitted or predicted."
    if region is None:
        fix += " If the ids are in a column or an index level, pass region=."
    if region is None and isinstance(table.index, pd.MultiIndex):
        fix += " If another level holds periods, name it with time=."
    if graph.bare:
        fix += " A bare matrix has the ids 0..n-1; for others, pass an edge list or a Graph."
    return require(graph.ids, labels, source_of(table, region), argument, fix)


def _match(graph: Graph, table: Table, region: Region, argument: str) -> tuple[Graph, Rows]:
    labels = labels_of(table, region)
    if labels is None:
        return graph, _whole_map(table, graph, argument)
    require_unique(labels, source_of(table, region))
    if graph.bare and region is None and table.n == len(graph) and not is_range(labels):
        ordered = labels.sort_values() if labels.dtype == np.int64 else labels
        if is_range(ordered):
            raise ValueError(
                f"The index of X is 0..{table.n - 1} in another order, and {argument} is a "
                "bare matrix, so it is ambiguous whether rows match it by label or by "
                "position. For labels use X.sort_index(), or put them in a column and pass "
                "region=; for positions use X.reset_index(drop=True)."
            )
        if is_range(ordered, 1) and not is_range(labels, 1):
            warn(
                f"The index of X is 1..{table.n} in another order, and {argument} is a bare "
                "matrix, so rows are matched by position. If the matrix is in the order of "
                "the labels, use X.sort_index()."
            )
        return Graph(graph.matrix, labels, False), np.arange(table.n)
    graph = graph.covering(labels, source_of(table, region), argument)
    nodes = _look_up(graph, labels, table, region, argument)
    if region is None and table.n < len(graph) and is_range(labels):
        _warn_of_reset(table.n, len(graph))
    unnamed = region is None and table.index is not None and table.index.name is None
    partial = table.n < len(graph) and labels.dtype == np.int64 and graph.ids.dtype == object
    if unnamed and partial and "0" not in graph.ids:
        warn(
            f"The unnamed integer index of X is matched to the text ids of {argument}, which "
            "do not start at 0. If the index is only row numbers, that match is wrong: put "
            "the ids in a column and pass region=."
        )
    return graph, nodes


def _rivals(graph: Graph, table: Table, region: Region, argument: str, bare: bool) -> list[Rival]:
    """The other ways in which the graph may have been numbered from these same rows."""
    if table.n != len(graph) or (region is None and table.index is None):
        return []
    lead = f"{argument} fits X better another way: neighbours are {{how}} if rows are matched"
    if bare and region is None:
        fix = (
            f"{lead} in the sorted order of the index, not by position as they are now. If the "
            "matrix is in that order, use X.sort_index() and y.sort_index()."
        )
        return [Rival(np.argsort(ascending(graph.ids)), fix)]
    used = "the index" if region is None else "region="
    fix = (
        f"{lead} by position, not by {used} as they are now. Its ids are then row numbers, as "
        "libpysal's often are. Rebuild the graph with the ids of X (use_index=True), or for "
        "polygons pass weights='queen'. To match by position, give X the graph's ids in order; "
        "for 0..n-1 that is X.reset_index(drop=True), without region=."
    )
    in_order, numbered = np.arange(table.n), as_row_numbers(graph.ids)
    if numbered is None or np.array_equal(numbered, in_order):
        return [Rival(in_order, fix)]
    return [Rival(in_order, fix), Rival(numbered, fix)]


def with_rivals(
    graph: Graph, nodes: Rows, table: Table, region: Region, argument: str, bare: bool
) -> Match:
    rivals = _rivals(graph, table, region, argument, bare)
    different = tuple(rival for rival in rivals if not np.array_equal(rival.nodes, nodes))
    return Match(argument, graph.matrix, nodes, different)


def match(given: Graph, table: Table, region: Region, argument: str) -> tuple[Graph, Match]:
    """The graph under the labels that the rows use, and the node of each row."""
    graph, nodes = _match(given, table, region, argument)
    return graph, with_rivals(graph, nodes, table, region, argument, given.bare)


def check_stripped(graph: Graph, index: pd.Index) -> None:
    """For an X without ids: the index of y can show that its rows are out of order."""
    nodes = find(graph.ids, canonical(index))
    if not np.array_equal(np.sort(nodes), np.arange(len(graph))) or (np.diff(nodes) > 0).all():
        return
    message = (
        "X has no ids, so its rows are taken in the order of the graph, but the index of y "
        f"has the graph's ids in another order. {PIPELINE_HINT} If the rows are in the "
        "graph's order, pass y.to_numpy()."
    )
    # A bare matrix may well have been built from the rows as they are.
    if not graph.bare:
        raise ValueError(message)
    warn(message)


def in_order_of(graph: Graph, other: Graph) -> Graph:
    """``other``, which is error_weights, on the nodes of ``graph``."""
    if graph.links_only:  # it has no order to go by, so a bare matrix has the ids 0..n-1
        other = replace(other, bare=False)
    if other.bare and len(other) == len(graph):
        return Graph(other.matrix, graph.ids, graph.bare)
    if other.bare:
        raise ValueError(
            f"error_weights has {len(other)} regions, but weights has {len(graph)}. Give "
            "both for the same regions, in the same order."
        )
    other = other.covering(graph.ids, "weights", "error_weights")
    nodes = require(other.ids, graph.ids, "weights", "error_weights")
    return Graph(other.cut(nodes), graph.ids, graph.bare)


def differing(first: Features, second: Features) -> Rows:
    """The rows in which two sets of features are not the same."""
    same = np.ones(len(first), dtype=bool)
    for a, b in zip(first.arrays, second.arrays, strict=True):
        same &= (a == b).reshape(len(same), -1).all(axis=1)
    return np.flatnonzero(~same)


def joined(
    table: Table,
    features: Features,
    fitted: ModelData,
    rows: Rows,
    graph: Sparse,
    error_graph: Sparse | None,
    panel: Panel | None = None,
) -> Request:
    """The request in which row i is region ``rows[i]``. The graphs list fitted regions first."""
    _, first, number = np.unique(rows, return_index=True, return_inverse=True)
    if len(clashes := differing(features, features.take(first[number]))):
        raise ValueError(
            "X has duplicate ids with different covariates "
            f"({table.where(np.isin(np.arange(table.n), clashes))}). A region has one set of "
            "covariates in a call; predict each scenario on its own."
        )
    data, added = fitted, graph.shape[0] - len(fitted)
    if added or len(differing(features, fitted.features.take(rows))):
        data = ModelData(
            graph,
            error_graph,
            fitted.features.with_rows(rows, features, graph.shape[0]),
            np.append(fitted.response, np.full(added, np.nan)),
            np.append(fitted.weight, np.ones(added)),
            panel,
        )
    return Request(np.arange(table.n), features, data, rows)


@dataclass(frozen=True)
class GraphMap:
    graph: Graph
    error_graph: Graph | None
    nodes: Rows  # of the fitted rows
    region: Region

    def _covering(self, table: Table, labels: pd.Index) -> "GraphMap":
        source = source_of(table, self.region)
        graph = self.graph.covering(labels, source, "weights")
        warn_of_unlinked(graph.ids[len(self.graph) :], source, "weights")
        if graph is self.graph or self.error_graph is None:
            return replace(self, graph=graph)
        matrix = with_islands(self.error_graph.matrix, len(graph) - len(self.graph))
        return replace(self, graph=graph, error_graph=Graph(matrix, graph.ids, graph.bare))

    def _nodes_of(self, table: Table, labels: pd.Index | None) -> Rows:
        if labels is not None:
            return _look_up(self.graph, labels, table, self.region, "weights")
        if (np.diff(self.nodes) < 0).any():
            raise ValueError(
                "X has no ids, and the model was fitted on rows in another order than the "
                f"graph's, so their places are ambiguous. Pass a DataFrame. {PIPELINE_HINT}"
            )
        return _whole_map(table, self.graph, "weights")

    def locate(
        self, table: Table, graph: Sparse, error_graph: Sparse | None
    ) -> tuple[Rows, Sparse, Sparse | None]:
        """Each row's region, and the fitted graphs grown by the new regions."""
        labels = labels_of(table, self.region)
        whole = self if labels is None else self._covering(table, labels)
        asked, size = whole._nodes_of(table, labels), len(whole.graph)
        row_of = np.full(size, -1)
        row_of[self.nodes] = np.arange(len(self.nodes))
        added = np.unique(asked[row_of[asked] < 0])
        if not len(added):
            return row_of[asked], graph, error_graph
        row_of[added] = len(self.nodes) + np.arange(len(added))
        nodes, errors = np.concatenate([self.nodes, added]), whole.error_graph
        return row_of[asked], whole.graph.cut(nodes), None if errors is None else errors.cut(nodes)

    def warn_of_renumbering(self, table: Table, request: Request, fitted: ModelData) -> None:
        labels, size = labels_of(table, None) if self.region is None else None, len(self.graph)
        changed = request.data is not fitted
        if changed and labels is not None and is_range(labels) and 1 < table.n < size:
            _warn_of_reset(table.n, size)

    def requests(self, table: Table, features: Features, fitted: ModelData) -> list[Request]:
        located = self.locate(table, fitted.graph, fitted.error_graph)
        request = joined(table, features, fitted, *located)
        self.warn_of_renumbering(table, request, fitted)
        return [request]
