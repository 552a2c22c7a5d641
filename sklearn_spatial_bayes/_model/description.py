"""A model as plain data: what is assumed, and the regions that it is assumed of."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .coefficients import Basis
from .hyperparameters import Hyperparameter
from .likelihoods import Likelihood
from .smooths import Smooth

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Features:
    """What is known of some rows, other than their place and response."""

    covariates: Array
    smoothed: Array  # a column for each smooth
    groups: NDArray[np.intp]  # a column of level numbers for each grouping
    offset: Array

    def __len__(self) -> int:
        return len(self.offset)

    @property
    def arrays(self) -> tuple[Array, Array, NDArray[np.intp], Array]:
        return self.covariates, self.smoothed, self.groups, self.offset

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
    """The rows of a map. Graphs are as given: cut to the rows, not yet standardised."""

    graph: Sparse
    error_graph: Sparse | None
    features: Features
    response: Array  # NaN where unknown
    weight: Array

    def __len__(self) -> int:
        return len(self.response)

    def hiding(self, rows: Rows | slice) -> "Regions":
        response = self.response.copy()
        response[rows] = np.nan
        return replace(self, response=response)


@dataclass(frozen=True)
class GroupEffect:
    """A latent value for each level of a grouping, or for each region."""

    label: str
    structure: str  # "iid", or a conditional autoregression
    grouping: int | None  # the column of Features.groups; None: the regions themselves
    n_levels: int
    graph: Sparse | None = None  # of the levels; None: the regions' own
    in_field: bool = False  # part of u, so the reduced form knows only its prior

    @property
    def variance(self) -> str:
        return f"sigma2_{self.label}"

    @property
    def correlation(self) -> str:
        return f"lambda_{self.label}"


@dataclass(frozen=True)
class Specification:
    """x = rho W x + X beta + W X gamma + u, plus effects, seen through a likelihood."""

    likelihood: Likelihood
    approximation: str
    lag: bool
    structure: str  # of u: "iid", "sar", or a conditional autoregression
    row_standardize: bool
    lagged: Rows  # the covariates with a Durbin term
    basis: Basis
    smooths: tuple[Smooth, ...]
    effects: tuple[GroupEffect, ...]
    # Those that need a new factorisation come first; see Model.n_costly.
    hyperparameters: tuple[Hyperparameter, ...]
    spread: float  # the rough sd of the linear predictor
