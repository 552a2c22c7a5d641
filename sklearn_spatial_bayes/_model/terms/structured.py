"""A term whose precision is R(lambda) / sigma2, for one of the structures."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.log_determinant import LogDeterminant
from ..._linalg.patterns import Sparse
from ..description import Query
from ..hyperparameters import Correlation, Hyperparameter, Values, Variance
from .base import SparseTerm, Unseen, derivative
from .structures import Structure

# No share of a variance is smaller, so that precisions stay far from singular.
_LEAST_SHARE = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Structured(SparseTerm):
    structure: str  # "iid", "sar", or a key of structures.CONDITIONAL
    correlation: Correlation | None = None
    variance: Variance | None = None  # None: it is the known one
    known_variance: float = 1.0
    # In BYM2 two terms have the same parameters, and split the variance. This one takes the
    # share lambda (1) or 1 - lambda (-1).
    share: int = 0

    @property
    @abstractmethod
    def _matrix(self) -> Structure:
        """R, on the map."""

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return tuple(p for p in (self.correlation, self.variance) if p)

    def _lambda(self, values: Values) -> Any:
        return values[self.correlation.name] if self.correlation else 0.0

    def _sigma2(self, values: Values) -> Any:
        whole = values[self.variance.name] if self.variance else self.known_variance
        if not self.share:
            return whole
        return whole * (0.5 + self.share * (1 - 2 * _LEAST_SHARE) * (self._lambda(values) - 0.5))

    def _growth(self, values: Values, name: str) -> float:
        """The derivative of log sigma2."""
        return float(derivative(self._sigma2, values, name) / self._sigma2(values))

    @property
    def _method(self) -> str:
        """Of the log-determinants at single points."""
        return "exact"

    @property
    def size(self) -> int:
        return self._matrix.size

    @property
    def constraints(self) -> Sparse | None:
        return self._matrix.constraints

    @property
    def pieces(self) -> list[Sparse]:
        return self._matrix.pieces

    def cross_products(self, columns: Array) -> list[Array]:
        return self._matrix.cross_products(columns)

    def factors(self, values: Values) -> list[Any]:
        return [f / self._sigma2(values) for f in self._matrix.factors(self._lambda(values))]

    def _structure_log_determinant(self, values: Values, method: str, n_threads: int) -> Array:
        return self._matrix.log_determinant(np.atleast_1d(self._lambda(values)), method, n_threads)

    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        unscaled = self._structure_log_determinant(values, method, n_threads)
        return unscaled - self.rank * np.log(self._sigma2(values))

    def log_determinant(self, values: Values) -> float:
        return float(self.log_determinants(values, self._method)[0])

    @property
    def determinants(self) -> list[LogDeterminant]:
        return [self._matrix.graph] if self._matrix.graph else []

    def log_determinant_slopes(self, values: Values) -> list[float]:
        return [self._slope(values, parameter) for parameter in self.parameters]

    def _slope(self, values: Values, parameter: Hyperparameter) -> float:
        value, growth = values[parameter.name], self._growth(values, parameter.name)
        if growth or not isinstance(parameter, Correlation):
            return -self.rank * growth
        # Two more factorisations give this trace to seven digits, for less than an inverse.
        step = 1e-4 * min(value - parameter.lowest, parameter.bound - value)
        around = {**values, parameter.name: value + np.array([-step, step])}
        ends = self.log_determinants(around, self._method)
        return float(ends[-1] - ends[0]) / (2 * step)

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        if self.correlation and not self.share and name == self.correlation.name:  # it changes R
            return super().relative_change(values, name, latent)
        return -self._growth(values, name) * latent

    def valid_interval(self, parameter: Correlation) -> tuple[float, float]:
        if parameter is not self.correlation or self.share:
            return parameter.support
        return self._matrix.valid_interval()

    def _links(self, query: Query) -> Sparse:
        return Sparse((len(query), self.size)) if query.links is None else query.links

    def loading_at(self, values: Values, query: Query) -> Sparse:
        """A new row depends on its neighbours on the map, but not the reverse."""
        return self._matrix.attach(self._lambda(values), self._links(query))[0]

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        unit = self._matrix.attach(self._lambda(values), self._links(query))[1]
        return Unseen(np.sqrt(unit * self._sigma2(values)))
