"""Spatial weights in every form, to one sparse matrix and its ids."""

import copy
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, entry_rows
from ..._model.description import Rows
from ..._warnings import warn
from ..keys.ids import canonical, find, is_range, near_miss, require, require_unique
from ..table import listed
from .links import Links, as_edge_list, read_edge_list, warn_of_respelt
from .weight_files import SUFFIXES, read_file

_FORMS = (
    "'queen' or 'rook', the path of a .gal or .gwt file, a DataFrame with the columns focal "
    "and neighbor, a libpysal Graph, W or WSP, or a square sparse or dense matrix of real numbers"
)
_MAP_SUFFIXES = (".shp", ".gpkg", ".geojson")
_FIRST_ROWS = 100
# Islands are rare. More unlinked ids than this share of the graph are wrong ids.
_MOST_UNLINKED = 0.25


def with_islands(matrix: Sparse, count: int) -> Sparse:
    """A copy with ``count`` more regions, which have no links."""
    matrix = matrix.copy()
    matrix.resize((matrix.shape[0] + count,) * 2)
    return matrix


@dataclass(frozen=True)
class Graph:
    """Non-negative weights with no diagonal, in sorted rows."""

    matrix: Sparse
    ids: pd.Index
    bare: bool  # the ids 0..n-1 are ours, since the matrix came with none
    links_only: bool = False  # it came as a list of links, which need not name the islands

    def __len__(self) -> int:
        return len(self.ids)

    def cut(self, nodes: Rows) -> Sparse:
        if np.array_equal(nodes, np.arange(len(self))):
            return self.matrix
        return self.matrix[nodes][:, nodes].sorted_indices()

    def _check_counting(self, labels: pd.Index, source: str, argument: str) -> None:
        """Refuse labels that name every region only once 1 is added or taken away."""
        if labels.dtype != np.int64 or len(labels) < len(self):
            return
        ends = [labels.min(), labels.max()]
        if self.ids.isin([*ends, *map(str, ends)] if self.ids.dtype == object else ends).sum() > 1:
            return  # it has both ends, which is quick to see
        named = [(find(self.ids, labels.unique() + step) >= 0).sum() for step in (0, -1, 1)]
        if named[0] < len(self) == max(named):
            absent = labels[find(self.ids, labels) < 0].unique()
            raise ValueError(
                f"{source} has {len(absent)} id(s) that {argument} lacks: {listed(absent)}. The "
                "two have the same ids, but off by one: one counts from 0 and the other from 1. "
                "Number the regions alike in both."
            )

    def covering(self, labels: pd.Index, source: str, argument: str) -> "Graph":
        """The graph with an island added for each label that a list of links leaves out.

        Labels that look like a slip stay absent, so that matching them is an error.
        """
        self._check_counting(labels, source, argument)
        if not self.links_only:
            return self
        found = find(self.ids, labels) >= 0
        absent = labels[~found].unique()
        if not 0 < len(absent) <= _MOST_UNLINKED * len(self) or near_miss(self.ids, absent):
            return self
        if absent.dtype == np.int64 and 0 in absent:
            warn(
                f"{source} has the id 0, which is in no link of {argument}. If {argument} counts "
                "from 1, every row is off by one: number the regions alike in both. If 0 is an "
                "island, name it in a link to itself, with a weight of 0."
            )
        ids = self.ids.append(absent)
        if (absent.dtype == object) != (self.ids.dtype == object):
            ids = canonical(self.ids.astype(str).append(absent.astype(str)))
        return replace(self, matrix=with_islands(self.matrix, len(absent)), ids=ids)


def warn_of_unlinked(ids: pd.Index, source: str, argument: str) -> None:
    if len(ids):
        warn(
            f"{source} has {len(ids)} id(s) in no link of {argument}: {listed(ids)}. They "
            "are taken for islands. If they are not, correct the ids or add their links."
        )


