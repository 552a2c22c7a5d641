"""Values that persist over periods: v_t = phi v_(t-1) + an innovation.

The innovation is any term: one number, a conditional autoregression over groups, or a field.

Every period up to the last fitted one has values. After that, only those with a row on the map
do. A leap of d periods is one step with the factor phi^d and the variance of d innovations, so a
far forecast costs no more than a near one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.patterns import Sparse, diagonal, identity, scaled, selector
from ..description import Features, Query, Rows
from ..hyperparameters import Correlation, Hyperparameter, Values, Variance
from .base import SparseTerm, Unseen, derivative
from .onward import Innovation, Onward, gathered, power
from .product import Product
from .structured import Structured
from .structures import CONDITIONAL, Independent, Structure


@dataclass(frozen=True, kw_only=True, eq=False)
class Steps(SparseTerm):
    """One number in each of some periods."""

    phi: Correlation | float
    periods: Rows
    stationary: bool  # else the value before the first period is zero
    standardised: bool  # each value has a variance of 1; else each innovation does

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.phi,) if isinstance(self.phi, Correlation) else ()

    @property
    def size(self) -> int:
        return len(self.periods)

    def persistence(self, values: Values) -> Any:
        return values[self.phi.name] if isinstance(self.phi, Correlation) else self.phi

    def innovation_variance(self, values: Values) -> Any:
        return 1 - self.persistence(values) ** 2 if self.standardised else 1.0

    @cached_property
    def _steps(self) -> Rows:
        """From the period before, to each."""
        return np.diff(self.periods, prepend=-1)

    @cached_property
    def _leaps(self) -> Rows:
        return np.unique(self._steps[self._steps > 1])

    @cached_property
    def pieces(self) -> list[Sparse]:
        """For each length of step: its ends, its starts, and the links between them."""
        if self.phi == 0:
            return [identity(self.size)]
        back, found = selector(np.arange(self.size) - 1, self.size), []
        for length in (1, *self._leaps):
            ends = 1.0 * (self._steps == length)
            starts, links = np.append(ends[1:], 0.0), scaled(ends, back)
            starts[0] -= self.stationary and length == 1
            found += [diagonal(ends), diagonal(starts), links + links.T]
        return found

    def factors(self, values: Values) -> list[Any]:
        phi, found = self.persistence(values), []
        for length in (1, *self._leaps):
            kept, variance = power(phi, length), gathered(phi, length) if length > 1 else 1.0
            found += [1 / variance, kept**2 / variance, -kept / variance]
        return [factor / self.innovation_variance(values) for factor in found[: len(self.pieces)]]

    def _log_determinant(self, values: Values) -> Any:
        phi = self.persistence(values)
        leaps = sum(np.log(gathered(phi, length)) for length in self._steps[self._steps > 1])
        first = np.log(1 - phi**2) if self.stationary else 0.0
        return first - leaps - self.size * np.log(self.innovation_variance(values))

    def log_determinant(self, values: Values) -> float:
        return float(self._log_determinant(values))

    def log_determinant_slopes(self, values: Values) -> list[float]:
        return [float(derivative(self._log_determinant, values, p.name)) for p in self.parameters]

    def loading(self, query: Query) -> Sparse:
        raise TypeError("Only a product reads the rows' periods.")


@dataclass(frozen=True, kw_only=True, eq=False)
class InTime(Product):
    """A subclass gives the ``inner`` term."""

    phi: Correlation | float
    time: int  # the column of Features.groups that numbers the periods
    stationary: bool
    standardised: bool = False
    n_fitted: int = 0  # of the periods, with those between that have no row

    @cached_property
    def outer(self) -> Steps:
        # Before it is on a map, only its parameters are asked for.
        with_rows = np.unique(self.data.features.groups[:, self.time] if self.data else 0)
        return Steps(
            label=self.label,
            phi=self.phi,
            periods=np.union1d(np.arange(max(with_rows[0], self.n_fitted)), with_rows),
            stationary=self.stationary,
            standardised=self.standardised,
        )

    def _places(self, features: Features) -> tuple[Rows, Rows]:
        """The last period with values up to each row's own, and the steps from there."""
        periods = features.groups[:, self.time]
        last = np.searchsorted(self.outer.periods, periods, side="right") - 1
        return last, periods - self.outer.periods[last]

    def loading(self, query: Query) -> Sparse:
        return self.in_copies(self.inner.loading(query), self._places(query.features)[0])

    def loading_at(self, values: Values, query: Query) -> Sparse:
        ahead = self._places(query.features)[1]
        return scaled(self.outer.persistence(values) ** ahead, self.loading(query))

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        inner, ahead = self.inner, self._places(query.features)[1]
        now = inner.unseen(values, query)
        if not ahead.any():
            return now
        precision = inner.precision(values) / self.outer.innovation_variance(values)
        phi, noise = float(self.outer.persistence(values)), now.sd if now else np.zeros(len(query))
        innovation = Innovation(precision, inner.constraints)
        return Onward.of(phi, ahead, innovation, inner.loading(query), noise)


@dataclass(frozen=True, kw_only=True, eq=False)
class _OnePeriod(Structured):
    grouping: int | None
    n_levels: int
    graph: Sparse | None

    @cached_property
    def _matrix(self) -> Structure:
        if self.graph is None:
            return Independent(np.ones(self.n_levels))
        return CONDITIONAL[self.structure](np.ones(self.n_levels), self.graph)

    def loading(self, query: Query) -> Sparse:
        groups = query.features.groups
        levels = 0 * groups[:, 0] if self.grouping is None else groups[:, self.grouping]
        return selector(levels, self.size)

    def unseen(self, values: Values, query: Query) -> None:
        return None


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(InTime):
    """Its innovation is one number, or has a ``structure`` over groups."""

    structure: str
    correlation: Correlation | None = None
    variance: Variance | None = None
    share: int = 0
    grouping: int | None = None  # None: there is one value in each period
    n_levels: int = 1
    graph: Sparse | None = None

    @cached_property
    def inner(self) -> SparseTerm:
        return _OnePeriod(
            label=self.label,
            structure=self.structure,
            correlation=self.correlation,
            variance=self.variance,
            share=self.share,
            grouping=self.grouping,
            n_levels=self.n_levels,
            graph=self.graph,
        )
