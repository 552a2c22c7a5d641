"""Folds that train on the past and test on the future."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._estimators.parameters import public
from .._estimators.stored.storage import Stored
from .._inputs.keys.ids import region_of
from .._inputs.table import Column, Table
from .._inputs.time.periods import read_periods
from .._model.description import Rows
from ._candidates import MODULE


@public(MODULE)
class PeriodSplit(Stored, BaseCrossValidator):
    """Split a panel by its periods, as ``TimeSeriesSplit`` splits rows.

    Each fold tests on the next ``n_periods // (n_splits + 1)`` periods, and trains on all the
    earlier ones. The last fold ends with the last period.

    Parameters
    ----------
    n_splits : int, default=3
        The number of folds.
    time : str or int
        The column of X, or the level of its index, that holds the periods.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_spatial_bayes.model_selection import PeriodSplit
    >>> X = pd.DataFrame({"year": [2001, 2002, 2003, 2001, 2002, 2003]})
    >>> list(PeriodSplit(2, time="year").split(X))
    [(array([0, 3]), array([1, 4])), (array([0, 1, 3, 4]), array([2, 5]))]
    """

    def __init__(self, n_splits: int = 3, time: Column | None = None) -> None:
        self.n_splits, self.time = n_splits, time

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Give the number of folds. The arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Rows, Rows]]:
        """Yield the positions of each fold's training and held-out rows; only X is used."""
        if self.time is None:
            raise ValueError("PeriodSplit needs time=, the column or index level of the periods.")
        table = Table(X)
        periods = read_periods(table, region_of(table, self.time, "time"), "PeriodSplit")
        count, codes = len(periods.levels), periods.codes(table)
        if not isinstance(self.n_splits, int | np.integer) or not 1 <= self.n_splits < count:
            raise ValueError(
                f"n_splits must be at least 1, and below the {count} periods of X; got "
                f"{self.n_splits!r}."
            )
        size = count // (self.n_splits + 1)
        for start in range(count - self.n_splits * size, count, size):
            ahead = codes - start
            yield np.flatnonzero(ahead < 0), np.flatnonzero((ahead >= 0) & (ahead < size))