def _unpack(weights: Any, argument: str) -> tuple[Any, Any]:
    """The matrix, and the ids if there are any."""
    if isinstance(weights, pd.DataFrame):
        rows, columns = canonical(weights.index), canonical(weights.columns)
        unlabelled = is_range(rows) and (is_range(columns) or not columns.isin(rows).all())
        if unlabelled or len(rows) != len(columns):
            return weights.to_numpy(), None
        require_unique(columns, argument)
        order = require(columns, rows, f"The index of {argument}", "its header")
        return weights.to_numpy()[:, order], weights.index
    if hasattr(weights, "unique_ids"):
        # Graph.sparse is not always in the order of the ids. The copy takes what gets cached.
        adjacency = copy.copy(weights).adjacency
        links = Links.between(*map(adjacency.index.get_level_values, (0, 1)))
        return links.weighted(adjacency.to_numpy(dtype=float)), links.ids
    if hasattr(type(weights), "id_order"):
        # A W or a WSP caches what is asked of it; not in the caller's object, though.
        weights = copy.copy(weights)
        weights._cache = dict(weights._cache)
        ids = weights.id_order
        default = ids is None or list(ids) == list(range(len(ids)))
        return weights.sparse, None if default and not hasattr(weights, "neighbors") else ids
    return weights, None


def warn_of_one_direction(graph: Graph, argument: str) -> None:
    """For a model that takes the links as they are given; a CAR effect makes them mutual."""
    matrix = graph.matrix
    # Most graphs show a mutual link among their first few.
    head = matrix[:_FIRST_ROWS].tocoo()
    if matrix.nnz < 2 or (head.nnz and matrix[head.col, head.row].any()):
        return
    if not matrix.multiply(matrix.T).count_nonzero():
        warn(
            f"{argument} has every pair in one direction only, so no two regions are each "
            "other's neighbours. If the links are mutual, add the other direction: the same "
            "links with focal and neighbor swapped, or a matrix's transpose."
        )


def _of_links(links: Links, weights: Array | None, complete: bool, argument: str) -> Graph:
    warn_of_respelt(links, argument)
    matrix = links.binary() if weights is None else links.weighted(weights)
    return replace(_checked(matrix, links.ids, argument), links_only=not complete)


def read_weights(weights: Any, argument: str, by_position: bool = False) -> Graph:
    """``by_position``: rows or a matrix with no ids will be matched to the graph's order."""
    if isinstance(weights, Graph):
        return weights
    path = Path(weights) if isinstance(weights, str | os.PathLike) else None
    if (edges := as_edge_list(weights)) is not None:
        return _of_links(*read_edge_list(edges, argument), False, argument)
    if path.suffix.lower() in _MAP_SUFFIXES if path else hasattr(type(weights), "geom_type"):
        raise ValueError(
            f"{argument} is a map, not a graph. Pass X as a GeoDataFrame with its geometry: for "
            "polygons with weights='queen', and for points with no weights."
        )
    if path:
        if path.suffix.lower() not in SUFFIXES:
            raise ValueError(f"{argument} must be {_FORMS}; got {str(weights)!r}.")
        file = read_file(path, argument)
        file.warn_of_weights(argument)
        links = file.by_position(argument) if by_position and file.complete else file.links
        return _of_links(links, None, file.complete, argument)
    return _checked(*_unpack(weights, argument), argument)


def _checked(given: Any, labels: Any, argument: str) -> Graph:
    got = f"{type(given).__name__} of shape {getattr(given, 'shape', 'unknown')}"
    try:
        if not sparse.issparse(given):
            given = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.dtype.kind == "c":
        raise ValueError(f"{argument} must be {_FORMS}; got a {got}.")
    n = given.shape[0]
    ids = pd.RangeIndex(n) if labels is None else canonical(pd.Index(labels, tupleize_cols=False))
    require_unique(ids, argument)
    matrix = Sparse(given, copy=True).astype(float, copy=False)
    matrix.sum_duplicates()
    if getattr(given, "format", "") in ("coo", "csr", "csc") and matrix.nnz < given.nnz:
        warn(
            f"{argument} has {given.nnz - matrix.nnz} duplicate entries. They are added up, "
            "as SciPy does; if they are repeats of one link, drop them first."
        )
    rows = entry_rows(matrix)
    if (loops := (rows == matrix.indices) & (matrix.data != 0)).any():
        warn(
            f"{argument} makes {loops.sum()} region(s) their own neighbour. These "
            "self-loops are dropped."
        )
        matrix.data[loops] = 0.0
    for what, bad in (
        ("NaN or infinite", ~np.isfinite(matrix.data)),
        ("negative", matrix.data < 0),
    ):
        if bad.any():
            raise ValueError(
                f"{argument} has {bad.sum()} {what} weight(s), in the rows of "
                f"{listed(ids[np.unique(rows[bad])])}. Weights must be finite and "
                "non-negative: set them to 0 to remove those links. (Inverse distances are "
                "infinite where points coincide.)"
            )
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = (
        part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr)
    )
    return Graph(matrix, ids, labels is None)
