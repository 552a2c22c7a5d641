"""The data that a model is about: rows, their features, and the graphs between them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, row_standardised

Rows = NDArray[np.intp]

# Up to this, a table of all a panel's cells takes no more memory than a search among its rows.
_CELLS_PER_ROW = 4


@dataclass(frozen=True)
class Features:
    """What is known of some rows, other than their place on a graph and their response."""

    covariates: Array
    numbers: Array  # the other numeric columns that terms read
    groups: NDArray[np.intp]  # a column of level numbers for each grouping
    exposure: Array  # the likelihood's own column; 1 where it has none

    def __len__(self) -> int:
        return len(self.exposure)

    @property
    def arrays(self) -> tuple[Array, Array, NDArray[np.intp], Array]:
        return self.covariates, self.numbers, self.groups, self.exposure

    def take(self, rows: Rows) -> "Features":
        return Features(*(array[rows] for array in self.arrays))

    def with_rows(self, rows: Rows, given: "Features", n: int) -> "Features":
        """A copy with ``n`` rows, of which ``rows`` are replaced by ``given``."""
        result = self.take(np.minimum(np.arange(n), len(self) - 1))
        for target, source in zip(result.arrays, given.arrays, strict=True):
            target[rows] = source
        return result


@dataclass(frozen=True)
class Panel:
    """Each row's period and unit. A unit is a region, as it recurs over the periods."""

    period: Rows
    unit: Rows
    balanced: bool  # every period has every unit, and the same graph

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.period.max()) + 1, int(self.unit.max()) + 1

    @cached_property
    def cells(self) -> Rows:
        """The row of each period and unit, or -1. Only for a panel that is full, or nearly."""
        cells: NDArray[Any] = np.full(self.shape, -1, dtype=np.int32)
        cells[self.period, self.unit] = np.arange(len(self.unit))
        return cells

    def rows_at(self, period: Rows, unit: Rows) -> Rows:
        """The row of each of some cells, or -1. Memory grows only as the rows do."""
        length, width = self.shape
        inside = (period >= 0) & (period < length) & (unit < width)
        asked = np.multiply(period, width, dtype=np.int64)
        asked += unit
        if length * width <= _CELLS_PER_ROW * len(self.unit):
            return np.where(inside, self.cells.take(asked, mode="clip"), -1)
        filled = self.period.astype(np.int64) * width + self.unit
        order = np.argsort(filled, kind="stable")
        rows = order[np.searchsorted(filled[order], asked, "right") - 1]
        return np.where(inside & (filled[rows] == asked), rows, -1)

    @property
    def repeated(self) -> NDArray[np.bool_]:
        """Whether a later row has the same period and unit."""
        return np.asarray(self.rows_at(self.period, self.unit) != np.arange(len(self.unit)))

    @cached_property
    def previous(self) -> Rows:
        """The same unit's row one period earlier, or -1."""
        return self.rows_at(self.period - 1, self.unit)

    def role_of(self, groups: Rows) -> str | None:
        """``"unit"`` or ``"period"``, if some groups are those under other numbers."""
        for role, codes in (("unit", self.unit), ("period", self.period)):
            number = np.zeros(codes.max() + 1, dtype=np.intp)
            number[codes] = groups
            if np.array_equal(number[codes], groups) and len(np.unique(number)) == len(number):
                return role
        return None


@dataclass(frozen=True)
class ModelData:
    """The rows that a model is about. Graphs are as given: cut to the rows, not yet standardised.

    A model that needs no graph has one without links.
    """

    graph: Sparse
    error_graph: Sparse | None
    features: Features
    response: Array  # NaN where unknown
    weight: Array
    panel: Panel | None = None

    def __len__(self) -> int:
        return len(self.response)

    @property
    def repeat(self) -> Rows | None:
        """The rows of one period, if the graphs are the same in all."""
        return self.panel.cells[0] if self.panel and self.panel.balanced else None

    @cached_property
    def _standardised(self) -> Sparse:
        return row_standardised(self.graph)

    def weights(self, row_standardize: bool) -> Sparse:
        return self._standardised if row_standardize else self.graph

    @property
    def graph_of_errors(self) -> Sparse:
        return self.graph if self.error_graph is None else self.error_graph

    def hiding(self, rows: Rows | slice) -> "ModelData":
        response = self.response.copy()
        response[rows] = np.nan
        return replace(self, response=response)

    def beside(self, other: "ModelData") -> "ModelData":
        """One map of the rows of both, with no link between the two."""

        def both(first: Sparse, second: Sparse) -> Sparse:
            return Sparse(sparse.block_diag([first, second], "csr"))

        panel, errors = None, None
        if self.panel and other.panel:
            units = np.append(self.panel.unit, self.panel.unit.max() + 1 + other.panel.unit)
            panel = Panel(np.append(self.panel.period, other.panel.period), units, False)
        if self.error_graph is not None:
            errors = both(self.error_graph, other.graph_of_errors)
        pairs = zip(self.features.arrays, other.features.arrays, strict=True)
        return ModelData(
            both(self.graph, other.graph),
            errors,
            Features(*map(np.concatenate, pairs)),
            np.append(self.response, other.response),
            np.append(self.weight, other.weight),
            panel,
        )


@dataclass(frozen=True)
class Query:
    """Rows whose linear predictor is wanted: ``rows`` of a map, or else new ones.

    On a graph, new rows have ``links`` to the map.
    """

    features: Features
    rows: Rows | None = None
    links: Sparse | None = None

    def __len__(self) -> int:
        return len(self.features)


def as_used(graph: Sparse, row_standardize: bool) -> Sparse:
    return row_standardised(graph) if row_standardize else graph
