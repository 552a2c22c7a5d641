"""Where rows are in a panel of points, in which each period has its own neighbours."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.description import Features, ModelData, Rows
from ..._posterior.prediction import Request
from ..._warnings import warn
from ..graphs.graph_map import joined
from ..points.neighbors import Neighbors, as_links
from ..points.point_map import LATER, Located, PointMap
from ..table import Table
from .periods import Periods


def stacked_graph(graphs: list[Sparse], members: list[Rows]) -> Sparse:
    """The graph of all the rows, from those of their periods."""
    order = np.argsort(np.concatenate(members))
    return Sparse(sparse.block_diag(graphs, "csr"))[order][:, order].sorted_indices()


def rows_by_period(periods: Rows) -> Iterator[tuple[int, Rows]]:
    order = np.argsort(periods, kind="stable")
    codes, starts = np.unique(periods[order], return_index=True)
    return zip(codes.tolist(), np.split(order, starts[1:]), strict=True)


@dataclass(frozen=True)
class PointPanel(Located):
    periods: Periods
    maps: tuple[PointMap, ...]  # of each period
    members: tuple[Rows, ...]  # the fitted rows, as each of those has them
    n_neighbors: int

    def _read(self, table: Table) -> Array:
        """The period, then the coordinates."""
        return np.column_stack([self.periods.codes(table), self.maps[0].coordinates.read(table)])

    def _fitted_periods(self, places: Array) -> Iterator[tuple[PointMap, Rows, Rows]]:
        for period, asked in rows_by_period(places[:, 0].astype(np.intp)):
            if period < len(self.maps):
                yield self.maps[period], self.members[period], asked

    def _identify(self, table: Table, places: Array, given: Features, fitted: Features) -> Rows:
        rows = np.full(table.n, LATER)
        for points, members, asked in self._fitted_periods(places):
            found = points._identify(
                table.take(asked), places[asked, 1:], given.take(asked), fitted.take(members)
            )
            rows[asked] = np.where(found >= 0, members[np.maximum(found, 0)], found)
        return rows

    def _nearest(self, places: Array, elsewhere: bool) -> Rows:
        nearest = np.full((len(places), self.n_neighbors), -1)
        for points, members, asked in self._fitted_periods(places):
            found = points._nearest(places[asked, 1:], elsewhere)
            nearest[asked, : found.shape[1]] = np.where(found >= 0, members[found], -1)
        return nearest

    def _rows_at(self, places: Array) -> Rows:
        parts = self._fitted_periods(places)
        return np.concatenate([rows[points._rows_at(places[k, 1:])] for points, rows, k in parts])

    def _later(self, table: Table, places: Array, given: Features, fitted: ModelData) -> Request:
        """Each new period joins the map, with links among its own rows."""
        graphs, members = [fitted.graph], [np.arange(len(fitted))]
        for _, asked in rows_by_period(places[:, 0].astype(np.intp)):
            if len(asked) <= self.n_neighbors:
                warn(
                    f"X has a new period with too few rows for n_neighbors={self.n_neighbors} "
                    f"({table.where(np.isin(np.arange(table.n), asked))}). Its graph links only "
                    "the rows that are predicted together: pass all of them in one call."
                )
            near, k = Neighbors(places[asked, 1:], asked), min(self.n_neighbors, len(asked) - 1)
            graphs.append(near.graph(k) if k else as_links(np.full((1, 1), -1), 1))
            members.append(len(fitted) + asked)
        rows = len(fitted) + np.arange(table.n)
        return joined(table, given, fitted, rows, stacked_graph(graphs, members), None)
