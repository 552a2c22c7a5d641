"""A model on one map.

The linear predictor is eta = x + (the sparse effects) + outer [z, 1], where the row term x
takes in the linear design, inner [z, 1]. Without a row term, x is just that. The vector z
holds the free linear coefficients, then the values of the dense terms. The last column of
a design multiplies 1, and carries the constant part of the constraints.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._linalg.arrays import Array
from .._linalg.log_determinant import LogDeterminant
from .._linalg.patterns import Sparse
from .coefficients import Basis
from .description import Features, ModelData, Query, Rows, as_used
from .hyperparameters import Correlation, Derived, Hyperparameter, Reported, Values
from .levels import Levels
from .likelihoods import Likelihood
from .terms import DenseTerm, RowTerm, SparseTerm, Term


@dataclass(frozen=True)
class Specification:
    """All that a model assumes. With the rows of a map, it makes a ``Model``."""

    likelihood: Likelihood
    approximation: str
    terms: tuple[Term, ...]
    basis: Basis
    lagged: Rows  # the covariates with a Durbin term
    row_standardize: bool
    spread: float  # the rough sd of the linear predictor
    factors: tuple[Levels, ...] = ()


class Model:
    def __init__(self, specification: Specification, data: ModelData) -> None:
        self.specification, self.data = specification, data
        self.likelihood = specification.likelihood
        self.n = len(data)
        self.observed = ~np.isnan(data.response)
        # The rows whose response gives their linear predictor itself.
        self.revealed = self.likelihood.reveals(data.response)
        self.working = self.likelihood.working(data.response)
        # The responses that are replaced by Gaussian sites.
        self.site_rows = np.flatnonzero(self.observed & ~self.revealed)
        self.power = np.ones(self.n) if self.likelihood.weights_noise else data.weight
        terms = [t.on(data) if isinstance(t, SparseTerm) else t for t in specification.terms]
        self.terms = terms
        self.row_term = next((t for t in terms if isinstance(t, RowTerm)), None)
        self.effects = [t for t in terms if isinstance(t, SparseTerm) and t is not self.row_term]
        self.dense_terms = [t for t in terms if isinstance(t, DenseTerm)]

    @cached_property
    def hyperparameters(self) -> tuple[Hyperparameter, ...]:
        """Last come those whose change may need no new factorisation."""
        of_rows = self.row_term.parameters if self.row_term else ()
        scale = self.row_term.scale if self.row_term else None
        listed = (
            *(p for p in of_rows if p is not scale),
            *(p for term in self.effects for p in term.parameters if p is not scale),
            *self.likelihood.parameters,
            *(p for p in of_rows if p is scale),
            *(p for term in self.dense_terms for p in term.parameters),
        )
        # Terms may share a parameter.
        return tuple({id(parameter): parameter for parameter in listed}.values())

    @cached_property
    def reported(self) -> dict[str, Reported]:
        """The rows of the summary after the coefficients."""
        owners = self.row_term, *self.effects, self.likelihood, *self.dense_terms
        return {row.name: row for owner in owners if owner for row in owner.reported}

    @cached_property
    def term_of(self) -> dict[str, SparseTerm]:
        """The sparse effects by their labels. Of a field's scales, the last."""
        return {term.label: term for term in self.effects}

    @property
    def has_uncertain(self) -> bool:
        return any(term.explains for term in self.effects)

    def columns_of(self, label: str) -> slice:
        """Where a dense term's values lie in z."""
        return self.dense_columns[[term.label for term in self.dense_terms].index(label)]

    @cached_property
    def axis_of(self) -> dict[str, int]:
        return {parameter.name: k for k, parameter in enumerate(self.hyperparameters)}

    @cached_property
    def term_axes(self) -> list[Rows]:
        """The axes of each term that has any, and the likelihood's. Terms may share some."""
        owners = [*(term.parameters for term in self.terms), self.likelihood.parameters]
        return [np.array([self.axis_of[p.name] for p in some]) for some in owners if some]

    @property
    def correlations(self) -> list[Correlation]:
        """Those of the row term, which lead the hyperparameters."""
        return self.row_term.correlations if self.row_term else []

    @property
    def jacobians(self) -> dict[str, LogDeterminant]:
        return self.row_term.jacobians if self.row_term else {}

    @property
    def passes_effects(self) -> bool:
        """Whether an effect reaches other rows than its own."""
        memory = self.row_term is not None and self.row_term.has_memory
        return any(memory or term.spills for term in self.effects)

    @property
    def feedback(self) -> Correlation | None:
        return self.row_term.feedback if self.row_term else None

    @property
    def varying(self) -> list[int]:
        """The covariates whose slope differs between rows."""
        sparse = {term.by.covariate for term in self.effects if term.by}
        return sorted(sparse | {t.covariate for t in self.dense_terms if t.covariate is not None})

    def owner_of(self, parameter: Hyperparameter) -> Term | None:
        """None if it is the likelihood's."""
        return next((t for t in self.terms if any(p is parameter for p in t.parameters)), None)

    def values(self, points: Array) -> dict[str, Array]:
        """The hyperparameters at internal points. Those beyond the last column are 1."""
        values = dict.fromkeys(self.axis_of, np.ones(len(points)))
        for parameter, column in zip(self.hyperparameters, points.T, strict=False):
            values[parameter.name] = parameter.usable(column)
        return values

    def values_at(self, point: Array) -> dict[str, float]:
        return {name: float(value[0]) for name, value in self.values(point[None]).items()}

    def log_prior(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for parameter, column in zip(self.hyperparameters, points.T, strict=True):
            total += parameter.log_prior(column)
        return total

    def likelihood_of(self, rows: Rows, values: Values) -> Likelihood:
        return self.likelihood.on(values, self.data.features).take(rows)

    @cached_property
    def log_jacobian(self) -> float:
        """What takes the log density of the ``working`` responses to that of the responses."""
        return float(self.likelihood.log_jacobian(self.data.response[self.revealed]).sum())

    @property
    def weights(self) -> Sparse:
        return self.data.weights(self.specification.row_standardize)

    @property
    def whole_map(self) -> Query:
        return Query(self.data.features, np.arange(self.n))

    @cached_property
    def dense_columns(self) -> list[slice]:
        """Where each dense term's values lie in z."""
        ends = np.cumsum([self.n_linear, *(t.size for t in self.dense_terms)]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def n_coefficients(self) -> int:
        return self.n_linear + sum(t.size for t in self.dense_terms)

    @property
    def n_linear(self) -> int:
        return len(self.specification.basis.precision)

    @cached_property
    def linear_columns(self) -> Rows:
        """Where the linear coefficients lie in z, and the likelihood's anchor."""
        pairs = zip(self.dense_terms, self.dense_columns, strict=True)
        anchors = [columns.start for term, columns in pairs if term.label == self.likelihood.anchor]
        return np.array([*range(self.n_linear), *anchors], dtype=np.intp)

    @cached_property
    def to_raw(self) -> Array:
        """The user's coefficients = to_raw @ [z, 1]."""
        return self.padded(self.specification.basis.to_raw)

    @property
    def slope_rows(self) -> Array:
        """Those of ``to_raw`` that give each covariate's own coefficient."""
        start = int(self.specification.basis.intercept)
        return self.to_raw[start : start + self.data.features.covariates.shape[1]]

    @property
    def lag_rows(self) -> Array:
        """Likewise for its lag; zeros if it has none."""
        rows, lagged = np.zeros_like(self.slope_rows), self.specification.lagged
        rows[lagged] = self.to_raw[len(self.to_raw) - len(lagged) :]
        return rows

    def anchor_of(self, derived: Derived, values: Values) -> Array:
        """Rows that pick from [z, 1] what a derived quantity adds to its function.

        The anchor is fitted beside centred covariates. Their means, through the multiplier, are
        added back.
        """
        row = np.zeros((1, self.n_coefficients + 1))
        if derived.anchor is None:
            return row
        row[:, self.linear_columns[self.n_linear :]] = 1.0
        rho = values[self.feedback.name][:, None] if self.feedback else 0.0
        return row + self.specification.basis.centre @ self.to_raw / (1 - rho)

    @cached_property
    def _linear_prior(self) -> tuple[Array, float]:
        linear = self.specification.basis.precision
        padded = np.pad(linear, (0, self.n_coefficients - len(linear)))
        return padded, float(np.linalg.slogdet(linear)[1])

    def coefficient_prior(self, points: Array) -> tuple[Array, Array]:
        """The precision of z at each point, and its log-determinant."""
        linear, log_determinant = self._linear_prior
        precision = np.broadcast_to(linear, (len(points), *linear.shape))
        total = np.full(len(points), log_determinant)
        if self.dense_terms:
            precision, values = precision.copy(), self.values(points)
            for term, columns in zip(self.dense_terms, self.dense_columns, strict=True):
                entries = np.arange(columns.start, columns.stop)
                precision[:, entries, entries] = term.precision(values)
                total += np.log(precision[:, entries, entries]).sum(axis=1)
        return precision, total

    def padded(self, matrix: Array) -> Array:
        """Columns for [linear z, 1], widened by zeros for the dense terms."""
        if not self.dense_terms:
            return matrix
        linear = matrix.shape[1] - 1
        return np.insert(matrix, [linear] * (self.n_coefficients - linear), 0.0, axis=1)

    def _inner(self, features: Features, weights: Sparse | None) -> Array:
        specification, columns = self.specification, features.covariates
        if weights is not None and len(specification.lagged):
            lags = weights @ self.data.features.covariates[:, specification.lagged]
            columns = np.hstack([columns, lags])
        basis = specification.basis
        return self.padded(basis.standardised(columns) @ basis.free)

    @cached_property
    def inner(self) -> Array:
        """The design inside the multiplier."""
        return self._inner(self.data.features, self.weights)

    def inner_for(self, query: Query) -> Array:
        if query.rows is not None:
            return self.inner[query.rows]
        links, standardise = query.links, self.specification.row_standardize
        return self._inner(query.features, None if links is None else as_used(links, standardise))

    def outer_for(self, features: Features) -> Array:
        """The design outside the multiplier."""
        design = np.zeros((len(features), self.n_coefficients + 1))
        for term, columns in zip(self.dense_terms, self.dense_columns, strict=True):
            design[:, columns] = term.design(features)
        return design

    def keeping(self, kept: Callable[[SparseTerm], bool], data: ModelData) -> "Model":
        """The model with only some of its sparse terms."""
        terms = self.specification.terms
        left = tuple(term for term in terms if not isinstance(term, SparseTerm) or kept(term))
        return Model(replace(self.specification, terms=left), data)

    def field_alone(self) -> "Model":
        """The model with no responses, and none of the sparse effects that the user added."""
        return self.keeping(lambda term: term.in_field, self.data.hiding(slice(None)))
