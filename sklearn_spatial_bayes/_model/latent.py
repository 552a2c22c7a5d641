"""The matrices of a model on one map.

The linear predictor is eta = x + Z f + outer z, and the field obeys
(I - rho W) x = inner z + u. Here f are the group effects, and z holds the free linear
coefficients, then the smooths' increments. ``inner`` and ``outer`` have one more column
than z has entries: it multiplies 1, and carries the constant part of the constraints.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array
from .._linalg.log_determinant import LogDeterminant
from .._linalg.patterns import Sparse, row_standardised
from .description import Features, GroupEffect, Regions, Rows, Specification
from .hyperparameters import Correlation
from .structures import CONDITIONAL, Independent, Simultaneous, Structure

Values = dict[str, Array]


def as_used(graph: Sparse, row_standardize: bool) -> Sparse:
    return row_standardised(graph) if row_standardize else graph


@dataclass(frozen=True)
class Effect:
    """A group effect laid out on a map."""

    term: GroupEffect
    structure: Structure
    levels: Rows  # of each region


class Model:
    def __init__(self, specification: Specification, regions: Regions) -> None:
        self.specification, self.regions = specification, regions
        self.likelihood = specification.likelihood
        self.hyperparameters = specification.hyperparameters
        self.n = len(regions)
        self.observed = ~np.isnan(regions.response)
        self.exact = self.likelihood.exact(regions.response)
        self.site_rows = np.flatnonzero(self.observed & ~self.exact)
        ones = np.ones(self.n)
        noise = self.likelihood.weights_noise
        self.noise_weight = regions.weight if noise else ones
        self.power = ones if noise else regions.weight

    @property
    def scale_free(self) -> bool:
        """Whether sigma2 only scales the precision, and so needs no factorisation."""
        return not len(self.site_rows) and not self.specification.effects

    @property
    def complete(self) -> bool:
        """Whether nothing is latent but z."""
        return self.scale_free and bool(self.exact.all())

    @property
    def n_costly(self) -> int:
        """How many leading hyperparameters the evidence for z depends on."""
        if len(self.site_rows):
            return len(self.hyperparameters)
        return len(self.hyperparameters) - len(self.specification.smooths) - self.scale_free

    @property
    def correlations(self) -> list[Correlation]:
        """rho and lambda, which lead the hyperparameters."""
        return [
            parameter
            for parameter in self.hyperparameters
            if isinstance(parameter, Correlation) and parameter.name in ("rho", "lambda")
        ]

    def values(self, points: Array) -> Values:
        """The hyperparameters at internal points, which may leave out the last ones."""
        zeros = np.zeros(len(points))
        values = {"rho": zeros, "lambda": zeros, "sigma2": zeros + 1}
        values.update((term.correlation, zeros) for term in self.specification.effects)
        for parameter, column in zip(self.hyperparameters, points.T, strict=False):
            values[parameter.name] = parameter.usable(column)
        return values

    def log_prior(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for parameter, column in zip(self.hyperparameters, points.T, strict=True):
            total += parameter.log_prior(column)
        return total

    def bound(self, name: str) -> float:
        return next((p.bound for p in self.correlations if p.name == name), 1.0)

    @cached_property
    def weights(self) -> Sparse:
        return as_used(self.regions.graph, self.specification.row_standardize)

    @cached_property
    def log_determinant(self) -> LogDeterminant:
        return LogDeterminant(self.weights, self.bound("rho"))

    @cached_property
    def structure(self) -> Structure:
        """Of u."""
        specification, graph = self.specification, self.regions.error_graph
        if specification.structure == "iid":
            return Independent(self.noise_weight)
        if specification.structure != "sar":
            return CONDITIONAL[specification.structure](self.noise_weight, self._error_graph)
        standardise = specification.row_standardize
        if graph is None and specification.lag:
            return Simultaneous(self.noise_weight, self.log_determinant, standardise)
        weights = self.weights if graph is None else as_used(graph, standardise)
        own = LogDeterminant(weights, self.bound("lambda"))
        return Simultaneous(self.noise_weight, own, standardise)

    @property
    def _error_graph(self) -> Sparse:
        graph = self.regions.error_graph
        return self.regions.graph if graph is None else graph

    @cached_property
    def effects(self) -> list[Effect]:
        effects = []
        for term in self.specification.effects:
            levels = np.arange(self.n)
            if term.grouping is not None:
                levels = self.regions.features.groups[:, term.grouping]
            ones = np.ones(max(term.n_levels, levels.max() + 1))
            structure: Structure = Independent(ones)
            if term.structure != "iid":
                graph = self._error_graph if term.graph is None else term.graph
                structure = CONDITIONAL[term.structure](ones, graph)
            effects.append(Effect(term, structure, levels))
        return effects

    @cached_property
    def smooth_columns(self) -> list[slice]:
        """Where each smooth's coefficients lie in z."""
        start, columns = len(self.specification.basis.precision), []
        for smooth in self.specification.smooths:
            columns.append(slice(start, start + smooth.curves.shape[1]))
            start = columns[-1].stop
        return columns

    @cached_property
    def _fixed_precision(self) -> Array:
        blocks = [self.specification.basis.precision]
        for smooth in self.specification.smooths:
            slope = np.zeros(smooth.curves.shape[1])
            slope[: smooth.order - 1] = smooth.slope_precision
            blocks.append(np.diag(slope))
        return linalg.block_diag(*blocks) if len(blocks) > 1 else blocks[0]

    @property
    def n_coefficients(self) -> int:
        return len(self._fixed_precision)

    @cached_property
    def _fixed_log_determinant(self) -> float:
        total = float(np.linalg.slogdet(self.specification.basis.precision)[1])
        for smooth in self.specification.smooths:
            total += (smooth.order - 1) * np.log(smooth.slope_precision)
        return total

    def coefficient_prior(self, values: Values) -> tuple[Array, Array]:
        """The precision of z at each point, and its log-determinant."""
        count = len(values["rho"])
        precision = np.broadcast_to(self._fixed_precision, (count, *self._fixed_precision.shape))
        total = np.full(count, self._fixed_log_determinant)
        for smooth, columns in zip(self.specification.smooths, self.smooth_columns, strict=True):
            increments = np.arange(columns.start + smooth.order - 1, columns.stop)
            precision = precision.copy()
            precision[:, increments, increments] = 1 / values[smooth.variance][:, None]
            total -= len(increments) * np.log(values[smooth.variance])
        return precision, total

    def padded(self, matrix: Array) -> Array:
        """Columns for [linear z, 1], widened by zeros for the smooths."""
        if not self.specification.smooths:
            return matrix
        linear = matrix.shape[1] - 1
        return np.insert(matrix, [linear] * (self.n_coefficients - linear), 0.0, axis=1)

    def inner_for(self, features: Features, weights: Sparse) -> Array:
        """The design inside the multiplier, for rows with these weights on the map."""
        specification, columns = self.specification, features.covariates
        if len(specification.lagged):
            lags = weights @ self.regions.features.covariates[:, specification.lagged]
            columns = np.hstack([columns, lags])
        basis = specification.basis
        return self.padded(basis.standardised(columns) @ basis.free)

    def outer_for(self, features: Features) -> Array:
        """The design outside the multiplier."""
        design = np.zeros((len(features), self.n_coefficients + 1))
        for k, smooth in enumerate(self.specification.smooths):
            design[:, self.smooth_columns[k]] = smooth.design(features.smoothed[:, k])
        return design

    @cached_property
    def inner(self) -> Array:
        return self.inner_for(self.regions.features, self.weights)

    @cached_property
    def field_offset(self) -> Array:
        """x = (latent eta) - Z f - field_offset [z, 1]; exact responses are in here."""
        design = self.outer_for(self.regions.features)
        design[self.exact, -1] = -self.regions.response[self.exact]
        return design

    def field_alone(self) -> "Model":
        """The model with no responses, and none of the effects that the user added."""
        own = tuple(term for term in self.specification.effects if term.in_field)
        return Model(replace(self.specification, effects=own), self.regions.hiding(slice(None)))
