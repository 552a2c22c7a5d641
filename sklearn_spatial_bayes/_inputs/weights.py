"""Spatial weights in every form, to one sparse matrix and its ids."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.patterns import Sparse, entry_rows
from .._model.description import Rows
from .._warnings import warn
from .ids import canonical, is_range, require, require_unique
from .table import listed


@dataclass(frozen=True)
class Graph:
    """Non-negative weights with no diagonal, in sorted rows."""

    matrix: Sparse
    ids: pd.Index
    bare: bool  # the ids 0..n-1 are ours, since the matrix came with none

    def __len__(self) -> int:
        return len(self.ids)

    def cut(self, nodes: Rows) -> Sparse:
        if np.array_equal(nodes, np.arange(len(self))):
            return self.matrix
        return self.matrix[nodes][:, nodes].sorted_indices()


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
        return weights.sparse, weights.unique_ids
    if hasattr(type(weights), "id_order"):
        # A W or a WSP caches what is asked of it; not in the caller's object, though.
        weights = copy.copy(weights)
        weights._cache = dict(weights._cache)
        ids = weights.id_order
        default = ids is None or list(ids) == list(range(len(ids)))
        return weights.sparse, None if default and not hasattr(weights, "neighbors") else ids
    return weights, None


def read_weights(weights: Any, argument: str) -> Graph:
    given, labels = _unpack(weights, argument)
    try:
        if not sparse.issparse(given):
            given = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        given = np.empty(0)
    if given.ndim != 2 or given.shape[0] != given.shape[1] or given.dtype.kind == "c":
        raise ValueError(
            f"{argument} must be a libpysal Graph, W or WSP, or a square sparse or dense "
            f"matrix of real numbers; got a {type(weights).__name__} of shape {given.shape}."
        )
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
    if (loops := (rows == matrix.indices) & (matrix.data != 0)).any():
        warn(
            f"{argument} makes {loops.sum()} region(s) their own neighbour. These "
            "self-loops are dropped."
        )
        matrix.data[loops] = 0.0
    matrix.eliminate_zeros()
    matrix.indices, matrix.indptr = (
        part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr)
    )
    return Graph(matrix, ids, labels is None)
