"""Predictions conditioned on known totals.

At each node the linear predictors move along their covariance with the totals, as far
as makes the totals hold. For a Gaussian response that is exact conditioning; for the
others it keeps every prediction inside the range of the response. The nodes are then
reweighted by how likely each made the totals.
"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .._inference.integration.rule import normalised
from .._linalg.arrays import Array, row_forms
from .._linalg.patterns import Sparse, selector
from .._model.description import Rows
from .._model.likelihoods import Likelihood
from .posterior import Posterior
from .prediction import AtNode, Predictor, Request, features_of

# As shares of a total: Newton's method stops at the first miss, and has failed above the second.
_ROUNDING, _REACHED = 1e-14, 1e-10


def _covariance_times(posterior: Posterior, at: AtNode, columns: Array) -> Array:
    """The covariance of one request's linear predictors, times some columns."""
    covariance = posterior.node_normals.covariance[at.node]
    # Rows that left their own response out have no joint distribution with the others.
    joint, drift = (
        part * (at.log_predictive == 0)[:, None] for part in (at.latent.loading, at.drift)
    )
    counted = at.given_z + row_forms(joint, covariance) + (drift**2).sum(axis=1)
    return (
        at.scale * at.latent.covariance_times(columns)
        + sum(part.covariance_times(columns) for part in at.unseen)
        + joint @ (covariance @ (joint.T @ columns))
        + drift @ (drift.T @ columns)
        + np.maximum(at.variance - counted, 0.0)[:, None] * columns
    )


def _moved(
    likelihood: Likelihood,
    mean: Array,
    variance: Array,
    directions: Array,
    sums: Sparse,
    totals: Array,
) -> Array | None:
    """Newton's method with step halving; None if the totals cannot be reached."""

    def miss(centre: Array) -> Array:
        return totals - sums @ likelihood.response_mean(centre, variance)

    size = np.abs(totals) + sums @ np.abs(likelihood.response_mean(mean, variance)) + 1e-300
    for _ in range(100):
        error = miss(mean)
        if np.abs(error / size).max() < _ROUNDING:
            break
        jacobian = sums @ (likelihood.response_slope(mean, variance)[:, None] * directions)
        step = directions @ np.linalg.lstsq(jacobian, error, rcond=None)[0]
        for _ in range(40):
            if np.linalg.norm(miss(mean + step) / size) < np.linalg.norm(error / size):
                break
            step /= 2
        else:
            break
        mean = mean + step
    is_reached = np.abs(miss(mean) / size).max() < _REACHED
    return likelihood.response_mean(mean, variance) if is_reached else None


def benchmarked(
    posterior: Posterior, requests: Sequence[Request], groups: Rows, totals: Array
) -> tuple[Array, float]:
    """The predictions, and the log density of the totals. Group -1 has no total."""
    central, features = posterior.nodes.central, features_of(requests, len(groups))
    sums = Sparse(selector(groups, len(totals)).T)
    members = sums.T.toarray()
    predictions, log_weights = [], []
    for parts in zip(*(Predictor(posterior, r, "conditional") for r in requests), strict=True):
        if central[parts[0].node] == 0:
            continue
        likelihood = parts[0].likelihood.on(parts[0].likelihood.values, features)
        mean, variance = np.empty((2, len(groups)))
        for request, at in zip(requests, parts, strict=True):
            mean[request.positions], variance[request.positions] = at.mean, at.variance
        # y is taken as its regression on eta, plus noise of its own.
        slope = np.maximum(likelihood.response_slope(mean, variance), 1e-12)
        noise = np.maximum(likelihood.response_variance(mean, variance) - slope**2 * variance, 0.0)
        directions = members * (noise / slope)[:, None]
        for request, at in zip(requests, parts, strict=True):
            rows = request.positions
            directions[rows] += _covariance_times(posterior, at, members[rows] * slope[rows, None])
        prediction = _moved(likelihood, mean, variance, directions, sums, totals)
        if prediction is None:
            raise ValueError(
                "The totals cannot be reached: at least one lies outside what the responses "
                "of its group can add up to. Check that they are sums, in the units of y."
            )
        factor = linalg.cholesky(sums @ (slope[:, None] * directions), lower=True)
        surprise = linalg.solve_triangular(
            factor, totals - sums @ likelihood.response_mean(mean, variance), lower=True
        )
        log_weights.append(
            np.log(central[parts[0].node])
            - 0.5 * surprise @ surprise
            - np.log(factor.diagonal()).sum()
        )
        predictions.append(prediction)
    weights, log_density = normalised(np.array(log_weights))
    return weights @ np.array(predictions), log_density
