"""Impacts: derivatives of the reduced-form prediction in each covariate.

With B = (I - rho W)^-1 W, the derivative of the field is beta I + (rho beta + gamma) B.
Its diagonal gives the direct impacts and its row sums the total ones, each times the
slope of the response at that region.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .._inference.scatter import normal_points
from .._inference.thinning import central_share
from .._linalg.arrays import Array
from .._linalg.multiplier import Multiplier
from .._model.likelihoods import Gaussian
from .draws import square_root
from .marginal import Marginal, mixture_moments
from .posterior import Posterior
from .prediction import Predictor, of_fitted
from .smoothing import OVERLAP, kernel_mixture, mixture, sample_mixture

KINDS = ("direct", "indirect", "total")


class Impacts:
    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._model = posterior, posterior.model
        specification = self._model.specification
        self._multiplier = Multiplier(self._model.log_determinant)
        self._linear = type(self._model.likelihood) is Gaussian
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
        return self._linear_averages() if self._linear else self._sampled_averages()

    def _linear_averages(self) -> list[list[Marginal]]:
        """Given rho an impact is normal. The rule is refined, as 1 / (1 - rho) is steep."""
        smoother, z = self._posterior.coefficient_rule
        rule, lag = smoother.rule, self._model.specification.lag
        refine = smoother.refinement(0) if lag and rule.index is not None else None
        fine: Callable[[Array], Array] = refine if refine else np.asarray
        weights = refine.weights if refine else rule.weights
        rho = self._model.values(fine(rule.points[:, 0])[:, None])["rho"]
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
                if refine is None:
                    marginals.append(kernel_mixture(weights, means, variances, central))
                    continue
                moments = mixture_moments(central, means, variances)
                least = (OVERLAP * refine.spacing(means)) ** 2
                marginals.append(mixture(weights, means, np.maximum(variances, least), moments))
        return result

    def _at_nodes(self) -> Iterator[tuple[int, Array, Array, Array, Array, Array]]:
        """A node; rows of beta and of rho beta + gamma; the slopes; B's diagonal and sums.

        For a Gaussian response there is one row, the mean. Otherwise there is one for
        each quasi-random draw of z, and the slopes have a row of regions for each.
        """
        posterior, model = self._posterior, self._model
        z, rho = posterior.node_normals, posterior.node_values["rho"]
        per_region = lru_cache(maxsize=1)(self._multiplier.per_region)
        if self._linear:
            for node in np.argsort(rho):
                beta, gamma = z.mean[[node]] @ self._beta.T, z.mean[[node]] @ self._gamma.T
                yield (
                    node,
                    beta,
                    rho[node] * beta + gamma,
                    np.ones((1, model.n)),
                    *per_region(rho[node]),
                )
            return
        sequence = qmc.Sobol(max(model.n_coefficients, 1), seed=0)
        count = int(2 ** np.clip(np.round(np.log2(1e7 / model.n / len(rho))), 6, 11))
        offset = model.regions.features.offset
        for at in Predictor(posterior, of_fitted(model, np.arange(model.n)), "reduced_form"):
            noise = normal_points(sequence, count)[:, : model.n_coefficients]
            draws = z.mean[at.node] + noise @ square_root(z.covariance[at.node]).T
            slopes = np.concatenate(
                [
                    model.likelihood.response_slope(part @ at.latent.loading.T + offset, at.given_z)
                    for part in np.array_split(draws, min(count, 1 + count * model.n // 100_000))
                ]
            )
            beta, gamma = draws @ self._beta.T, draws @ self._gamma.T
            yield at.node, beta, rho[at.node] * beta + gamma, slopes, *per_region(rho[at.node])

    def _sampled_averages(self) -> list[list[Marginal]]:
        nodes = self._posterior.nodes
        by_node = {}
        for node, beta, spill, slopes, diagonal, sums in self._at_nodes():
            own, near, far = (
                slopes @ np.column_stack([np.ones_like(sums), diagonal, sums]) / len(sums)
            ).T[:, :, None]
            by_node[node] = [a * own * beta + b * spill for a, b in _shares(near, far)]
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
        if not self._model.specification.lag:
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
        for node, beta, spill, slopes, diagonal, sums in self._at_nodes():
            own, spilt = (central[node] / len(beta) * slopes.T @ part for part in (beta, spill))
            for kind, (a, b) in enumerate(_shares(diagonal[:, None], sums[:, None])):
                result[:, kind] += a * own + b * spilt
        return result


def _shares(diagonal: Array, total: Array) -> list[tuple[float, Array]]:
    """For each of ``KINDS``, the factors of beta and of rho beta + gamma."""
    return [(1.0, diagonal), (0.0, total - diagonal), (1.0, total)]
