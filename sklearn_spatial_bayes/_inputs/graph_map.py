"""Where rows are on a given graph. A wrong match gives plausible, wrong numbers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._model.description import Features, Regions, Rows
from .._posterior.prediction import Request
from .._warnings import warn
from .ids import canonical, find, is_range, require, require_unique
from .table import PIPELINE_HINT, Table, listed
from .weights import Graph


def _source(table: Table, region: int | None) -> str:
    return "The index of X" if region is None else f"Column {table.names[region]!r} of X"


def labels_of(table: Table, region: int | None) -> pd.Index | None:
    labels = table.index if region is None else table.labels(region)
    return None if labels is None else canonical(labels)


def _warn_of_reset(count: int, size: int) -> None:
    warn(
        f"The index of X is exactly 0..{count - 1}, on a graph of {size} regions, so its rows "
        f"are taken for the regions with those ids. If rows were dropped and reset_index "
        "was called, that match is wrong: keep the original index, or put the ids in a "
        "column and pass region=."
    )


def _whole_map(table: Table, size: int, argument: str) -> Rows:
    if table.n != size:
        raise ValueError(
            f"X has {table.n} rows and no ids, but {argument} has {size} regions. Without "
            "ids X must be the whole map, in order. Pass a DataFrame whose index holds the "
            f"ids, or put them in a column and pass region=. {PIPELINE_HINT}"
        )
    return np.arange(size)


def _look_up(
    graph: Graph, labels: pd.Index, table: Table, region: int | None, argument: str
) -> Rows:
    fix = f"{argument} must cover every region that is fitted or predicted."
    if region is None:
        fix += " If the ids are in a column, pass region=; for an index level, reset_index first."
    if graph.bare:
        fix += " A bare matrix has the ids 0..n-1; for others, pass a libpysal Graph."
    return require(graph.ids, labels, _source(table, region), argument, fix)


def match(graph: Graph, table: Table, region: int | None, argument: str) -> tuple[Graph, Rows]:
    """The node of each fitted row, and the graph under the labels that the rows use."""
    labels = labels_of(table, region)
    if labels is None:
        return graph, _whole_map(table, len(graph), argument)
    require_unique(labels, _source(table, region))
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
    if other.bare and len(other) == len(graph):
        return Graph(other.matrix, graph.ids, graph.bare)
    if other.bare:
        raise ValueError(
            f"error_weights has {len(other)} regions, but weights has {len(graph)}. Give "
            "both for the same regions, in the same order."
        )
    return Graph(
        other.cut(require(other.ids, graph.ids, "weights", "error_weights")), graph.ids, graph.bare
    )


def differing(first: Features, second: Features) -> Rows:
    """The rows in which two sets of features are not the same."""
    same = np.ones(len(first), dtype=bool)
    for a, b in zip(first.arrays, second.arrays, strict=True):
        same &= (a == b).reshape(len(same), -1).all(axis=1)
    return np.flatnonzero(~same)


@dataclass(frozen=True)
class GraphMap:
    graph: Graph
    error_graph: Graph | None
    nodes: Rows  # of the fitted rows
    region: int | None

    def _nodes_of(self, table: Table) -> Rows:
        labels = labels_of(table, self.region)
        if labels is not None:
            return _look_up(self.graph, labels, table, self.region, "weights")
        if (np.diff(self.nodes) < 0).any():
            raise ValueError(
                "X has no ids, and the model was fitted on rows in another order than the "
                f"graph's, so their places are ambiguous. Pass a DataFrame. {PIPELINE_HINT}"
            )
        return _whole_map(table, len(self.graph), "weights")

    def requests(self, table: Table, features: Features, fitted: Regions) -> list[Request]:
        asked = self._nodes_of(table)
        _, first, number = np.unique(asked, return_index=True, return_inverse=True)
        if len(clashes := differing(features, features.take(first[number]))):
            raise ValueError(
                f"{_source(table, self.region)} has duplicate ids with different covariates: "
                f"{listed(self.graph.ids[asked[clashes]].unique())}. A region has one set of "
                "covariates in a call; predict each scenario on its own."
            )
        row_of = np.full(len(self.graph), -1)
        row_of[self.nodes] = np.arange(len(fitted))
        added = np.unique(asked[row_of[asked] < 0])
        row_of[added] = len(fitted) + np.arange(len(added))
        rows, regions = row_of[asked], fitted
        if len(added) or len(differing(features, fitted.features.take(rows))):
            by_index = self.region is None and table.index is not None
            if by_index and 1 < table.n < len(self.graph) and is_range(canonical(table.index)):
                _warn_of_reset(table.n, len(self.graph))
            nodes = np.concatenate([self.nodes, added])
            regions = Regions(
                self.graph.cut(nodes),
                None if self.error_graph is None else self.error_graph.cut(nodes),
                fitted.features.with_rows(rows, features, len(nodes)),
                np.append(fitted.response, np.full(len(added), np.nan)),
                np.append(fitted.weight, np.ones(len(added))),
            )
        return [Request(np.arange(table.n), features, regions, rows)]
