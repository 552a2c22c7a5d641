"""The field of the lag, error and CAR models, and plain noise.

x = rho W x + X beta + u,    u ~ N(0, sigma2 R(lambda)^-1)

A dynamic panel adds the last period's responses, and heteroskedasticity scales each row of R.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.log_determinant import SMALL, LogDeterminant
from ..._linalg.patterns import (
    Sparse,
    diagonal,
    entry_rows,
    identity,
    on_pattern,
    product,
    scaled,
    selector,
)
from ..._linalg.spectrum import invertible_interval
from ..description import Query, as_used
from ..hyperparameters import Correlation, Derived, Hyperparameter, Reported, Values
from ..side import Side
from .base import Filter, RowTerm, Unseen
from .dynamics import Dynamics
from .structured import Structured
from .structures import CONDITIONAL, Filtered, Independent, Simultaneous, Structure
from .uncertain import Copies

NAMES = RHO, LAMBDA, SIGMA2 = "rho", "lambda", "sigma2"
TAU, ETA = "tau", "eta"
# They come first among the hyperparameters in a summary, and have fitted attributes.
HEADLINE = RHO, LAMBDA, TAU, ETA, SIGMA2


@dataclass(frozen=True, kw_only=True, eq=False)
class Autoregression(Structured, RowTerm):
    in_field: bool = True
    rho: Correlation | None = None
    row_standardize: bool = True
    weighted: bool = False  # a sample weight multiplies the precision of its row's e
    # A spatial error is one more filter, so that r is e itself and not u.
    filters_errors: bool = False
    dynamics: Dynamics | None = None
    log_sd: Side | None = None
    uncertain: tuple[Copies, ...] = ()

    @property
    def _copies(self) -> list[Hyperparameter]:
        return [copy for copies in self.uncertain for copy in copies.parameters]

    @property
    def _in_time(self) -> tuple[Correlation, ...]:
        return (self.dynamics.smooth, self.dynamics.rough) if self.dynamics else ()

    @property
    def _on_sd(self) -> tuple[Hyperparameter, ...]:
        return self.log_sd.parameters if self.log_sd else ()

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        leading = self.rho, self.correlation, *self._in_time
        return tuple(filter(None, (*leading, *self._copies, *self._on_sd, self.variance)))

    @property
    def correlations(self) -> list[Correlation]:
        of_errors = None if self.share else self.correlation
        return list(filter(None, (self.rho, of_errors, *self._in_time)))

    @property
    def reported(self) -> tuple[Reported, ...]:
        lags = [
            Derived(TAU, lambda values: self._lags_in_time(values)[0]),
            Derived(ETA, lambda values: self._lags_in_time(values)[1]),
        ]
        leading = self.rho, self.correlation, *lags[: len(self._in_time)]
        return tuple(filter(None, (*leading, self.variance, *self._on_sd)))

    @property
    def scale(self) -> Hyperparameter | None:
        return self.variance

    @property
    def feedback(self) -> Correlation | None:
        return self.rho

    def _rho(self, values: Values) -> Any:
        return values[self.rho.name] if self.rho else 0.0

    def _lags_in_time(self, values: Values) -> tuple[Any, ...]:
        return self.dynamics.coefficients(values, self._rho(values)) if self.dynamics else ()

    @property
    def lag_names(self) -> list[str]:
        return [parameter.name for parameter in (self.rho, *self._in_time) if parameter]

    @property
    def has_memory(self) -> bool:
        return self.dynamics is not None

    def long_run(self, values: Values) -> tuple[Any, Any]:
        tau, eta = self._lags_in_time(values) or (0.0, 0.0)
        return (self._rho(values) + eta) / (1 - tau), 1 / (1 - tau)

    def _jacobian_of(self, weights: Sparse, parameter: Correlation | None) -> LogDeterminant:
        bound = self.dynamics.bound if self.dynamics else 1.0
        ends = (parameter.bound, parameter.lowest) if parameter else (bound, -bound)
        return LogDeterminant(weights, *ends, self.data.repeat)

    @cached_property
    def jacobian(self) -> LogDeterminant:
        return self._jacobian_of(self.data.weights(self.row_standardize), self.rho)

    @cached_property
    def _matrix(self) -> Structure:
        data = self.data
        weight = data.weight if self.weighted else np.ones(len(data))
        if self.structure == "iid":
            return Independent(weight)
        if self.structure != "sar":
            return CONDITIONAL[self.structure](weight, data.graph_of_errors, data.repeat)
        shared, weights = self.jacobian, self.jacobian.weights
        if data.error_graph is not None:
            weights = as_used(data.error_graph, self.row_standardize)
        graph = self._jacobian_of(weights, self.correlation)
        same = weights is shared.weights and (graph.low, graph.bound) == (shared.low, shared.bound)
        kind = Filtered if self.filters_errors else Simultaneous
        return kind(weight, shared if same else graph, self.row_standardize)

    @property
    def jacobians(self) -> dict[str, LogDeterminant]:
        found = {self.rho.name: self.jacobian} if self.rho else {}
        if self.correlation and isinstance(self._matrix, Simultaneous):
            found[self.correlation.name] = self._matrix.graph
        return found

    @cached_property
    def filters(self) -> list[Filter]:
        lags = [Filter(self.jacobian.weights)] if self.rho else []
        if self.dynamics and self.data.panel:
            lags += self.dynamics.filters(self.data.panel, self.jacobian.weights)
        for copies in self.uncertain:
            both = identity(self.size), self.data.weights(self.row_standardize)
            matrices = both[: len(copies.parameters)]
            lags += [Filter(matrix, "effect", effect=copies.effect) for matrix in matrices]
        if not isinstance(self._matrix, Filtered):
            return lags
        errors = self._matrix.graph.weights
        again = [
            replace(
                f,
                matrix=product(errors, f.matrix),
                known=None if f.known is None else errors @ f.known,
            )
            for f in lags
        ]
        return [*lags, Filter(errors, "residual"), *again]

    def map_factors(self, values: Values) -> list[Any]:
        lags = [self._rho(values)] * bool(self.rho) + list(self._lags_in_time(values))
        plain = [1.0, *(-lag for lag in lags), *(-values[copy.name] for copy in self._copies)]
        return plain + [-self._lambda(values) * g for g in plain] if self.filters_errors else plain

    @property
    def _method(self) -> str:
        """Interpolation saves factorisations, which pays on a large map or at many points."""
        return "interpolated" if self.dynamics or self.log_sd or self.size > SMALL else "exact"

    @property
    def determinants(self) -> list[LogDeterminant]:
        return [*super().determinants, *self.jacobians.values()]

    def log_jacobian(self, values: Values, method: str, n_threads: int = 1) -> Array:
        """Half the log-determinant of the precision of x, for sigma2 = 1."""
        of_errors = self._structure_log_determinant(values, method, n_threads) / 2
        if self.rho is None:
            return of_errors
        return of_errors + self.jacobian(np.atleast_1d(self._rho(values)), method, n_threads)

    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        total = self.log_jacobian(values, method, n_threads)
        if self.dynamics:
            total = total + self.dynamics.adjustment(values, self._rho(values))
        return 2 * total - self.rank * np.log(self._sigma2(values))

    @property
    def has_fixed_pieces(self) -> bool:
        return self.log_sd is None

    @cached_property
    def _sd_columns(self) -> Array:
        assert self.log_sd is not None
        return self.log_sd.columns(self.data.features)

    def _sd_column(self, name: str) -> Array | None:
        names = [parameter.name for parameter in self._on_sd]
        return self._sd_columns[:, names.index(name)] if name in names else None

    def _rescaled(self, values: Values, matrix: Sparse) -> Sparse:
        if self.log_sd is None:
            return matrix
        sds = self.log_sd.ratios(values, self._sd_columns)
        return on_pattern(matrix, matrix.data / (sds[entry_rows(matrix)] * sds[matrix.indices]))

    def precision(self, values: Values) -> Sparse:
        return self._rescaled(values, super().precision(values))

    def derivative(self, values: Values, name: str) -> Sparse:
        if (column := self._sd_column(name)) is None:
            return self._rescaled(values, super().derivative(values, name))
        q = self.precision(values)
        return on_pattern(q, -q.data * (column[entry_rows(q)] + column[q.indices]))

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        if (column := self._sd_column(name)) is None:
            return super().relative_change(values, name, latent)
        if self.structure in CONDITIONAL:
            return RowTerm.relative_change(self, values, name, latent)
        return -2 * column[:, None] * latent

    def loading(self, query: Query) -> Sparse:
        return selector(np.full(len(query), -1) if query.rows is None else query.rows, self.size)

    def loading_at(self, values: Values, query: Query) -> Sparse:
        loading = super().loading_at(values, query)
        if self.log_sd is None or self.structure not in CONDITIONAL:
            return loading
        new = self.log_sd.ratios(values, self.log_sd.columns(query.features))
        return scaled(new, loading @ diagonal(1 / self.log_sd.ratios(values, self._sd_columns)))

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        plain = super().unseen(values, query)
        if self.log_sd is None or plain is None:
            return plain
        sds = self.log_sd.ratios(values, self.log_sd.columns(query.features))
        return replace(plain, sd=plain.sd * sds)

    def lags_of(self, values: Values, query: Query) -> Sparse:
        near = self.loading_at(values, query)
        if self.rho is None:
            return near
        links = as_used(self._links(query), self.row_standardize)
        return near + self._rho(values) * (links - near @ self.jacobian.weights)

    def whiten(self, values: Values, residual: Array) -> Array:
        e = self._matrix.whiten(self._lambda(values), residual)
        return e / self.log_sd.ratios(values, self._sd_columns)[:, None] if self.log_sd else e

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
