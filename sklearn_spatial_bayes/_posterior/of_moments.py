"""A posterior that comes from moments. Its model's likelihood serves only to predict."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._inference.evidence.engine import Engine
from .._inference.integration.accuracy import Integral
from .._inference.integration.rule import Draws
from .._inference.integration.thinning import Nodes
from .._inference.plan import LARGE
from .._linalg.arrays import Array
from .posterior import Normals, Posterior

# The nodes are slices of rho: so many on a small map, and on a large one.
_SLICES = 24, 8


class MomentPosterior(Posterior):
    has_likelihood = False

    @cached_property
    def _slices(self) -> Array:
        """A row for each node, with the weights of its points."""
        rule, count = self.rule, _SLICES[self.model.n > LARGE] if self.model.feedback else 1
        order, ranks = np.argsort(rule.points[:, 0]), np.empty(len(rule.weights))
        ranks[order] = np.cumsum(rule.weights[order])
        slice_of = np.searchsorted(ndtr(np.linspace(-3, 3, count + 1)[1:-1]), ranks)
        return (slice_of == np.unique(slice_of)[:, None]) * rule.weights

    @cached_property
    def nodes(self) -> Nodes:
        weights, pairs = self._slices.sum(axis=1), enumerate(self.model.hyperparameters)
        means = [
            p.internal(self._slices @ p.natural(self.rule.points[:, k]) / weights) for k, p in pairs
        ]
        return Nodes(np.column_stack(means), weights, weights)

    @cached_property
    def node_normals(self) -> Normals:
        """Less what moves with rho inside a slice, since a node holds that still."""
        table, feedback = self.integral.coefficients, self.model.feedback
        assert table is not None
        rho = feedback.natural(self.rule.points[:, 0]) if feedback else 0 * self.rule.weights
        means, covariances = [], []
        for weights in self._slices / self.nodes.weights[:, None]:
            z, moved = table.means - weights @ table.means, rho - weights @ rho
            z -= np.outer(moved, weights * moved @ z / max(weights @ moved**2, 1e-300))
            means.append(table.mean(weights))
            covariances.append(np.pad(z.T * weights @ z + table.mean_covariance(weights), (0, 1)))
        return Normals(np.array(means), np.array(covariances))


def posterior_of(engine: Engine, integral: Integral) -> Posterior:
    return (MomentPosterior if isinstance(integral.rule, Draws) else Posterior)(engine, integral)
