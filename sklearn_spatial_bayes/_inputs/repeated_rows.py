"""Rows that are copies of other rows, as a merge on a repeated key leaves them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._warnings import warn
from .table import Table

# Fewer copies than this share of the rows narrow the intervals by about a tenth or less.
_LEAST_SHARE = 0.2
# Discrete rows repeat by chance. That this many kinds of row all occur an even number of times
# has a chance of one in a million.
_LEAST_DISTINCT = 20
# Where only some rows repeat, chance must be ruled out otherwise. Two responses must seldom be
# equal, and few rows may have the same columns; yet those rows nearly always share their response.
_MOST_TIES, _MOST_ROWS_ALIKE, _LEAST_AGREEMENT = 0.1, 4, 0.95
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, so that multiplying by it loses no bits


def _with_column(keys: NDArray[np.uint64], column: NDArray[Any]) -> NDArray[np.uint64]:
    """A hash of each row, extended by one column. Adding 0 makes -0.0 and 0.0 the same."""
    return np.asarray(keys * _MIXER + pd.util.hash_array(column + 0))


def _counts(values: NDArray[Any]) -> NDArray[np.intp]:
    return np.unique(values, return_counts=True)[1]


def warn_of_repeated_rows(table: Table, blocks: Iterable[NDArray[Any]], response: Array) -> None:
    """``blocks`` hold all the columns that the model knows of the rows."""
    rows = np.flatnonzero(~np.isnan(response))
    n, ties = len(rows), _counts(response[rows])
    if n - len(ties) < _LEAST_SHARE * n:
        return
    inputs = np.zeros(n, dtype=np.uint64)
    for block in blocks:
        for column in block.reshape(len(response), -1).T:
            inputs = _with_column(inputs, column[rows])
    keys = _with_column(inputs, response[rows])
    counts = _counts(keys)
    if (copies := n - len(counts)) < _LEAST_SHARE * n or len(counts) < _LEAST_DISTINCT:
        return
    distinct = len(_counts(inputs))
    beyond_chance = (
        np.sum((ties / n) ** 2) < _MOST_TIES
        and n <= _MOST_ROWS_ALIKE * distinct
        and copies >= _LEAST_AGREEMENT * (n - distinct)
    )
    if beyond_chance or np.gcd.reduce(counts) > 1:
        later = np.zeros(table.n, dtype=bool)
        later[rows] = pd.Index(keys).duplicated()
        warn(
            f"X and y have duplicate rows: {copies / n:.0%} repeat an earlier one "
            f"({table.where(later)}), as after a merge on a repeated key. Each copy counts as new "
            "evidence, so intervals are too narrow, and copies look like spatial dependence. "
            "Drop them, for example with drop_duplicates."
        )
