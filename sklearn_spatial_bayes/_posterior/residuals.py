"""The statistics behind the diagnostics."""

import numpy as np
from scipy import stats

from .._inference.conditional import Conditional
from .._inference.field import Prior, System
from .._inference.sparse_engine import prior_at
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, row_standardised
from .draws import square_root
from .posterior import Posterior


def _moran(residuals: Array, weights: Sparse) -> Array:
    centred = residuals - residuals.mean(axis=0)
    ratio = (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)
    return ratio * len(centred) / weights.sum()


def moran_draws(posterior: Posterior, count: int, generator: np.random.Generator) -> Array:
    """Moran's I of the innovations: a row of posterior draws, and one of replicates."""
    model, z = posterior.model, posterior.node_normals
    rows = np.flatnonzero(model.observed)
    weights = row_standardised(model.regions.graph[rows][:, rows])
    if not weights.nnz:
        raise ValueError(
            "No two regions with a response are neighbours, so Moran's I is undefined."
        )
    alone = System(model.field_alone())
    counts = generator.multinomial(count, posterior.nodes.weights)
    statistics: list[list[Array]] = [[], []]
    for point, nodes in posterior.node_groups():
        if not counts[nodes].any():
            continue
        sources = posterior.engine.conditional(point), Conditional(prior_at(alone, model, point))
        for node in np.repeat(nodes, counts[nodes]):
            noise = generator.standard_normal(model.n_coefficients)
            draw = (z.mean[node] + square_root(z.covariance[node]) @ noise)[:, None]
            for found, source in zip(statistics, sources, strict=True):
                latent = source.draw(draw, generator, np.sqrt(posterior.node_scales[node]))
                u = source.prior.apply_map(latent) - source.prior.design() @ draw
                innovations = model.structure.whiten(source.prior.values["lambda"], u)
                found.append(_moran(innovations[rows], weights))
    return np.array(statistics)[:, :, 0]


def hausman_statistic(posterior: Posterior) -> tuple[float, int, float]:
    """The statistic of Pace and LeSage (2008), its degrees of freedom and its p-value.

    Least squares and generalised least squares, at the posterior means of lambda and
    sigma2, are both linear in y, which gives the exact covariance of their difference.
    """
    model = posterior.model
    values = {"rho": 0.0, "lambda": 0.0}
    for k, parameter in enumerate(model.hyperparameters):
        values[parameter.name] = posterior.hyperparameter_moments(k)[0]
    design = model.inner[:, :-1] * model.observed[:, None]
    y = np.where(model.observed, model.regions.response - model.inner[:, -1], 0.0)
    ordinary = np.linalg.pinv(design)
    field = Conditional(Prior(System(model.field_alone()), values))
    source = Conditional(Prior(posterior.engine.system, values))
    residual = source.residual()
    gram = residual.T @ (source.prior.structure() @ residual)
    covariance = np.linalg.pinv(gram[:-1, :-1], hermitian=True)
    difference = ordinary @ y + covariance @ gram[:-1, -1]
    spread, axes = np.linalg.eigh(ordinary @ field.covariance_times(ordinary.T) - covariance)
    kept = spread > 1e-9 * np.trace(covariance)
    statistic = float(((difference @ axes[:, kept]) ** 2 / spread[kept]).sum())
    return statistic, int(kept.sum()), float(stats.chi2.sf(statistic, max(kept.sum(), 1)))
