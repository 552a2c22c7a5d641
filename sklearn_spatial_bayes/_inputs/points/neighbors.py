"""Nearest neighbours, in an order that does not depend on k or on the run.

Equal distances are ordered by the coordinates, and coincident points by their ids.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..._inference.integration.rule import unique_rows
from ..._linalg.arrays import Array
from ..._linalg.memory import require_memory
from ..._linalg.patterns import Sparse, runs
from ..._linalg.sharing import shared
from ..._model.description import Rows


def as_links(table: NDArray[np.intp], n: int) -> Sparse:
    """Unit weights from each row of the table to its entries, but for -1."""
    table = np.sort(table, axis=1)
    indptr = np.concatenate([[0], np.cumsum((table >= 0).sum(axis=1))]).astype(np.int32)
    columns = table[table >= 0].astype(np.int32)
    return Sparse((np.ones(len(columns)), columns, indptr), shape=(len(table), n))


class Neighbors:
    """Searches the distinct locations, so that a crowd on one spot costs no more."""

    def __init__(self, points: Array, rank: Rows) -> None:
        self._points, self._rank = points, rank
        first, self.location = unique_rows(points)
        self.members = np.lexsort([rank, self.location])
        self.counts = np.bincount(self.location)
        self.starts = np.cumsum(self.counts) - self.counts
        self.tree = KDTree(points[first], balanced_tree=False)
        self.extent = float(np.ptp(points, axis=0).max())
        self.magnitude = max(float(np.abs(points).max()), 1e-290)
        # Distances closer than this are equal but for rounding.
        self.grain = 1e-12 * self.magnitude
        self._longest: dict[tuple[int, int], float] = {}

    def _locations(self, queries: Array, k: int, spare: int = 1) -> Rows:
        k = min(k, self.tree.n)
        asked = min(k + spare, self.tree.n)
        distance, found = (part.reshape(-1, asked) for part in self.tree.query(queries, asked))
        distance = np.round(distance / self.grain)
        ties = np.flatnonzero((distance[:, 1:] == distance[:, :-1]).any(axis=1))
        found[ties] = np.take_along_axis(found[ties], np.lexsort([found[ties], distance[ties]]), 1)
        cut_short = np.flatnonzero(distance[:, k - 1] == distance[:, -1])
        if asked < self.tree.n and len(cut_short):
            found[cut_short, :k] = self._locations(queries[cut_short], k, 4 * spare + 4)
        return found[:, :k]

    def nearest(self, queries: Array, k: int, elsewhere: bool = False) -> Rows:
        """The k nearest rows, padded with -1; ``elsewhere`` skips the nearest location."""
        locations = self._locations(queries, k + elsewhere)[:, int(elsewhere) :]
        if len(self.counts) == len(self.members) and locations.shape[1] == k:
            return self.members[locations]
        counts = np.diff(np.minimum(np.cumsum(self.counts[locations], axis=1), k), prepend=0)
        table = np.full((len(queries), k), -1)
        rows = self.members[runs(self.starts[locations].ravel(), counts.ravel())]
        table[np.arange(k) < counts.sum(axis=1)[:, None]] = rows
        return table

    def longest_link(self, k: int, most: int) -> float:
        """The greatest distance to a k-th nearest other location, from up to ``most`` of them."""
        if (k, most) not in self._longest:
            sample = self.tree.data[:: -(-self.tree.n // most)]
            distances = self.tree.query(sample, [min(k + 1, self.tree.n)])[0]
            self._longest[k, most] = float(distances.max())
        return self._longest[k, most]

    def graph(self, k: int) -> Sparse:
        """Each row's k nearest other rows."""
        require_memory(60.0 * len(self.location) * k, len(self.location))
        n, known = len(self.location), shared("neighbors", self._points, self._rank)
        table = known.get("table")
        if table is None or table.shape[1] <= k:
            table = known["table"] = self.nearest(self.tree.data, k + 1)[self.location]
        table = table[:, : k + 1]
        dropped = table == np.arange(n)[:, None]
        dropped[:, -1] |= ~dropped.any(axis=1)
        return as_links(table[~dropped].reshape(n, k), n)
