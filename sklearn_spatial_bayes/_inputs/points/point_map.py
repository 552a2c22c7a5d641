"""Where rows are, from their coordinates: a fitted region, or a new point."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, runs
from ..._model.description import Features, ModelData, Rows
from ..._posterior.prediction import Request
from ..graphs.graph_map import differing
from ..keys.ids import Region, find_loosely, labels_of, recognise, source_of
from ..table import Table
from ..unplaced import SINGLE_ROUNDING, alike
from .coordinates import Coordinates
from .neighbors import Neighbors, as_links
from .point_checks import warn_of_far_places

# A row that is no fitted one: a new point, one of several at its place, or in a new period.
NEW, UNSURE, LATER = -1, -2, -3
# A row that its id or its covariates identify may have been rounded on the way: to this share of
# the map's extent, or to single precision. A row known by its place alone gets the second share.
_ROUNDED, _SAME_PLACE = 1e-5, 1e-9


class Located(ABC):
    """Fitted rows that are known by their places."""

    @abstractmethod
    def _read(self, table: Table) -> Array:
        """Each row's place."""

    @abstractmethod
    def _identify(self, table: Table, places: Array, given: Features, fitted: Features) -> Rows:
        """Each row's fitted row, or what else it is."""

    @abstractmethod
    def _nearest(self, places: Array, elsewhere: bool) -> Rows:
        """As ``Neighbors.nearest``."""

    @abstractmethod
    def _rows_at(self, places: Array) -> Rows:
        """The fitted rows at any of these places."""

    def _later(self, table: Table, places: Array, given: Features, fitted: ModelData) -> Request:
        raise NotImplementedError

    def requests(
        self, table: Table, features: Features, fitted: ModelData, indirect: bool
    ) -> list[Request]:
        """``indirect``: whether a response can reach a row through latent neighbours."""
        places = self._read(table)
        rows = self._identify(table, places, features, fitted.features)
        requests, shared_map = [], fitted
        waiting = np.flatnonzero(rows >= 0)
        # A region that is asked for with several sets of covariates takes several turns.
        while len(waiting):
            _, first, number = np.unique(rows[waiting], return_index=True, return_inverse=True)
            later = differing(features.take(waiting), features.take(waiting[first[number]]))
            now, waiting = np.delete(waiting, later), waiting[later]
            given, data = features.take(now), fitted
            if len(differing(given, fitted.features.take(rows[now]))):
                data = replace(
                    fitted, features=fitted.features.with_rows(rows[now], given, len(fitted))
                )
            requests.append(Request(now, given, data, rows[now]))
            shared_map = requests[0].data
        for kind in (NEW, UNSURE):
            if len(now := np.flatnonzero(rows == kind)):
                nearest = self._nearest(places[now], kind == UNSURE)
                data = shared_map
                if kind == UNSURE and indirect:
                    data = data.hiding(self._rows_at(places[now]))
                requests.append(
                    Request(now, features.take(now), data, links=as_links(nearest, len(fitted)))
                )
        if len(now := np.flatnonzero(rows == LATER)):
            later_on = self._later(table.take(now), places[now], features.take(now), fitted)
            requests.append(replace(later_on, positions=now))
        return requests


@dataclass(frozen=True)
class PointMap(Located):
    coordinates: Coordinates
    points: Array
    ids: pd.Index | None
    region: Region
    n_neighbors: int

    @cached_property
    def neighbors(self) -> Neighbors:
        rank = np.arange(len(self.points))
        if self.ids is not None and self.ids.inferred_type in ("integer", "string", "floating"):
            rank[self.ids.argsort()] = np.arange(len(rank))
        return Neighbors(self.points, rank)

    @property
    def _rounding(self) -> float:
        return _ROUNDED * self.neighbors.extent + 2 * SINGLE_ROUNDING * self.neighbors.magnitude

    def _read(self, table: Table) -> Array:
        return self.coordinates.read(table)

    def _identify(self, table: Table, places: Array, given: Features, fitted: Features) -> Rows:
        near, rounding = self.neighbors, self._rounding
        distance, location = near.tree.query(places)
        reprojected = self.coordinates.reprojects(table)
        strict = rounding if reprojected else _SAME_PLACE * near.extent + near.grain
        pending, rows = distance <= rounding, np.full(table.n, NEW)
        labels = None if self.ids is None else labels_of(table, self.region)
        if labels is not None:
            named = np.full(table.n, -1)
            named[pending] = find_loosely(self.ids, labels[pending])
            apart = np.linalg.norm(self.points[named] - places, axis=1)
            matched = (named >= 0) & (apart <= rounding)
            rows[matched], pending = named[matched], pending & ~matched
        asked = np.flatnonzero(pending)
        counts = near.counts[location[asked]]
        pair_asked = np.repeat(asked, counts)
        pair_fitted = near.members[runs(near.starts[location[asked]], counts)]
        theirs, stored, some = (
            np.column_stack(part.arrays)
            for part in (
                given.take(pair_asked),
                fitted.take(pair_fitted),
                fitted.take(np.arange(min(100, len(fitted)))),
            )
        )
        same = alike(theirs, stored, np.abs(some).max(axis=0))
        if labels is None:
            only = np.where(counts == 1, near.members[near.starts[location[asked]]], UNSURE)
            rows[asked] = np.where(distance[asked] <= strict, only, NEW)
        rows[pair_asked[same]] = pair_fitted[same]
        rows[np.bincount(pair_asked[same], minlength=table.n) > 1] = UNSURE
        warn_of_far_places(near, self.n_neighbors, distance, rows == NEW, table)
        return rows

    def _nearest(self, places: Array, elsewhere: bool) -> Rows:
        return self.neighbors.nearest(places, self.n_neighbors, elsewhere)

    def _rows_at(self, places: Array) -> Rows:
        near = self.neighbors
        return np.flatnonzero(np.isin(near.location, near.tree.query(places)[1]))

    def require_still(self, table: Table, rows: Rows) -> None:
        """For a dynamic panel, whose rows must be at the places of these regions."""
        apart = np.linalg.norm(self._read(table) - self.points[rows], axis=1)
        if (moved := apart > self._rounding).any():
            raise ValueError(
                f"X has regions that move between periods ({table.where(moved)}). A dynamic "
                "model needs one graph for all periods: give each region one place."
            )

    def locate(
        self, table: Table, graph: Sparse, error_graph: Sparse | None
    ) -> tuple[Rows, Sparse, Sparse | None]:
        """Each row's fitted region, by its id or else its place; one more for any other."""
        near, labels = self.neighbors, labels_of(table, self.region)
        if self.region is not None and self.ids is not None and labels is not None:
            rows = recognise(self.ids, labels, source_of(table, self.region))
        else:
            distance, location = near.tree.query(self._read(table))
            rows = np.where(distance <= self._rounding, near.members[near.starts[location]], -1)
        return np.where(rows < 0, len(self.points), rows), graph, error_graph
