"""The factors of an impact: coefficients, the multiplier, and the slope of the response.

Where the response is not linear, or a slope varies, they are drawn together at each node.
The notation is that of ``impacts.py``.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from .._inference.integration.scatter import normal_points
from .._linalg.arrays import Array
from .._linalg.log_determinant import LogDeterminant
from .._linalg.multiplier import Multiplier
from .._model.hyperparameters import Values
from .._model.likelihoods import Categorical
from .changes import Change
from .draws import square_root
from .latent_rows import LatentRows, local_slopes
from .node_draws import NodeDraws
from .posterior import Posterior
from .prediction import AtNode, Predictor, of_fitted

# Of the mean and the variance of a linear predictor.
OfNormal = Callable[[Array, Array], Array]
# Predictors that are drawn over all the rows and nodes; and at once, since each takes a quadrature.
_DRAWN, _AT_ONCE = 1e7, 100_000


class _Unspawned(np.random.SeedSequence):
    """SciPy scrambles with a child of the seed; stored models' impacts rest on the seed itself."""

    def spawn(self, n_children: int) -> list[Self]:
        return [self] * n_children


class ImpactParts:
    def __init__(self, posterior: Posterior, lasting: bool, label: int | None) -> None:
        self._posterior, self._model = posterior, posterior.model
        self._lasting, self._label = lasting, label
        term, self._feedback = self._model.row_term, self._model.feedback
        self.multiplier = Multiplier(term.jacobian if term else LogDeterminant(self._model.weights))
        # Each covariate's beta and gamma, as rows that multiply [z, 1].
        self.beta, self.gamma = self._model.slope_rows, self._model.lag_rows

    def rho(self, t: Array) -> Array:
        """The feedback, if there is any, is the first hyperparameter."""
        return self._feedback.usable(t[:, 0]) if self._feedback else np.zeros(len(t))

    def long_run(self, values: Values) -> tuple[Array, Array]:
        assert self._model.row_term is not None
        return self._model.row_term.long_run(values)

    def _response_slope(self, at: AtNode, mean: Array, variance: Array) -> Array:
        if self._label is None:
            return at.likelihood.response_slope(mean, variance)
        assert isinstance(at.likelihood, Categorical)
        return at.likelihood.probability_slope(self._label, mean, variance)

    def _drawn(
        self, function: OfNormal, at: AtNode, draws: Array, moved: Array, added: Any = 0.0
    ) -> Array:
        """``moved`` is the predictor's loading on the directions that the draws add to z."""
        loading = np.hstack([at.latent.loading, moved])
        drifts = self._posterior.node_drifts.shape[2]
        variance = np.maximum(at.given_z - (moved[:, drifts:] ** 2).sum(axis=1), 1e-300)
        added = np.broadcast_to(added, (len(draws), len(at.mean)))
        count = min(len(draws), 1 + len(draws) * len(at.mean) // _AT_ONCE)
        parts = zip(np.array_split(draws, count), np.array_split(added, count), strict=True)
        return np.concatenate([function(z @ loading.T + shift, variance) for z, shift in parts])

    def _response(
        self, at: AtNode, draws: Array, moved: Array, added: Array, change: Change, shift: Array
    ) -> Array:
        """A ``Response``, once it is given its first three arguments."""
        likelihood = at.likelihood
        if likelihood.side_slopes(at.mean, at.variance):
            features = self._model.data.features
            covariates = features.covariates.copy()
            covariates[:, change.covariates] += shift
            values = self._posterior.values_at(at.node)
            likelihood = likelihood.on(values, replace(features, covariates=covariates))
        if self._label is None:
            return self._drawn(likelihood.response_mean, at, draws, moved, added)
        assert isinstance(likelihood, Categorical)
        return self._drawn(partial(likelihood.probability, self._label), at, draws, moved, added)

    def _bend(self, at: AtNode) -> Array:
        """E[h''] in each region, where h is the response's mean."""
        step = 1e-4 * self._model.specification.spread
        below, above = (self._response_slope(at, at.mean + h, at.variance) for h in (-step, step))
        return (above - below) / (2 * step)

    def _covarying(self, at: AtNode, local: LatentRows, drawn: Array) -> Array:
        """E[h' b] - E[h'] E[b] = Cov(eta, b) E[h''], for a slope b. Draws carry ``drawn`` of it."""
        # The unseen part of b is in eta too, times the covariate; it is left out here.
        first, second = (replace(part, unseen=()) for part in (at.latent, local))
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
        for k, varying in enumerate(local, columns.shape[1]):
            gradients[:, k] = sum(rows.T @ slope for _, rows in varying.shared)
        if at:
            typical = (varying.loading @ posterior.node_normals.mean[node] for varying in local)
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

    def at_nodes(self, counts: Array | None = None, drawn: bool = False) -> Iterator[NodeDraws]:
        """Each node's quasi-random draws of z, or only its mean if impacts are linear in z.

        ``drawn`` asks for draws even then. ``counts`` sets the number of draws at each node, and
        gives them a ``response``.
        """
        posterior, model = self._posterior, self._model
        z, rho = posterior.node_normals, self.rho(posterior.nodes.points)
        growth = np.ones(len(rho))
        if self._lasting:
            rho, growth = self.long_run(posterior.node_values)
        per_region = lru_cache(maxsize=1)(self.multiplier.per_region)
        width, linear = model.n_coefficients, model.likelihood.linear and counts is None
        drifts = posterior.node_drifts.shape[2]
        # Beside a field, the slopes average over plain effects as they do over the field.
        has_field = model.row_term is not None and not model.row_term.is_noise
        follows = bool(model.varying or (model.effects and not has_field))
        dimension = max(width + drifts + follows * (3 + len(model.varying)), 1)
        sequence = qmc.Sobol(dimension, rng=np.random.default_rng(_Unspawned(0)))
        affordable = np.clip(np.round(np.log2(_DRAWN / model.n / len(rho))), 6, 11)
        count = 2 ** (10 if linear else int(affordable))  # Sobol's points come in powers of 2
        steps: Iterable[tuple[int, AtNode | None]] = ((node, None) for node in np.argsort(rho))
        if not linear:
            request = of_fitted(model, np.arange(model.n))
            predictor = Predictor(posterior, request, "reduced_form", of="mean")
            steps = ((at.node, at) for at in predictor)
        for node, at in steps:
            if counts is None:
                is_drawn = at or follows or drawn
                noise = normal_points(sequence, count) if is_drawn else np.zeros((1, sequence.d))
            elif not len(noise := _mirrored(sequence.d, counts[node], node)):
                continue
            draws = z.mean[node] + noise[:, :width] @ square_root(z.covariance[node]).T
            draws += noise[:, width : width + drifts] @ posterior.node_drifts[node].T
            beta, (diagonal, sums) = growth[node] * draws @ self.beta.T, per_region(rho[node])
            spill = rho[node] * beta + growth[node] * draws @ self.gamma.T
            varying, directions = {}, np.zeros((0, 0))
            if follows:
                source = posterior.engine.conditional(posterior.nodes.points[node])
                varying = local_slopes(source, model.whole_map)
                columns = np.column_stack([np.ones_like(sums), diagonal, sums])
                directions = self._directions(node, at, list(varying.values()), columns)
            draws = np.hstack([draws, noise[:, width : width + drifts + directions.shape[1]]])
            slopes, local, beside, response = np.ones((1, model.n)), {}, {}, None
            if at:
                eta = self._moved(at.latent, node, directions)
                slopes = self._drawn(partial(self._response_slope, at), at, draws, eta)
                response = partial(self._response, at, draws, eta)
            for k, slope in varying.items():
                moved = self._moved(slope, node, directions)
                local[k] = np.hstack([slope.loading, moved])
                if at and slope.shared:
                    beside[k] = self._covarying(at, slope, (eta * moved)[:, drifts:].sum(axis=1))
            yield NodeDraws(
                node=node,
                z=draws,
                beta=beta,
                spill=spill,
                slopes=slopes,
                diagonal=diagonal,
                sums=sums,
                spread=partial(self.multiplier.times, rho[node]),
                local=local,
                beside=beside,
                sides=at.likelihood.side_slopes(at.mean, at.variance) if at else {},
                response=response,
            )
        self.multiplier.forget()


def _mirrored(dimension: int, count: int, seed: int) -> Array:
    half = np.random.default_rng(seed).standard_normal(((count + 1) // 2, dimension))
    return np.vstack([half, -half])[:count]
