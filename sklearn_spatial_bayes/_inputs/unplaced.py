"""Rows that are on no graph: a fitted row, known by its id and its values, or a new one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._linalg.patterns import runs
from .._model.description import Features, ModelData, Rows
from .._posterior.prediction import Request
from .keys.ids import Region, find_loosely, labels_of
from .table import Table

# A value that has been through single precision has moved by less than this share of itself.
SINGLE_ROUNDING = 2e-7
# Arithmetic moves a value near zero by less than this share of its column's largest.
_ARITHMETIC = 1e-12


def alike(given: Array, stored: Array, size: Array) -> Array:
    """Whether rows are the same, but for rounding. ``size`` is that of each column."""
    return (np.abs(given - stored) <= SINGLE_ROUNDING * np.abs(stored) + _ARITHMETIC * size).all(1)


def _only_twins(given: Array, stored: Array, size: Array) -> Rows:
    """The one stored row that is like each given one; -1 where there are none, or several."""
    direction = np.random.default_rng(0).uniform(0.5, 1, len(size)) / size
    keys, first, counts = np.unique(stored @ direction, return_index=True, return_counts=True)
    reach = 1.5 * SINGLE_ROUNDING * np.abs(given) @ direction + 2 * _ARITHMETIC * len(size)
    low, high = (np.searchsorted(keys, given @ direction + side * reach) for side in (-1, 1))
    asked, near = np.repeat(np.arange(len(given)), high - low), runs(low, high - low)
    same = alike(given[asked], stored[first[near]], size)
    rows = np.full(len(given), -1)
    rows[asked[same]] = first[near[same]]
    return np.where(np.bincount(asked[same], counts[near[same]], len(given)) == 1, rows, -1)


def _matched(given: Array, stored: Array, size: Array, by_id: Rows) -> Rows:
    """The stored row with the same values. Among several, the id or the position decides."""
    rows = np.where(alike(given, stored[by_id], size), by_id, -1)
    if (rows < 0).any() and len(given) == len(stored) and alike(given, stored, size).all():
        return np.arange(len(given))
    if (rows < 0).any():
        rows[rows < 0] = _only_twins(given[rows < 0], stored, size)
    return rows


@dataclass(frozen=True)
class Unplaced:
    ids: pd.Index | None
    region: Region

    def _identify(self, table: Table, features: Features, fitted: ModelData) -> Rows:
        given, stored = np.column_stack(features.arrays), np.column_stack(fitted.features.arrays)
        size = np.abs(stored).max(axis=0)
        size[size == 0] = 1.0
        by_id = np.full(table.n, -1)
        if self.ids is not None and (labels := labels_of(table, self.region)) is not None:
            by_id = find_loosely(self.ids, labels)
        rows = _matched(given, stored, size, by_id)
        if (rows < 0).any():
            # A user changes the exposure, which is the last column, in order to get rates.
            loosely = _matched(given[:, :-1], stored[:, :-1], size[:-1], by_id)
            whole = any(np.array_equal(loosely, order) for order in (by_id, np.arange(len(stored))))
            rows = loosely if whole and (loosely >= 0).all() else np.where(rows < 0, loosely, rows)
        return rows

    def requests(self, table: Table, features: Features, fitted: ModelData) -> list[Request]:
        rows = self._identify(table, features, fitted)
        known, new = np.flatnonzero(rows >= 0), np.flatnonzero(rows < 0)
        requests = [
            Request(known, features.take(known), fitted, rows[known]),
            Request(new, features.take(new), fitted),
        ]
        return [request for request in requests if len(request.positions)]
