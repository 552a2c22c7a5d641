"""y and sample_weight, checked against the table that they belong to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import column_or_1d

from .._linalg.arrays import Array
from .._warnings import warn
from .keys.ids import canonical, find
from .table import Table, listed
from .text import numbers_as_text


def as_vector(values: Any, name: str = "y") -> NDArray[Any]:
    """A 1d array, in which every kind of missing value is still missing."""
    if values is None:
        raise ValueError("This estimator requires y to be passed, but the target y is None.")
    if isinstance(values, str):
        raise ValueError(
            f"{name} should be a 1d array of values, not the name {values!r}. Pass that column "
            "itself, and leave it out of X."
        )
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    if isinstance(values, pd.Series):
        plain = isinstance(values.dtype, np.dtype)
        return values.to_numpy() if plain else values.to_numpy(dtype=object, na_value=None)
    if isinstance(values, np.ma.MaskedArray):
        values = np.array(values.tolist(), dtype=object)
    array = np.asarray(values)
    if array.dtype.kind == "U" and isinstance(values, list | tuple):
        array = np.array(values, dtype=object)  # NumPy would turn NaN into "nan"
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name}.")
    if array.ndim == 2 and array.shape[1] == 1 and name == "y":
        return column_or_1d(array, warn=True)
    if array.ndim != 1:
        raise ValueError(f"{name} should be a 1d array; got one of shape {array.shape}.")
    return array


def for_rows(values: Any, table: Table, name: str = "y") -> NDArray[Any]:
    vector = as_vector(values, name)
    if len(vector) != table.n:
        raise ValueError(
            f"X and {name} have inconsistent numbers of samples: {table.n} and {len(vector)}."
        )
    if table.index is not None and isinstance(values, pd.Series | pd.DataFrame):
        ours, theirs = canonical(table.index), canonical(values.index)
        if not ours.equals(theirs) and not (
            ours.is_unique and np.array_equal(find(ours, theirs), np.arange(table.n))
        ):
            raise ValueError(
                f"The index of {name} disagrees with that of X, so it is ambiguous which "
                f"value belongs to which row. To match by label pass {name}.loc[X.index]; "
                f"to match by position pass {name}.to_numpy()."
            )
    return vector


def read_numbers(values: Any, table: Table, name: str = "y") -> Array:
    """A copy, with NaN for what is missing."""
    vector = for_rows(values, table, name)
    if vector.dtype.kind not in "biuf":
        if cause := numbers_as_text(vector):
            raise ValueError(f"{name} must be numeric, but holds {cause}")
        text = [value for value in vector if isinstance(value, str | bytes)]
        if text or vector.dtype.kind in "mM":
            raise ValueError(
                f"{name} must be numeric, but holds values such as {listed(text or vector, 1)}. "
                "Convert it to numbers, with NaN for what is unknown."
            )
        vector = np.where(pd.isna(vector), np.nan, vector)
    numbers = vector.astype(float)
    if (bad := np.isinf(numbers)).any():
        raise ValueError(
            f"{name} contains infinity ({table.where(bad)}), as the log of 0 would give. "
            "Correct those values; an unknown response is NaN."
        )
    return numbers


def warn_of_copies(response: Array, covariates: Array, names: Sequence[str]) -> None:
    """Warn if a covariate equals the response in every row that has one."""
    rows = np.flatnonzero(~np.isnan(response))
    # A few rows rule out nearly every column.
    alike = (covariates[rows[:50]] == response[rows[:50], None]).all(axis=0)
    for k in np.flatnonzero(alike).tolist():
        if np.array_equal(covariates[rows, k], response[rows]):
            warn(
                f"The column {names[k]!r} of X equals y, so it explains all of it. Drop it from X."
            )


def read_sample_weight(values: Any, table: Table) -> Array:
    if values is None:
        return np.ones(table.n)
    if np.isscalar(values):
        values = np.full(table.n, values)
    weights = read_numbers(values, table, "sample_weight")
    if (bad := ~(weights >= 0)).any():
        raise ValueError(
            f"sample_weight has negative or NaN values ({table.where(bad)}). Use 0 for a "
            "row whose response should be ignored."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so there is nothing to fit.")
    return weights
