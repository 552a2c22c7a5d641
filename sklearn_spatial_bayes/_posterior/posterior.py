"""The fitted posterior: a rule over the hyperparameters, and normal z at each node."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.engine import Engine
from .._inference.evidence.gradient import Derivatives
from .._inference.integration.accuracy import Integral
from .._inference.integration.coefficient_table import CoefficientTable
from .._inference.integration.density import Density
from .._inference.integration.rule import Rule, Scatter, unique_rows
from .._inference.integration.thinning import Nodes, thin
from .._inference.plan import plan_for
from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.hyperparameters import Derived
from .marginal import Marginal, PointMass, Transformed, mixture_moments
from .smoothing import Smoother, ranked_mixture, smoother_for

if TYPE_CHECKING:
    from .latent_rows import LatentRows

# z is solved at each point of a rule up to so many points, and so many entries of its covariances.
_MOST_POINTS, _MOST_ENTRIES = 3000, 2e7


@dataclass(frozen=True)
class Normals:
    """The posterior of [z, 1] at each of some nodes."""

    mean: Array
    covariance: Array

    def along(self, first: Array, second: Array | None = None) -> tuple[Array, Array]:
        """The mean of first @ [z, 1], and its covariance with second @ [z, 1]."""
        if first.ndim == 2:  # a row for each node
            rows = np.broadcast_to(first, self.mean.shape)
            variance = np.einsum("ni,nij,nj->n", rows, self.covariance, rows)
            return (self.mean * rows).sum(axis=1), variance
        return self.mean @ first, self.covariance @ first @ (first if second is None else second)

    def mean_covariance(self, weights: Array) -> Array:
        return np.tensordot(weights, self.covariance, 1)


class Posterior:
    """Everything beyond the rule is computed on first use."""

    # With a likelihood, one response's part in the posterior is known, and can be taken out.
    has_likelihood = True

    def __init__(self, engine: Engine, integral: Integral) -> None:
        self.engine, self.model, self.integral = engine, engine.model, integral
        self.density = Density(engine.model, engine.evidence)
        self._drifts: dict[int, tuple[Array, Array]] = {}

    @property
    def rule(self) -> Rule:
        return self.integral.rule

    @property
    def is_estimated(self) -> bool:
        """Whether a log-determinant came from a series, so that the evidence has an offset."""
        return any(jacobian.series is not None for jacobian in self.model.jacobians.values())

    @cached_property
    def evidence_error(self) -> tuple[float, float]:
        """What to add to the log evidence, at the price of a factorisation; the sd of the rest."""
        means, pairs = self.hyperparameter_means, self.model.jacobians.items()
        errors = [(0.0, 0.0), *(jacobian.series_error(means[name]) for name, jacobian in pairs)]
        offset, sd = self.engine.jacobian_power * np.sum(errors, axis=0)
        return float(offset), float(sd)

    def normals(self, points: Array) -> Normals:
        width = self.model.n_coefficients + 1
        mean, covariance = np.ones((len(points), width)), np.zeros((len(points), width, width))
        for batch in self.density.batches(len(points)):
            z = self.density.coefficients(points[batch])
            mean[batch, :-1], covariance[batch, :-1, :-1] = z.mean, z.covariance
        return Normals(mean, covariance)

    @cached_property
    def nodes(self) -> Nodes:
        """The few nodes on which work over the whole map is done."""
        engine, integral = self.engine, self.integral
        return integral.nodes or thin(self.model, integral, plan_for(engine), engine.n_costly)

    @property
    def heaviest_node(self) -> int:
        return int(np.argmax(self.nodes.weights))

    @cached_property
    def node_normals(self) -> Normals:
        """z at each node. A ``CoefficientTable`` sets its mean, so that predictions agree."""
        z, linear = self.normals(self.nodes.points), self.model.linear_columns
        if self.integral.coefficients is None:
            return z
        gap, columns = (self.mean - self.nodes.weights @ z.mean)[linear], z.covariance[:, :, linear]
        return Normals(
            z.mean + (columns @ np.linalg.solve(columns[:, linear], gap[:, None]))[:, :, 0],
            z.covariance,
        )

    @cached_property
    def node_values(self) -> dict[str, Array]:
        return self.model.values(self.nodes.points)

    def values_at(self, node: int) -> dict[str, float]:
        return {name: float(values[node]) for name, values in self.node_values.items()}

    @cached_property
    def node_scales(self) -> Array:
        """What multiplies the variances of the sparse system, at each node."""
        return self.engine.scales(self.nodes.points)

    def node_groups(self) -> Iterator[tuple[Array, Rows]]:
        """A point for each factorisation, and the nodes that share it."""
        points = self.nodes.points
        first, group = unique_rows(points[:, : self.engine.n_costly])
        return ((points[row], np.flatnonzero(group == g)) for g, row in enumerate(first))

    def _drift(self, node: int, source: Conditional) -> tuple[Array, Array]:
        """How the means of v given z, and of [z, 1], move along the nodes' ``left_out``."""
        assert self.nodes.left_out is not None
        z = self.node_normals
        pairs = zip(self.model.hyperparameters, self.nodes.points[node], strict=True)
        along = np.array([[p.slope(t)] for p, t in pairs]) * self.nodes.left_out
        moments = z.mean[node, :-1], z.covariance[node, :-1, :-1]
        derivatives = Derivatives(source, self.values_at(node), self.node_scales[node], *moments)
        on_v, on_z = derivatives.drift()
        return on_v @ along, np.pad(on_z @ along, ((0, 1), (0, 0)))

    def _fitted_drift(self, node: int) -> tuple[Array, Array]:
        if node not in self._drifts:
            self._drifts[node] = self._drift(node, self.engine.conditional(self.nodes.points[node]))
        return self._drifts[node]

    @cached_property
    def node_drifts(self) -> Array:
        """Of [z, 1] at each node, in columns: the spread that the nodes leave out."""
        if self.nodes.left_out is None:
            return np.zeros((*self.node_normals.mean.shape, 0))
        return np.array([self._fitted_drift(node)[1] for node in range(len(self.nodes.weights))])

    def drift_of(self, latent: "LatentRows", node: int) -> Array:
        """As ``node_drifts``, but of some linear predictors at one node."""
        total = latent.loading @ self.node_drifts[node]
        for source, rows in latent.shared if total.size else ():
            if source.system is self.engine.system:
                total += rows @ self._fitted_drift(node)[0]
            elif source.system.model.observed.any():
                total += rows @ self._drift(node, source)[0]
        return total

    @cached_property
    def whole_normals(self) -> Normals:
        """``node_normals``, widened by their drift."""
        z, drift = self.node_normals, self.node_drifts
        return Normals(z.mean, z.covariance + drift @ drift.transpose(0, 2, 1))

    @cached_property
    def _on_nodes(self) -> tuple[Smoother, Normals]:
        few = Scatter(self.nodes.points, self.nodes.weights, self.rule.log_integral)
        return smoother_for(few), self.whole_normals

    @cached_property
    def coefficient_rule(self) -> tuple[Smoother, Normals | CoefficientTable]:
        """z over the whole rule, or over a smaller one where that is too large or too costly."""
        rule, width = self.rule, self.model.n_coefficients + 1
        if (table := self.integral.coefficients) is not None:
            return smoother_for(rule), table
        # A lattice can be summed over its last axis; scattered points cannot.
        most = np.inf if isinstance(rule, Scatter) and not self.model.dense_terms else _MOST_POINTS
        if self.integral.has_evidence and len(rule.weights) <= min(most, _MOST_ENTRIES / width**2):
            return smoother_for(rule), self.normals(rule.points)
        leading, node = rule.leading(max(rule.points.shape[1] - 1, len(self.model.correlations), 1))
        if leading is rule or not self.integral.has_evidence:
            return self._on_nodes
        share = rule.weights / leading.weights[node]
        centre = self.normals(rule.points[[np.argmax(rule.weights)]]).mean
        mean = np.zeros((len(leading.weights), width))
        second = np.zeros((*mean.shape, width))
        for batch in self.density.batches(len(node)):
            z = self.normals(rule.points[batch])
            shift = z.mean - centre
            moment = z.covariance + shift[:, :, None] * shift[:, None]
            starts = np.flatnonzero(np.diff(node[batch], prepend=-1))
            mean[node[batch][starts]] += np.add.reduceat(share[batch, None] * shift, starts)
            second[node[batch][starts]] += np.add.reduceat(
                share[batch, None, None] * moment, starts
            )
        covariance = second - mean[:, :, None] * mean[:, None]
        return smoother_for(leading), Normals(centre + mean, covariance)

    @cached_property
    def mean(self) -> Array:
        """Of [z, 1]. A table leaves the curves' values at zero."""
        smoother, z = self.coefficient_rule
        if isinstance(z, CoefficientTable):
            return z.mean(smoother.rule.weights)
        return np.append(smoother.rule.weights @ z.mean[:, :-1], 1.0)

    @property
    def to_raw(self) -> Array:
        return self.model.to_raw

    def covariance(self, rows: Array) -> Array:
        """Of rows @ [z, 1], where they use only the linear coefficients."""
        smoother, z = self.coefficient_rule
        weights, linear = smoother.rule.weights, self.model.linear_columns
        if isinstance(z, CoefficientTable):
            means, within = z.means, z.mean_covariance(weights)
        else:
            means, within = z.mean[:, linear], z.mean_covariance(weights)[np.ix_(linear, linear)]
        centred = means - weights @ means
        return rows[:, linear] @ (within + (centred.T * weights) @ centred) @ rows[:, linear].T

    def combination(self, weights: Array) -> Marginal:
        """Of weights @ the user's coefficients."""
        row = weights @ self.to_raw
        # What a constraint fixes cancels only up to rounding.
        basis = self.model.specification.basis
        if np.abs(row[:-1]).max(initial=0.0) <= 1e-13 * (np.abs(weights) / basis.scale).sum():
            return PointMass(float(row @ self.mean))
        return self.linear(row)

    def linear(self, row: Array) -> Marginal:
        """Of row @ [z, 1]."""
        smoother, z = self.coefficient_rule
        if isinstance(z, CoefficientTable) and not z.covers(row):
            smoother, z = self._on_nodes
        return smoother.marginal(*z.along(row))

    def hyperparameter_moments(self, k: int) -> tuple[float, float]:
        values = self.model.hyperparameters[k].natural(self.rule.points[:, k])
        return mixture_moments(self.rule.weights, values, 0.0)

    @cached_property
    def hyperparameter_means(self) -> dict[str, float]:
        return {name: self.hyperparameter_moments(k)[0] for name, k in self.model.axis_of.items()}

    def unwrapped(self, derived: Derived) -> Derived:
        if derived.period is None:
            return derived
        return derived.unwrapped(self.model.values(self.rule.points), self.rule.weights)

    def _derived(self, derived: Derived) -> Marginal:
        rule, derived = self.rule, self.unwrapped(derived)
        if derived.anchor is None:
            values = derived.function(self.model.values(rule.points))
            if isinstance(rule, Scatter):
                return ranked_mixture(rule.weights, values)
            return smoother_for(rule).marginal(values, np.zeros(len(values)))
        smoother, z = self.coefficient_rule
        if smoother.rule.points.shape[1] < rule.points.shape[1]:  # it has summed over some
            smoother, z = self._on_nodes
        values = self.model.values(smoother.rule.points)
        mean, variance = z.along(self.model.anchor_of(derived, values))
        return smoother.marginal(mean + derived.function(values), variance)

    def reported(self, name: str) -> Marginal:
        """Of one of the model's ``reported`` quantities."""
        if isinstance(quantity := self.model.reported[name], Derived):
            return self._derived(quantity)
        return self.hyperparameter(self.model.axis_of[name])

    def reported_mean(self, name: str) -> float:
        means = self.hyperparameter_means
        return means[name] if name in means else self.reported(name).mean()

    def hyperparameter(self, k: int) -> Marginal:
        rule = self.rule.leading(k + 1)[0]
        if type(rule) is Scatter and not self.integral.has_evidence:
            # Such a rule has enough points to show the shape of each side.
            internal = ranked_mixture(rule.weights, rule.points[:, k])
        else:
            internal = smoother_for(rule).marginal(rule.points[:, k], np.zeros(len(rule.weights)))
        return Transformed(internal, self.model.hyperparameters[k], self.hyperparameter_moments(k))
