"""Joint draws of predictions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._model.description import Rows
from .._model.terms import Unseen
from .draws import draws_at
from .posterior import Posterior
from .prediction import AtNode, Predictor, Request

# Bounds the values that are drawn at once.
_AT_ONCE = 10_000_000


def latent_draws(at: AtNode, z: Array, seed: int, generator: np.random.Generator) -> Array:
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
    unit = sum((part.spread(normal) for part in latent.unseen), unit)
    drift = at.drift @ np.random.default_rng([seed, 2]).standard_normal((at.drift.shape[1], count))
    total = latent.loading @ z + np.sqrt(at.scale) * unit + drift
    return sum((part.spread(normal) for part in at.unseen), total)


def _predictors(
    posterior: Posterior, requests: Sequence[Request], kind: str, of: str
) -> list[Predictor]:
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
    return predictors


def _batches(
    posterior: Posterior,
    parts: Sequence[AtNode],
    chosen: Rows,
    of: str,
    generator: np.random.Generator,
) -> Iterator[tuple[Rows, int, Array]]:
    """At one node: some of the ``chosen`` draws, the number of a request, and its values."""
    size = posterior.engine.system.size + posterior.model.n + sum(len(at.mean) for at in parts)
    for start in range(0, len(chosen), most := max(1, _AT_ONCE // size)):
        batch, seed = chosen[start : start + most], int(generator.integers(2**62))
        z = draws_at(posterior, parts[0].node, len(batch), generator)
        for k, at in enumerate(parts):
            eta, rest = latent_draws(at, z, seed, generator).T, at.scale * at.latent.noise
            if of == "mean":
                yield batch, k, at.likelihood.response_mean(eta, rest + 1e-300)
            else:
                eta += np.sqrt(rest) * generator.standard_normal(eta.shape)
                yield batch, k, at.likelihood.draw(eta, generator)


def simulate(
    posterior: Posterior,
    requests: Sequence[Request],
    kind: str,
    of: str,
    shape: tuple[int, int],
    generator: np.random.Generator,
) -> Array:
    """A row for each draw, and a column for each row of the table: NaN if no request has it."""
    predictors, weights = _predictors(posterior, requests, kind, of), posterior.nodes.weights
    node_of = generator.choice(len(weights), shape[0], p=weights)
    draws = np.full(shape, np.nan)
    for parts in zip(*predictors, strict=True):
        chosen = np.flatnonzero(node_of == parts[0].node)
        for batch, k, values in _batches(posterior, parts, chosen, of, generator):
            draws[np.ix_(batch, requests[k].positions)] = values
    return draws


def _pooled(at: AtNode) -> AtNode:
    """Merge the parts that are independent in each row, so that a draw takes one normal for all."""
    alone = [part for part in at.latent.unseen if type(part) is Unseen and part.source is None]
    rest = tuple(part for part in at.latent.unseen if not any(part is other for other in alone))
    apart = sum((part.sd**2 for part in alone), at.latent.apart)
    return replace(at, latent=replace(at.latent, apart=apart, unseen=rest))


def simulate_totals(
    posterior: Posterior,
    requests: Sequence[Request],
    kind: str,
    of: str,
    sums: Sparse,
    count: int,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """Of ``sums`` times the rows' predictions: the exact mean, and a row for each draw."""
    predictors, nodes = _predictors(posterior, requests, kind, of), posterior.nodes
    node_of = np.searchsorted(np.cumsum(nodes.weights), (np.arange(count) + 0.5) / count)
    mean, draws = np.zeros(sums.shape[0]), np.zeros((count, sums.shape[0]))
    shares = [sums[:, request.positions] for request in requests]
    for parts in zip(*predictors, strict=True):
        for at, share in zip(parts, shares, strict=True):
            expected = at.likelihood.response_mean(at.mean, at.variance)
            mean += nodes.central[at.node] * (share @ expected)
        chosen = np.flatnonzero(node_of == parts[0].node)
        for batch, k, values in _batches(
            posterior, list(map(_pooled, parts)), chosen, of, generator
        ):
            draws[batch] += (shares[k] @ values.T).T
    return mean, draws
