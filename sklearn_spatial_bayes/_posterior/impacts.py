"""Impacts: derivatives of the reduced-form prediction in each covariate.

With B = (I - rho W)^-1 W, the derivative of the field is beta I + (rho beta + gamma) B.
Its diagonal gives the direct impacts and its row sums the total ones, each times the
slope of the response at that region. A varying slope acts outside the multiplier, so it
adds to the direct and the total impact of its own region. In the long run of a dynamic
model, rho is (rho + eta) / (1 - tau), and beta and gamma are divided by 1 - tau. The impact
of a level is a finite change from the first level: in one region at a time, or in all at once.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from .._inference.integration.thinning import central_share
from .._linalg.arrays import Array
from .changes import Change
from .draws import sample
from .impact_parts import ImpactParts
from .marginal import Marginal, mixture_moments
from .posterior import Posterior
from .smoothing import OVERLAP, Refinement, ranked_mixture, sample_mixture

KINDS = ("direct", "indirect", "total")
# Their Monte Carlo error is 0.005 sd in a mean, and under 0.02 in a 2.5% quantile.
_LONG_RUN_DRAWS = 40_000


def shares(diagonal: Array, total: Array) -> list[tuple[float, Array]]:
    """For each kind of impact, the factors of beta and of rho beta + gamma."""
    return [(1.0, diagonal), (0.0, total - diagonal), (1.0, total)]


class Impacts:
    def __init__(
        self, posterior: Posterior, changes: Sequence[Change], lasting: bool, label: int | None
    ) -> None:
        """``lasting`` asks for the long run, and ``label`` for impacts on that label's chance."""
        self._posterior, self._model = posterior, posterior.model
        self._changes, self._lasting = changes, lasting
        self._uniform = not self._model.varying and all(change.is_uniform for change in changes)
        if lasting and not self._uniform:
            raise ValueError(
                "Long-run impacts need slopes that are the same in every row. Drop the effects "
                "with by= and any Regimes, leave out inputs=, or use horizon='short'."
            )
        self._feedback, self._parts = self._model.feedback, ImpactParts(posterior, lasting, label)

    @cached_property
    def averages(self) -> list[list[Marginal]]:
        """For each of ``KINDS``, a marginal for each change."""
        if not self._changes:
            return [[] for _ in KINDS]
        if self._lasting:
            return self._lasting_averages()
        is_linear = self._model.likelihood.linear and self._uniform
        return self._linear_averages() if is_linear else self._sampled_averages()

    @property
    def _rows(self) -> list[Array]:
        """Of uniform changes: their beta and their gamma, as rows that multiply [z, 1]."""
        both = self._parts.beta, self._parts.gamma
        return [np.vstack([change.along(rows) for change in self._changes]) for rows in both]

    def _lasting_averages(self) -> list[list[Marginal]]:
        """From joint draws, since they are steep in three hyperparameters."""
        z, values = sample(self._posterior, _LONG_RUN_DRAWS, np.random.default_rng(0))
        rho, growth = (part[:, None] for part in self._parts.long_run(values))
        beta, gamma = (growth * (z @ rows.T) for rows in self._rows)
        spill, weights = rho * beta + gamma, np.full(len(z), 1 / len(z))
        diagonal, total = self._parts.multiplier.averages(rho[:, 0])
        return [
            [ranked_mixture(weights, draws) for draws in (a * beta + b[:, None] * spill).T]
            for a, b in shares(diagonal, total)
        ]

    def _linear_averages(self) -> list[list[Marginal]]:
        """Given rho an impact is normal. The rule is refined, as 1 / (1 - rho) is steep."""
        smoother, z = self._posterior.coefficient_rule
        rule, lag = smoother.rule, self._feedback is not None
        fine = smoother.refinement(0) if lag else Refinement(rule.weights)
        weights = fine.weights
        rho = self._parts.rho(fine(rule.points[:, 0])[:, None] if lag else rule.points)
        central = weights * central_share(np.round(rho, 12), weights) if lag else weights
        # Far in the tails, the nearest known value spares a factorisation.
        reached = rho[weights > 1e-9 * weights.max()]
        diagonal, total = self._parts.multiplier.averages(
            np.clip(rho, reached.min(), reached.max())
        )
        result: list[list[Marginal]] = [[] for _ in KINDS]
        for beta, gamma in zip(*self._rows, strict=True):
            if not lag:
                factors = shares(diagonal[0], total[0])
                for marginals, (of_beta, spill) in zip(result, factors, strict=True):
                    marginals.append(self._posterior.linear(of_beta * beta + spill * gamma))
                continue
            mean_beta, var_beta = map(fine, z.along(beta))
            mean_gamma, var_gamma = map(fine, z.along(gamma))
            cross = fine(z.along(beta, gamma)[1])
            for marginals, (of_beta, spill) in zip(result, shares(diagonal, total), strict=True):
                a = of_beta + rho * spill
                means = a * mean_beta + spill * mean_gamma
                variances = np.maximum(
                    a**2 * var_beta + 2 * a * spill * cross + spill**2 * var_gamma, 0.0
                )
                marginals.append(fine.marginal(means, variances, central))
        return result

    def _sampled_averages(self) -> list[list[Marginal]]:
        nodes = self._posterior.nodes
        by_node = {
            at.node: np.stack([at.averages(change) for change in self._changes], axis=-1)
            for at in self._parts.at_nodes(drawn=True)
        }
        draws = np.array([by_node[node] for node in range(len(nodes.weights))])
        count = draws.shape[2]
        weights, central = np.repeat(nodes.weights, count), np.repeat(nodes.central, count)
        spread = self._between_nodes(draws)

        def marginal(kind: int, k: int) -> Marginal:
            moments = mixture_moments(central, draws[:, kind, :, k].ravel(), 0.0)
            values = spread[:, kind, :, k].ravel()
            return sample_mixture(weights, values, moments)

        return [
            [marginal(kind, k) for k in range(len(self._changes))] for kind in range(len(KINDS))
        ]

    def _between_nodes(self, draws: Array) -> Array:
        """Spread each node's draws over the values of rho around it, along their trend."""
        nodes = self._posterior.nodes
        if self._feedback is None:
            return draws
        centre, variance = mixture_moments(nodes.weights, nodes.points[:, 0], 0.0)
        t, count = (nodes.points[:, 0] - centre) / np.sqrt(variance), draws.shape[2]
        noise = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
        moved = np.sqrt(1 - OVERLAP**2) * t[:, None] + OVERLAP * noise
        # A node whose draws have exploded counts for little in the trend.
        low, median, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=2).reshape(3, len(t), -1)
        roots = np.sqrt(nodes.central)[:, None] / np.maximum(high - low, 1e-150)
        powers = t[:, None] ** np.arange(4)
        trend = np.column_stack(
            [
                np.linalg.lstsq(root[:, None] * powers, root * centre, rcond=1e-6)[0]
                for root, centre in zip(roots.T, median.T, strict=True)
            ]
        )
        change = (moved[:, :, None] ** np.arange(4) - powers[:, None]) @ trend
        return draws + change.reshape(len(t), count, len(KINDS), -1).transpose(0, 2, 1, 3)

    def per_region(self) -> Array:
        """Posterior means, of shape (regions, kinds, changes)."""
        total = np.zeros((self._model.n, len(KINDS), len(self._changes)))
        for at in self._parts.at_nodes():
            for k, change in enumerate(self._changes):
                total[:, :, k] += self._posterior.nodes.central[at.node] * at.per_region(change).T
        return total
