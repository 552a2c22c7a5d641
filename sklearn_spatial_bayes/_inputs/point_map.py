"""Where rows are, from their coordinates: a fitted region, or a new point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._linalg.patterns import runs
from .._model.description import Features, Regions, Rows
from .._posterior.prediction import Request
from .coordinates import Coordinates
from .graph_map import differing
from .ids import Region, find, labels_of
from .neighbors import Neighbors, as_links
from .point_checks import warn_of_far_places
from .table import Table
from .unplaced import alike

NEW, UNSURE = -1, -2


@dataclass(frozen=True)
class PointMap:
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

    def _identify(
        self, table: Table, points: Array, features: Features, fitted: Regions
    ) -> tuple[Rows, Rows]:
        """Each row's fitted region, ``NEW`` or ``UNSURE``; and the nearest location."""
        near = self.neighbors
        distance, location = near.tree.query(points)
        # A row that is known by its id or its covariates may have been rounded on the way.
        rounding = 1e-5 * near.extent + 4e-7 * near.magnitude
        strict = rounding if self.coordinates.reprojects(table) else 1e-9 * near.extent + near.grain
        open_, rows = distance <= rounding, np.full(table.n, NEW)
        labels = None if self.ids is None else labels_of(table, self.region)
        if labels is not None:
            named = find(self.ids, labels)
            apart = np.linalg.norm(self.points[named] - points, axis=1)
            matched = (named >= 0) & (apart <= rounding)
            rows[matched], open_ = named[matched], open_ & ~matched
        asked = np.flatnonzero(open_)
        counts = near.counts[location[asked]]
        pair_asked = np.repeat(asked, counts)
        pair_fitted = near.members[runs(near.starts[location[asked]], counts)]
        given, stored, some = (
            np.column_stack(part.arrays)
            for part in (
                features.take(pair_asked),
                fitted.features.take(pair_fitted),
                fitted.features.take(np.arange(min(100, len(fitted)))),
            )
        )
        same = alike(given, stored, np.abs(some).max(axis=0))
        if labels is None:
            only = np.where(counts == 1, near.members[near.starts[location[asked]]], UNSURE)
            rows[asked] = np.where(distance[asked] <= strict, only, NEW)
        rows[pair_asked[same]] = pair_fitted[same]
        rows[np.bincount(pair_asked[same], minlength=table.n) > 1] = UNSURE
        warn_of_far_places(near, self.n_neighbors, distance, rows == NEW, table)
        return rows, location

    def requests(
        self, table: Table, features: Features, fitted: Regions, indirect: bool
    ) -> list[Request]:
        """``indirect``: whether a response can reach a row through latent neighbours."""
        points = self.coordinates.read(table)
        rows, location = self._identify(table, points, features, fitted)
        requests, shared_map = [], fitted
        waiting = np.flatnonzero(rows >= 0)
        # A region that is asked for with several sets of covariates takes several turns.
        while len(waiting):
            _, first, number = np.unique(rows[waiting], return_index=True, return_inverse=True)
            later = differing(features.take(waiting), features.take(waiting[first[number]]))
            now, waiting = np.delete(waiting, later), waiting[later]
            given, regions = features.take(now), fitted
            if len(differing(given, fitted.features.take(rows[now]))):
                regions = replace(
                    fitted, features=fitted.features.with_rows(rows[now], given, len(fitted))
                )
            requests.append(Request(now, given, regions, rows[now]))
            shared_map = requests[0].regions
        for kind in (NEW, UNSURE):
            if len(now := np.flatnonzero(rows == kind)):
                nearest = self.neighbors.nearest(points[now], self.n_neighbors, kind == UNSURE)
                regions = shared_map
                if kind == UNSURE and indirect:
                    regions = regions.hiding(
                        np.flatnonzero(np.isin(self.neighbors.location, location[now]))
                    )
                requests.append(
                    Request(now, features.take(now), regions, links=as_links(nearest, len(fitted)))
                )
        return requests
