"""Impacts: derivatives of the reduced-form prediction in each covariate.

With B = (I - rho W)^-1 W, the derivative of the field is beta I + (rho beta + gamma) B.
Its diagonal gives the direct impacts and its row sums the total ones, each times the
slope of the response at that region. A varying slope acts outside the multiplier, so it
adds to the direct and the total impact of its own region.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._inference.scatter import normal_points
from .._inference.thinning import central_share
from .._linalg.arrays import Array
from .._linalg.log_determinant import LogDeterminant
from .._linalg.multiplier import Multiplier
from .draws import square_root
from .latent_rows import LatentRows, local_slopes
from .marginal import Marginal, mixture_moments
from .posterior import Posterior
from .prediction import AtNode, Predictor, of_fitted
from .smoothing import OVERLAP, Refinement, sample_mixture

KINDS = ("direct", "indirect", "total")


@dataclass(frozen=True)
class _Draws:
    """What impacts are made of at one node. Arrays have a row for each draw of z, or one."""

    node: int
    z: Array
    beta: Array
    spill: Array  # rho beta + gamma
    slopes: Array  # of the response, in each region
    diagonal: Array  # of B
    sums: Array  # of B's rows
    # By covariate: its varying slope, and what that adds by moving with the predictor.
    local: dict[int, tuple[LatentRows, Array | float]]
    noise: Array  # a standard normal for each varying slope


class Impacts:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._model = posterior, posterior.model
        specification = self._model.specification
        term, self._feedback = self._model.row_term, self._model.feedback
        self._multiplier = Multiplier(
            term.jacobian if term else LogDeterminant(self._model.weights)
        )
        start = int(specification.basis.intercept)
        stop = start + self._model.regions.features.covariates.shape[1]
        # Each covariate's beta and gamma, as rows that multiply [z, 1].
        self._beta = posterior.to_raw[start:stop]
        self._gamma = np.zeros_like(self._beta)
        self._gamma[specification.lagged] = posterior.to_raw[stop:]

    @cached_property
    def averages(self) -> list[list[Marginal]]:
        """For each of ``KINDS``, a marginal for each covariate."""
        if not len(self._beta):
            return [[] for _ in KINDS]
        exact = self._model.likelihood.linear and not self._model.varying
        return self._linear_averages() if exact else self._sampled_averages()

    def _rho(self, t: Array) -> Array:
        """The feedback, if there is any, is the first hyperparameter."""
        return self._feedback.usable(t[:, 0]) if self._feedback else np.zeros(len(t))

    def _linear_averages(self) -> list[list[Marginal]]:
        """Given rho an impact is normal. The rule is refined, as 1 / (1 - rho) is steep."""
        smoother, z = self._posterior.coefficient_rule
        rule, lag = smoother.rule, self._feedback is not None
        fine = smoother.refinement(0) if lag else Refinement(rule.weights)
        weights = fine.weights
        rho = self._rho(fine(rule.points[:, 0])[:, None] if lag else rule.points)
        central = weights * central_share(np.round(rho, 12), weights) if lag else weights
        # Far in the tails, the nearest known value spares a factorisation.
        reached = rho[weights > 1e-9 * weights.max()]
        diagonal, total = self._multiplier.averages(np.clip(rho, reached.min(), reached.max()))
        result: list[list[Marginal]] = [[] for _ in KINDS]
        for beta, gamma in zip(self._beta, self._gamma, strict=True):
            if not lag:
                for marginals, (own, spill) in zip(
                    result, _shares(diagonal[0], total[0]), strict=True
                ):
                    marginals.append(self._posterior.linear(own * beta + spill * gamma))
                continue
            mean_beta, var_beta = map(fine, z.along(beta))
            mean_gamma, var_gamma = map(fine, z.along(gamma))
            cross = fine(z.along(beta, gamma)[1])
            for marginals, (own, spill) in zip(result, _shares(diagonal, total), strict=True):
                a = own + rho * spill
                means = a * mean_beta + spill * mean_gamma
                variances = np.maximum(
                    a**2 * var_beta + 2 * a * spill * cross + spill**2 * var_gamma, 0.0
                )
                marginals.append(fine.marginal(means, variances, central))
        return result

    def _slopes(self, at: AtNode, draws: Array) -> Array:
        parts = np.array_split(draws, min(len(draws), 1 + len(draws) * len(at.mean) // 100_000))
        return np.concatenate(
            [at.likelihood.response_slope(z @ at.latent.loading.T, at.given_z) for z in parts]
        )

    def _covarying(self, at: AtNode, local: LatentRows) -> Array:
        """E[h' b] - E[h'] E[b] = Cov(eta, b) E[h''], for a slope b and the response's mean h."""
        # The unseen part of b is in eta too, times the covariate; it is left out here.
        first, second = (replace(part, fresh=()) for part in (at.latent, local))
        covariance = ((first + second).variance() - first.variance() - second.variance()) / 2
        step = 1e-4 * self._model.specification.spread
        below, above = (
            at.likelihood.response_slope(at.mean + h, at.variance) for h in (-step, step)
        )
        return covariance * (above - below) / (2 * step)

    def _at_nodes(self) -> Iterator[_Draws]:
        """With quasi-random draws of z; with just its mean, where that gives the same."""
        posterior, model = self._posterior, self._model
        z, rho = posterior.whole_normals, self._rho(posterior.nodes.points)
        per_region = lru_cache(maxsize=1)(self._multiplier.per_region)
        width, linear = model.n_coefficients, model.likelihood.linear
        sequence = qmc.Sobol(max(width + len(model.varying), 1), seed=0)
        count = (
            2**10
            if linear
            else int(2 ** np.clip(np.round(np.log2(1e7 / model.n / len(rho))), 6, 11))
        )
        steps: Iterable[tuple[int, AtNode | None]] = ((node, None) for node in np.argsort(rho))
        if not linear:
            predictor = Predictor(posterior, of_fitted(model, np.arange(model.n)), "reduced_form")
            steps = ((at.node, at) for at in predictor)
        for node, at in steps:
            noise = normal_points(sequence, count) if at or model.varying else np.zeros((1, width))
            draws = z.mean[node] + noise[:, :width] @ square_root(z.covariance[node]).T
            local = {}
            if model.varying:
                source = posterior.engine.conditional(posterior.nodes.points[node])
                for k, own in local_slopes(source, model.whole_map).items():
                    local[k] = own, self._covarying(at, own) if at and own.shared else 0.0
            beta = draws @ self._beta.T
            diagonal, sums = per_region(rho[node])
            yield _Draws(
                node=node,
                z=draws,
                beta=beta,
                spill=rho[node] * beta + draws @ self._gamma.T,
                slopes=self._slopes(at, draws) if at else np.ones((1, model.n)),
                diagonal=diagonal,
                sums=sums,
                local=local,
                noise=noise[:, width:],
            )

    def _local_averages(self, at: _Draws) -> Array:
        """What the varying slopes add to the direct and total impacts, for each draw."""
        result, shares = np.zeros_like(at.beta), at.slopes / len(at.sums)
        typical = shares.mean(axis=0)[:, None]
        for (k, (local, covarying)), noise in zip(at.local.items(), at.noise.T, strict=False):
            sd = np.sqrt(max((typical * local.covariance_times(typical)).sum(), 0.0))
            result[:, k] = (
                (shares @ local.loading * at.z).sum(axis=1) + sd * noise + np.mean(covarying)
            )
        return result

    def _sampled_averages(self) -> list[list[Marginal]]:
        nodes = self._posterior.nodes
        by_node = {}
        for at in self._at_nodes():
            columns = np.column_stack([np.ones_like(at.sums), at.diagonal, at.sums])
            own, near, far = (at.slopes @ columns / len(at.sums)).T[:, :, None]
            direct = own * at.beta + self._local_averages(at)
            by_node[at.node] = [a * direct + b * at.spill for a, b in _shares(near, far)]
        draws = np.array([by_node[node] for node in range(len(nodes.weights))])
        count = draws.shape[2]
        weights, central = np.repeat(nodes.weights, count), np.repeat(nodes.central, count)
        spread = self._between_nodes(draws)

        def marginal(kind: int, k: int) -> Marginal:
            moments = mixture_moments(central, draws[:, kind, :, k].ravel(), 0.0)
            values = spread[:, kind, :, k].ravel()
            return sample_mixture(weights, values, moments)

        return [[marginal(kind, k) for k in range(len(self._beta))] for kind in range(len(KINDS))]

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
                np.linalg.lstsq(root[:, None] * powers, root * own, rcond=1e-6)[0]
                for root, own in zip(roots.T, median.T, strict=True)
            ]
        )
        change = (moved[:, :, None] ** np.arange(4) - powers[:, None]) @ trend
        return draws + change.reshape(len(t), count, len(KINDS), -1).transpose(0, 2, 1, 3)

    def per_region(self) -> Array:
        """Posterior means, of shape (regions, kinds, covariates)."""
        central = self._posterior.nodes.central
        result = np.zeros((self._model.n, len(KINDS), len(self._beta)))
        for at in self._at_nodes():
            # Without a slope for each draw, only the draws' mean matters.
            parts = [
                p if len(at.slopes) > 1 else p.mean(axis=0)[None] for p in (at.beta, at.spill, at.z)
            ]
            own, spilt, z = (at.slopes.T @ part / len(at.slopes) for part in parts)
            for k, (local, covarying) in at.local.items():
                own[:, k] += (z * local.loading).sum(axis=1) + covarying
            for kind, (a, b) in enumerate(_shares(at.diagonal[:, None], at.sums[:, None])):
                result[:, kind] += central[at.node] * (a * own + b * spilt)
        return result


def _shares(diagonal: Array, total: Array) -> list[tuple[float, Array]]:
    """For each of ``KINDS``, the factors of beta and of rho beta + gamma."""
    return [(1.0, diagonal), (0.0, total - diagonal), (1.0, total)]
