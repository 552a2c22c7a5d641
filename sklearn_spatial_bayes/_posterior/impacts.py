"""Impacts: derivatives of the reduced-form prediction in each covariate.

With B = (I - rho W)^-1 W, the derivative of the field is beta I + (rho beta + gamma) B.
Its diagonal gives the direct impacts and its row sums the total ones, each times the
slope of the response at that region. A varying slope acts outside the multiplier, so it
adds to the direct and the total impact of its own region. In the long run of a dynamic
model, rho is (rho + eta) / (1 - tau), and beta and gamma are divided by 1 - tau.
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
from .._model.hyperparameters import Values
from .._model.likelihoods import Categorical
from .draws import sample, square_root
from .latent_rows import LatentRows, local_slopes
from .marginal import Marginal, mixture_moments
from .posterior import Posterior
from .prediction import AtNode, Predictor, of_fitted
from .smoothing import OVERLAP, Refinement, ranked_mixture, sample_mixture

KINDS = ("direct", "indirect", "total")
# Their Monte Carlo error is 0.005 sd in a mean, and under 0.02 in a 2.5% quantile.
_LONG_RUN_DRAWS = 40_000


@dataclass(frozen=True)
class _Draws:
    """What impacts are made of at one node. Arrays have a row for each draw of z, or one."""

    node: int
    z: Array  # [z, 1], then the normals of ``Impacts._directions``
    beta: Array
    spill: Array  # rho beta + gamma
    slopes: Array  # of the response, in each region
    diagonal: Array  # of B
    sums: Array  # of B's rows
    # By covariate: its varying slope's loading on z, and what it adds by moving with the predictor.
    local: dict[int, tuple[Array, Array | float]]


class Impacts:
    def __init__(
        self, posterior: Posterior, lasting: bool = False, label: int | None = None
    ) -> None:
        """``lasting``: in the long run of a dynamic model. ``label``: on that one's probability."""
        self._posterior, self._model = posterior, posterior.model
        self._lasting, self._label = lasting, label
        if lasting and self._model.varying:
            raise ValueError(
                "Long-run impacts need slopes that are the same in every row. Drop the effects "
                "with by=, or use horizon='short'."
            )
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
        if self._lasting:
            return self._lasting_averages()
        exact = self._model.likelihood.linear and not self._model.varying
        return self._linear_averages() if exact else self._sampled_averages()

    def _rho(self, t: Array) -> Array:
        """The feedback, if there is any, is the first hyperparameter."""
        return self._feedback.usable(t[:, 0]) if self._feedback else np.zeros(len(t))

    def _long_run(self, values: Values) -> tuple[Array, Array]:
        assert self._model.row_term is not None
        return self._model.row_term.long_run(values)

    def _lasting_averages(self) -> list[list[Marginal]]:
        """From joint draws, since they are steep in three hyperparameters."""
        z, values = sample(self._posterior, _LONG_RUN_DRAWS, np.random.default_rng(0))
        rho, growth = (part[:, None] for part in self._long_run(values))
        beta = growth * (z @ self._beta.T)
        spill, weights = rho * beta + growth * (z @ self._gamma.T), np.full(len(z), 1 / len(z))
        diagonal, total = self._multiplier.averages(rho[:, 0])
        return [
            [ranked_mixture(weights, own) for own in (a * beta + b[:, None] * spill).T]
            for a, b in _shares(diagonal, total)
        ]

    def _response_slope(self, at: AtNode, mean: Array, variance: Array) -> Array:
        if self._label is None:
            return at.likelihood.response_slope(mean, variance)
        assert isinstance(at.likelihood, Categorical)
        return at.likelihood.probability_slope(self._label, mean, variance)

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

    def _slopes(self, at: AtNode, draws: Array, moved: Array) -> Array:
        """``moved`` is the predictor's loading on the directions that the draws add to z."""
        loading = np.hstack([at.latent.loading, moved])
        drifts = self._posterior.node_drifts.shape[2]
        variance = np.maximum(at.given_z - (moved[:, drifts:] ** 2).sum(axis=1), 1e-300)
        parts = np.array_split(draws, min(len(draws), 1 + len(draws) * len(at.mean) // 100_000))
        return np.concatenate([self._response_slope(at, z @ loading.T, variance) for z in parts])

    def _bend(self, at: AtNode) -> Array:
        """E[h''] in each region, where h is the response's mean."""
        step = 1e-4 * self._model.specification.spread
        below, above = (self._response_slope(at, at.mean + h, at.variance) for h in (-step, step))
        return (above - below) / (2 * step)

    def _covarying(self, at: AtNode, local: LatentRows, drawn: Array) -> Array:
        """E[h' b] - E[h'] E[b] = Cov(eta, b) E[h''], for a slope b. Draws carry ``drawn`` of it."""
        # The unseen part of b is in eta too, times the covariate; it is left out here.
        first, second = (replace(part, fresh=()) for part in (at.latent, local))
        covariance = ((first + second).variance() - first.variance() - second.variance()) / 2
        return (covariance - drawn) * self._bend(at)

    def _directions(
        self, node: int, at: AtNode | None, local: list[LatentRows], columns: Array
    ) -> Array:
        """Whitened moves of the sparse effects: those that an average impact feels first.

        The averages are of the response's slope times ``columns``, and times each varying slope.
        """
        posterior, n = self._posterior, self._model.n
        source = posterior.engine.conditional(posterior.nodes.points[node])
        gradients = np.zeros((source.system.size, columns.shape[1] + len(local)))
        slope = self._response_slope(at, at.mean, at.variance) if at else np.ones(n)
        for k, own in enumerate(local, columns.shape[1]):
            gradients[:, k] = sum(rows.T @ slope for _, rows in own.shared)
        if at:
            typical = (own.loading @ posterior.node_normals.mean[node] for own in local)
            factors = self._bend(at)[:, None] * np.column_stack([columns, *typical])
            gradients += sum(rows.T @ factors for _, rows in at.latent.shared)
        moves = source.covariance_times(gradients)
        # A sum-to-zero constraint can make an average certain, which leaves only rounding.
        signs = np.random.default_rng(0).choice([-1.0, 1.0], gradients.shape)
        usual = (signs * gradients * source.covariance_times(signs * gradients)).sum(axis=0)
        variances = (gradients * moves).sum(axis=0)
        scale = (variances > 1e-9 * usual) / np.sqrt(np.maximum(variances, 1e-300))
        moves, gradients = moves * scale, gradients * scale
        values, vectors = np.linalg.eigh(moves.T @ gradients)
        kept = values > 1e-8
        return moves @ (vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T)

    def _moved(self, latent: LatentRows, node: int, directions: Array) -> Array:
        """The loading of v's part on the nodes' drift, and then on the ``directions``."""
        drift = self._posterior.drift_of(replace(latent, loading=0 * latent.loading), node)
        moved = np.zeros((len(drift), directions.shape[1]))
        for _, rows in latent.shared if moved.size else ():
            moved += rows @ directions
        return np.hstack([drift, moved])

    def _at_nodes(self) -> Iterator[_Draws]:
        """With quasi-random draws of z; with just its mean, where that gives the same."""
        posterior, model = self._posterior, self._model
        z, rho = posterior.node_normals, self._rho(posterior.nodes.points)
        growth = np.ones(len(rho))
        if self._lasting:
            rho, growth = self._long_run(posterior.node_values)
        per_region = lru_cache(maxsize=1)(self._multiplier.per_region)
        width, linear = model.n_coefficients, model.likelihood.linear
        drifts = posterior.node_drifts.shape[2]
        # Beside a field, the slopes average over plain effects as they do over the field.
        has_field = model.row_term is not None and not model.row_term.is_noise
        follows = bool(model.varying or (model.effects and not has_field))
        sequence = qmc.Sobol(max(width + drifts + follows * (3 + len(model.varying)), 1), seed=0)
        count = (
            2**10
            if linear
            else int(2 ** np.clip(np.round(np.log2(1e7 / model.n / len(rho))), 6, 11))
        )
        steps: Iterable[tuple[int, AtNode | None]] = ((node, None) for node in np.argsort(rho))
        if not linear:
            request = of_fitted(model, np.arange(model.n))
            predictor = Predictor(posterior, request, "reduced_form", of="mean")
            steps = ((at.node, at) for at in predictor)
        for node, at in steps:
            noise = normal_points(sequence, count) if at or follows else np.zeros((1, sequence.d))
            draws = z.mean[node] + noise[:, :width] @ square_root(z.covariance[node]).T
            draws += noise[:, width : width + drifts] @ posterior.node_drifts[node].T
            beta, (diagonal, sums) = growth[node] * draws @ self._beta.T, per_region(rho[node])
            spill = rho[node] * beta + growth[node] * draws @ self._gamma.T
            varying, directions = {}, np.zeros((0, 0))
            if follows:
                source = posterior.engine.conditional(posterior.nodes.points[node])
                varying, columns = local_slopes(source, model.whole_map), _columns(diagonal, sums)
                directions = self._directions(node, at, list(varying.values()), columns)
            draws = np.hstack([draws, noise[:, width : width + drifts + directions.shape[1]]])
            slopes, local = np.ones((1, model.n)), {}
            if at:
                slopes = self._slopes(at, draws, eta := self._moved(at.latent, node, directions))
            for k, own in varying.items():
                moved = self._moved(own, node, directions)
                covarying: Array | float = 0.0
                if at and own.shared:
                    covarying = self._covarying(at, own, (eta * moved)[:, drifts:].sum(axis=1))
                local[k] = np.hstack([own.loading, moved]), covarying
            yield _Draws(node, draws, beta, spill, slopes, diagonal, sums, local)

    def _local_averages(self, at: _Draws) -> Array:
        """What the varying slopes add to the direct and total impacts, for each draw."""
        result, shares = np.zeros_like(at.beta), at.slopes / len(at.sums)
        for k, (loading, covarying) in at.local.items():
            result[:, k] = (shares @ loading * at.z).sum(axis=1) + np.mean(covarying)
        return result

    def _sampled_averages(self) -> list[list[Marginal]]:
        nodes = self._posterior.nodes
        by_node = {}
        for at in self._at_nodes():
            averages = at.slopes @ _columns(at.diagonal, at.sums) / len(at.sums)
            own, near, far = averages.T[:, :, None]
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
            for k, (loading, covarying) in at.local.items():
                own[:, k] += (z * loading).sum(axis=1) + covarying
            for kind, (a, b) in enumerate(_shares(at.diagonal[:, None], at.sums[:, None])):
                result[:, kind] += central[at.node] * (a * own + b * spilt)
        return result


def _columns(diagonal: Array, sums: Array) -> Array:
    return np.column_stack([np.ones_like(sums), diagonal, sums])


def _shares(diagonal: Array, total: Array) -> list[tuple[float, Array]]:
    """For each of ``KINDS``, the factors of beta and of rho beta + gamma."""
    return [(1.0, diagonal), (0.0, total - diagonal), (1.0, total)]
