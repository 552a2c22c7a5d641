"""Joint draws of predictions."""

from collections.abc import Sequence

import numpy as np

from .._linalg.arrays import Array
from .draws import square_root
from .posterior import Posterior
from .prediction import AtNode, Predictor, Request


def _latent_draws(at: AtNode, z: Array, seed: int, generator: np.random.Generator) -> Array:
    """Columns of the linear predictor, less its noise.

    ``seed`` is the same for all the requests of a call, so that they see one field.
    """
    latent, count = at.latent, z.shape[1]

    def normal(rows: int) -> Array:
        return generator.standard_normal((rows, count))

    unit = np.sqrt(latent.apart)[:, None] * normal(len(at.mean))
    for source, rows in latent.shared:
        common = np.random.default_rng([seed, int(source.system.model.observed.any())])
        unit += rows @ source.deviations(count, common)
    unit = sum((part.spread(normal) for part in latent.fresh), unit)
    drift = at.drift @ np.random.default_rng([seed, 2]).standard_normal((at.drift.shape[1], count))
    total = latent.loading @ z + np.sqrt(at.scale) * unit + drift
    return sum((part.spread(normal) for part in at.fresh), total)


def simulate(
    posterior: Posterior,
    requests: Sequence[Request],
    kind: str,
    of: str,
    shape: tuple[int, int],
    generator: np.random.Generator,
) -> Array:
    """A row for each draw, and a column for each row of the table: NaN if no request has it."""
    predictors = [Predictor(posterior, request, kind, of=of) for request in requests]
    if fitted := sum(len(predictor.left_out) for predictor in predictors):
        raise ValueError(
            f"{fitted} row(s) of X were fitted with their response. Each is predicted without "
            "its own, so together they have no joint distribution. Pass only rows with an "
            "unknown response, or use kind='smoothed', which uses every response."
        )
    if of == "mean" and any(predictor.on_copy for predictor in predictors):
        raise ValueError(
            "This model's effects pass through its multiplier, so reduced-form means have no "
            "joint draws. Use predict_interval(of='mean'), or draw with of='response'."
        )
    weights, z = posterior.nodes.weights, posterior.node_normals
    node_of = generator.choice(len(weights), shape[0], p=weights)
    draws = np.full(shape, np.nan)
    # Bounds the latent values that are drawn at once.
    most = max(1, 10_000_000 // (posterior.engine.system.size + posterior.model.n))
    for parts in zip(*predictors, strict=True):
        node = parts[0].node
        chosen = np.flatnonzero(node_of == node)
        for start in range(0, len(chosen), most):
            own, seed = chosen[start : start + most], int(generator.integers(2**62))
            noise = generator.standard_normal((posterior.model.n_coefficients, len(own)))
            coefficients = z.mean[node][:, None] + square_root(z.covariance[node]) @ noise
            for request, at in zip(requests, parts, strict=True):
                eta, rest = (
                    _latent_draws(at, coefficients, seed, generator).T,
                    at.scale * at.latent.noise,
                )
                if of == "mean":
                    values = at.likelihood.response_mean(eta, rest + 1e-300)
                else:
                    eta += np.sqrt(rest) * generator.standard_normal(eta.shape)
                    values = at.likelihood.draw(eta, generator)
                draws[np.ix_(own, request.positions)] = values
    return draws
