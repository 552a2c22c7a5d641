"""The data that a model is about: rows, their features, and the graphs between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, row_standardised

Rows = NDArray[np.intp]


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
class Regions:
    """The rows of a map. Graphs are as given: cut to the rows, not yet standardised.

    A model that needs no graph has one without links.
    """

    graph: Sparse
    error_graph: Sparse | None
    features: Features
    response: Array  # NaN where unknown
    weight: Array

    def __len__(self) -> int:
        return len(self.response)

    @cached_property
    def _standardised(self) -> Sparse:
        return row_standardised(self.graph)

    def weights(self, row_standardize: bool) -> Sparse:
        return self._standardised if row_standardize else self.graph

    @property
    def graph_of_errors(self) -> Sparse:
        return self.graph if self.error_graph is None else self.error_graph

    def hiding(self, rows: Rows | slice) -> "Regions":
        response = self.response.copy()
        response[rows] = np.nan
        return replace(self, response=response)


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
