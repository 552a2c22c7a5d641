"""The field of the lag, error and CAR models, and plain noise.

x = rho W x + X beta + u,    u ~ N(0, sigma2 R(lambda)^-1)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.log_determinant import LogDeterminant
from ..._linalg.patterns import Sparse, selector
from ..._linalg.spectrum import invertible_interval
from ..description import Query, as_used
from ..hyperparameters import Correlation, Hyperparameter, Values
from .base import RowTerm
from .structured import Structured
from .structures import CONDITIONAL, Independent, Simultaneous, Structure

# The names of its parameters, which come first among the hyperparameters in a summary.
NAMES = RHO, LAMBDA, SIGMA2 = "rho", "lambda", "sigma2"


@dataclass(frozen=True, kw_only=True, eq=False)
class Autoregression(Structured, RowTerm):
    in_field: bool = True
    rho: Correlation | None = None
    row_standardize: bool = True
    weighted: bool = False  # a sample weight multiplies the precision of its row's e

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.rho, *super().parameters) if self.rho else super().parameters

    @property
    def scale(self) -> Hyperparameter | None:
        return self.variance

    @property
    def feedback(self) -> Correlation | None:
        return self.rho

    def _jacobian_of(self, weights: Sparse, parameter: Correlation | None) -> LogDeterminant:
        if parameter is None:
            return LogDeterminant(weights)
        return LogDeterminant(weights, parameter.bound, parameter.lowest)

    @cached_property
    def jacobian(self) -> LogDeterminant:
        return self._jacobian_of(self.regions.weights(self.row_standardize), self.rho)

    @cached_property
    def _matrix(self) -> Structure:
        regions = self.regions
        weight = regions.weight if self.weighted else np.ones(len(regions))
        if self.structure == "iid":
            return Independent(weight)
        if self.structure != "sar":
            return CONDITIONAL[self.structure](weight, regions.graph_of_errors)
        shared, weights = self.jacobian, self.jacobian.weights
        if regions.error_graph is not None:
            weights = as_used(regions.error_graph, self.row_standardize)
        own = self._jacobian_of(weights, self.correlation)
        same = weights is shared.weights and (own.low, own.bound) == (shared.low, shared.bound)
        return Simultaneous(weight, shared if same else own, self.row_standardize)

    @property
    def filters(self) -> list[Sparse]:
        return [self.jacobian.weights] if self.rho else []

    def map_factors(self, values: Values) -> list[Any]:
        return [1.0, -values[self.rho.name]] if self.rho else [1.0]

    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        total = super().log_determinants(values, method, n_threads)
        if self.rho is None:
            return total
        return total + 2 * self.jacobian(np.atleast_1d(values[self.rho.name]), method, n_threads)

    def loading(self, query: Query) -> Sparse:
        return selector(np.full(len(query), -1) if query.rows is None else query.rows, self.size)

    def lags_of(self, values: Values, query: Query) -> Sparse:
        rho = values[self.rho.name] if self.rho else 0.0
        return rho * as_used(self._links(query), self.row_standardize)

    def whiten(self, values: Values, u: Array) -> Array:
        return self._matrix.whiten(self._lambda(values), u)

    def other_starts(self, values: Values) -> list[dict[str, float]]:
        """rho and lambda can trade places, or offset each other with opposite signs."""
        if self.rho is None or self.correlation is None:
            return []
        pair = self.rho, self.correlation
        swapped = [values[p.name] / p.bound for p in reversed(pair)]
        return [
            {p.name: share * p.bound for p, share in zip(pair, shares, strict=True)}
            for shares in (swapped, [0.85, -0.5], [-0.5, 0.85])
        ]

    def valid_interval(self, parameter: Correlation) -> tuple[float, float]:
        if parameter is self.rho:
            return invertible_interval(self.jacobian.weights)
        return super().valid_interval(parameter)
