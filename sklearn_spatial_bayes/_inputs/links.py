"""Lists of links between ids, to a square matrix."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._model.description import Rows
from .._warnings import warn
from .ids import ascending, canonical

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


def _headers(frame: pd.DataFrame) -> dict[str, object]:
    """Our name for each column of an edge list, with the frame's own."""
    return {
        name: label
        for label in frame.columns
        for name, pattern in _HEADERS.items()
        if isinstance(label, str) and re.fullmatch(pattern, label.strip().lower())
    }


def as_edge_list(weights: Any) -> pd.DataFrame | None:
    """A table with the columns, or the index levels, ``focal`` and ``neighbor``."""
    if not isinstance(weights, pd.DataFrame | pd.Series):
        return None
    if "focal" in weights.index.names:
        weights = (weights.rename("weight") if weights.ndim == 1 else weights).reset_index()
    if weights.ndim == 1 or not {"focal", "neighbor"} <= (headers := _headers(weights)).keys():
        return None
    return pd.DataFrame({name: weights[label] for name, label in headers.items()})


def read_edge_list(edges: pd.DataFrame, argument: str) -> tuple[sparse.sparray, pd.Index]:
    """The matrix, and its ids in ascending order."""
    if edges.empty:
        raise ValueError(f"{argument} is an edge list with no rows. Give it the links.")
    if (missing := edges[["focal", "neighbor"]].isna().any(axis=1)).any():
        raise ValueError(
            f"{argument} has {missing.sum()} link(s) with a missing focal or neighbor. Drop "
            "those rows. To name an island, link it to itself with a weight of 0."
        )
    links = Links.between(*(pd.Index(edges[end]) for end in ("focal", "neighbor")))
    links = links.in_order(ascending(links.ids))
    if "weight" not in edges:
        matrix = links.binary()
    else:
        try:
            matrix = links.weighted(edges["weight"].to_numpy(dtype=float, na_value=np.nan))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"The weight column of {argument} must hold numbers ({error}). Convert it, "
                "or drop it to give every link the same weight."
            ) from None
    linked = links.binary()
    if linked.sum() > 1 and not linked.multiply(linked.T).count_nonzero():
        warn(
            f"{argument} lists every pair in one direction only, so no two regions are each "
            "other's neighbours. If the links are mutual, add the rows with focal and "
            "neighbor swapped."
        )
    return matrix, links.ids
