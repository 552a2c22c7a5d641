"""Lists of links between ids, to a square matrix."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.description import Rows
from ..._warnings import warn
from ..keys.ids import ascending, canonical, near_miss
from ..table import Table, listed

_HEADERS = {"focal": "focal", "neighbor": "neighbou?rs?", "weight": "weights?|w"}


@dataclass(frozen=True)
class Links:
    """Link k runs from ``ids[focal[k]]`` to ``ids[neighbor[k]]``."""

    ids: pd.Index
    focal: Rows
    neighbor: Rows

    @classmethod
    def between(cls, focal: pd.Index, neighbor: pd.Index) -> "Links":
        """The ids are in the order of their first appearance, the focal ones first."""
        (starts, first), (ends, second) = focal.factorize(), neighbor.factorize()
        first, second = canonical(first), canonical(second)
        if first.dtype != second.dtype and object in (first.dtype, second.dtype):
            first, second = first.astype(str), second.astype(str)
        codes, ids = first.append(second).factorize()
        return cls(canonical(ids), codes[starts], codes[len(first) + ends])

    def in_order(self, order: Rows) -> "Links":
        place = np.argsort(order)
        return Links(self.ids[order], place[self.focal], place[self.neighbor])

    def weighted(self, weights: Array) -> sparse.coo_array:
        return sparse.coo_array((weights, (self.focal, self.neighbor)), (len(self.ids),) * 2)

    def binary(self) -> Sparse:
        """A repeated link counts once, and a link to itself only names a region."""
        matrix = Sparse(self.weighted(1.0 * (self.focal != self.neighbor)))
        matrix.data = np.sign(matrix.data)
        return matrix


def warn_of_respelt(links: Links, argument: str) -> None:
    """An id that is written one way as a focal and another as a neighbour makes two regions."""
    is_focal = np.bincount(links.focal, minlength=len(links.ids)) > 0
    if not is_focal.all() and (fix := near_miss(links.ids[is_focal], links.ids[~is_focal])):
        warn(f"{argument} has neighbours that are not among its focal ids. {fix}")


def _headers(labels: Iterable[Any]) -> dict[str, Any]:
    """Our name for each column of an edge list, with the frame's own."""
    return {
        name: label
        for label in labels
        for name, pattern in _HEADERS.items()
        if isinstance(label, str) and re.fullmatch(pattern, label.strip().lower())
    }


def as_edge_list(weights: Any) -> pd.DataFrame | None:
    """A table with the columns, or the index levels, ``focal`` and ``neighbor``."""
    is_pandas = isinstance(weights, pd.DataFrame | pd.Series)
    if is_pandas and "focal" in _headers(weights.index.names):
        weights = (weights.rename("weight") if weights.ndim == 1 else weights).reset_index()
    labels = getattr(weights, "column_names", getattr(weights, "columns", ()))
    if not {"focal", "neighbor"} <= _headers(labels).keys():
        return None
    return weights if is_pandas else Table(weights).frame


def as_numbers(column: pd.Series) -> Array:
    """NaN where there is none. A comma in text is a decimal mark."""
    if column.dtype.kind not in "biuf":
        column = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce")
    return column.to_numpy(dtype=float, na_value=np.nan)


def _may_be_weights(column: pd.Series) -> bool:
    """Numbers that vary, but for the row numbers that a CSV file often carries."""
    values = as_numbers(column)
    values = values[np.isfinite(values)]
    counts = (values % 1 == 0).all() and (np.diff(np.sort(values)) == 1).all()
    return not counts and bool(np.ptp(values))


def read_edge_list(edges: pd.DataFrame, argument: str) -> tuple[Links, Array | None]:
    """The links, with their ids in ascending order; and their weights, if they have any."""
    if edges.empty:
        raise ValueError(f"{argument} is an edge list with no rows. Give it the links.")
    headers = _headers(edges.columns)
    ends = edges[[headers["focal"], headers["neighbor"]]]
    if (missing := ends.isna().any(axis=1)).any():
        raise ValueError(
            f"{argument} has {missing.sum()} link(s) with a missing focal or neighbor. Drop "
            "those rows. To name an island, link it to itself with a weight of 0."
        )
    links = Links.between(*(pd.Index(column) for _, column in ends.items()))
    links = links.in_order(ascending(links.ids))
    unread = [
        label
        for label, column in edges.items()
        if label not in headers.values()
        and ("weight" in _headers([label]) or ("weight" not in headers and _may_be_weights(column)))
    ]
    if unread:
        used = repr(headers["weight"]) if "weight" in headers else "1 for every link"
        warn(
            f"{argument} has the column(s) {listed(unread)}, which are not used: its weights are "
            f"{used}. If one holds the weights, make it the only column named 'weight'. "
            "Otherwise drop them."
        )
    if "weight" not in headers:
        return links, None
    try:
        return links, edges[headers["weight"]].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The weight column of {argument} must hold numbers ({error}). Convert it, "
            "or drop it to give every link the same weight."
        ) from None
