"""Groups of rows, and the totals that they are known to add up to."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._model.description import Rows
from .keys.ids import canonical, recognise, region_of, require_unique
from .response import for_rows
from .table import Table, listed, order_of
from .text import numbers_as_text


def group_labels(table: Table, groups: Any) -> Any:
    """``groups``, or the column or index level that it names."""
    if not isinstance(groups, str | int):
        return groups
    column = region_of(table, groups, "groups")
    if isinstance(column, int):
        return table.series(column)
    assert table.index is not None
    return table.index.get_level_values(column)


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
