"""The fitted posterior: a rule over the hyperparameters, and normal z at each node."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inference.complete import CompleteEngine
from .._inference.integration import Density, Integral, effort_for, integrate
from .._inference.rule import Rule, unique_rows
from .._inference.sparse_engine import SparseEngine
from .._inference.thinning import Nodes, thin
from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.latent import Model, Values
from .marginal import Marginal, PointMass, Transformed, mixture_moments
from .smoothing import Smoother


@dataclass(frozen=True)
class Normals:
    """The posterior of [z, 1] at each of some nodes."""

    mean: Array
    covariance: Array

    def along(self, first: Array, second: Array | None = None) -> tuple[Array, Array]:
        """The mean of first @ [z, 1], and its covariance with second @ [z, 1]."""
        return self.mean @ first, self.covariance @ first @ (first if second is None else second)


class Posterior:
    """Everything beyond the rule is computed on first use."""

    def __init__(self, model: Model, n_threads: int = 1) -> None:
        self.model, self.n_threads = model, n_threads
        self.engine = SparseEngine(model, n_threads)
        self.integral: Integral

    @classmethod
    def fitted(
        cls, model: Model, n_threads: int, on_progress: Callable[[int], object] | None
    ) -> "Posterior":
        posterior = cls(model, n_threads)
        posterior.density.on_progress = on_progress
        posterior.integral = integrate(posterior.density, effort_for(model))
        posterior.density.on_progress = None
        if not model.complete:
            posterior.engine.retain(posterior.nodes.points[:, : model.n_costly])
        return posterior

    @cached_property
    def density(self) -> Density:
        if self.model.complete:
            return Density(self.model, CompleteEngine(self.model, self.n_threads))
        return Density(self.model, self.engine)

    @property
    def rule(self) -> Rule:
        return self.integral.rule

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
        return thin(self.model, self.rule)

    @cached_property
    def node_normals(self) -> Normals:
        return self.normals(self.nodes.points)

    @cached_property
    def node_values(self) -> Values:
        return self.model.values(self.nodes.points)

    @property
    def node_scales(self) -> Array:
        """What multiplies the variances of the sparse system, at each node."""
        variance = self.node_values["sigma2"]
        return variance if self.model.scale_free else np.ones_like(variance)

    def node_groups(self) -> Iterator[tuple[Array, Rows]]:
        """Each distinct value of the costly hyperparameters, and the nodes that have it."""
        costly = self.nodes.points[:, : self.model.n_costly]
        first, group = unique_rows(costly)
        return ((costly[row], np.flatnonzero(group == g)) for g, row in enumerate(first))

    @cached_property
    def coefficient_rule(self) -> tuple[Smoother, Normals]:
        """z over the whole rule, or over a smaller one where that would be too large."""
        rule, width = self.rule, self.model.n_coefficients + 1
        most = min(3000, 2e7 / width**2)
        if len(rule.weights) <= most:
            return Smoother(rule), self.normals(rule.points)
        if rule.index is None:
            nodes = self.nodes
            few = Rule(nodes.points, nodes.weights, rule.log_integral, rule.frame, None)
            return Smoother(few), self.node_normals
        n_axes = max(rule.index.shape[1] - 1, len(self.model.correlations), 1)
        leading, node = rule.leading(n_axes)
        share = rule.weights / leading.weights[node]
        centre = self.normals(rule.points[[np.argmax(rule.weights)]]).mean
        mean, second = (
            np.zeros((len(leading.weights), width)),
            np.zeros((len(leading.weights), width, width)),
        )
        for batch in self.density.batches(len(node)):
            z = self.normals(rule.points[batch])
            shift = z.mean - centre
            moment = z.covariance + shift[:, :, None] * shift[:, None]
            starts = np.flatnonzero(np.diff(node[batch], prepend=-1))
            mean[node[batch][starts]] += np.add.reduceat(share[batch, None] * shift, starts)
            second[node[batch][starts]] += np.add.reduceat(
                share[batch, None, None] * moment, starts
            )
        return Smoother(leading), Normals(centre + mean, second - mean[:, :, None] * mean[:, None])

    @cached_property
    def mean(self) -> Array:
        """Of [z, 1]."""
        smoother, z = self.coefficient_rule
        return np.append(smoother.rule.weights @ z.mean[:, :-1], 1.0)

    @cached_property
    def to_raw(self) -> Array:
        """The user's coefficients = to_raw @ [z, 1]."""
        return self.model.padded(self.model.specification.basis.to_raw)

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
        return smoother.marginal(*z.along(row))

    def hyperparameter_moments(self, k: int) -> tuple[float, float]:
        values = self.model.hyperparameters[k].natural(self.rule.points[:, k])
        return mixture_moments(self.rule.weights, values, 0.0)

    def hyperparameter(self, k: int) -> Marginal:
        rule = self.rule if self.rule.index is None else self.rule.leading(k + 1)[0]
        internal = Smoother(rule).marginal(rule.points[:, k], np.zeros(len(rule.weights)))
        return Transformed(internal, self.model.hyperparameters[k], self.hyperparameter_moments(k))
