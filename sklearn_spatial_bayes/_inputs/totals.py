"""Groups of rows, and their totals: those that are wanted, and those that are known."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._model.description import Rows
from .keys.ids import canonical, distinct_in_order, recognise, region_of, require_unique
from .response import for_rows
from .table import Table, listed, order_of
from .text import numbers_as_text


def group_labels(table: Table, groups: Any, argument: str = "groups") -> Any:
    """``groups``, or the column or index level that it names."""
    if not isinstance(groups, str | int):
        return groups
    column = region_of(table, groups, argument)
    if isinstance(column, int):
        return table.series(column)
    assert table.index is not None
    return table.index.get_level_values(column)


def without_extras(estimator: Any, X: Any, by: Any, weights: Any) -> tuple[Any, Any, Any]:
    """Read the columns that ``by`` and ``weights`` name, and drop from X those not fitted."""
    table, named = Table(X), {given for given in (by, weights) if isinstance(given, str)}
    fitted = getattr(estimator, "feature_names_in_", table.names)
    extra = [name for name in table.names if name in named and name not in fitted]
    by = group_labels(table, by, "by")
    weights = group_labels(table, weights, "weights") if isinstance(weights, str) else weights
    if extra:
        X = X.drop(columns=extra) if isinstance(X, pd.DataFrame) else X.drop(extra)
    return X, by, weights


def read_sums(table: Table, by: Any, weights: Any) -> tuple[pd.Index, Sparse]:
    """The groups, and the matrix that takes the rows to their totals."""
    codes, groups = np.zeros(table.n, dtype=np.intp), pd.Index(["total"])
    if by is not None:
        if (labels := pd.Index(for_rows(by, table, "by"), tupleize_cols=False)).hasnans:
            raise ValueError(f"by has NaN ({table.where(labels.isna())}). Give each row a group.")
        groups = distinct_in_order(labels).rename(getattr(by, "name", None))
        codes = groups.get_indexer(labels)
    weights = 1.0 if weights is None else weights
    try:
        given = for_rows(weights, table, "weights") if np.ndim(weights) else [weights] * table.n
        factors = np.asarray(given, dtype=float)
    except TypeError as error:
        raise ValueError(f"weights must be numbers, but {error}.") from error
    if (bad := ~np.isfinite(factors)).any():
        raise ValueError(f"weights has NaN or infinity ({table.where(bad)}). Use 0 to skip a row.")
    return groups, Sparse((factors, (codes, np.arange(table.n))), shape=(len(groups), table.n))


def read_totals(table: Table, groups: Any, totals: Any) -> tuple[Rows, Array]:
    """Each row's position among the totals (-1: none), and the totals."""
    groups = group_labels(table, groups)
    labels = pd.Index(for_rows(groups, table, "groups"), tupleize_cols=False)
    grouped = ~np.asarray(labels.isna())
    labels = canonical(labels[grouped])
    if not isinstance(totals, Mapping | pd.Series):
        totals, levels = np.atleast_1d(totals), labels.unique().sort_values()
        dtype = order_of(groups) or getattr(groups, "dtype", None)
        if isinstance(dtype, pd.CategoricalDtype):
            levels = canonical(dtype.categories).intersection(levels, sort=False)
        if totals.shape != levels.shape:
            raise ValueError(
                f"totals has {totals.size} values for {len(levels)} groups. Give one for "
                "each, or a dict from groups to totals."
            )
        totals = pd.Series(totals, levels)
    try:
        totals = pd.Series(totals).astype(float)
    except ValueError as error:
        cause = numbers_as_text(pd.Series(totals)) or "text. Convert it to numbers."
        raise ValueError(f"totals must be numeric, but holds {cause}") from error
    if not len(totals) or not np.isfinite(totals).all():
        raise ValueError("totals must be finite numbers. Leave out a group whose total is unknown.")
    require_unique(totals.index, "totals")
    positions = np.full(table.n, -1)
    positions[grouped] = recognise(canonical(totals.index), labels, "groups")
    if len(empty := np.setdiff1d(np.arange(len(totals)), positions)):
        raise ValueError(
            f"totals has groups with no row in X: {listed(totals.index[empty])}. Drop them."
        )
    return positions, totals.to_numpy()
