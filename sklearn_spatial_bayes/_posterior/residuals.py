"""The statistics behind the diagnostics."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, stats

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.prior import PriorSystem
from .._inference.evidence.system import System
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, row_standardised
from .._model.terms.structured import Structured
from .._model.terms.structures import CONDITIONAL
from .draws import draws_at
from .posterior import Posterior


def _moran(residuals: Array, weights: Sparse) -> Array:
    centred = residuals - residuals.mean(axis=0)
    ratio = (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)
    return ratio * len(centred) / weights.sum()


def moran_draws(posterior: Posterior, count: int, generator: np.random.Generator) -> Array:
    """Moran's I of the innovations: a row of posterior draws, and one of replicates."""
    model = posterior.model
    rows = np.flatnonzero(model.observed)
    weights = row_standardised(model.data.graph[rows][:, rows])
    if not weights.nnz:
        raise ValueError(
            "No two regions with a response are neighbours, so Moran's I is undefined."
        )
    return _draws(posterior, lambda e: _moran(e[rows], weights), count, generator)


def variance_statistic(
    posterior: Posterior, count: int, generator: np.random.Generator
) -> tuple[float, int, float]:
    """Koenker's (1981) n R^2 of the squared innovations, its degrees of freedom and p-value."""
    model, term = posterior.model, posterior.model.row_term
    columns = model.data.features.covariates[model.observed]
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    if not isinstance(term, Structured) or not columns.size:
        raise ValueError(
            "The test asks whether the variance of e moves with the covariates, so it needs a "
            "model with errors e, and a covariate that varies."
        )
    axes = linalg.orth((columns - columns.mean(axis=0)) / columns.std(axis=0))
    # A conditional autoregression has no innovations; its full conditionals stand in.
    conditional = term.structure in CONDITIONAL
    precision = term.precision(posterior.hyperparameter_means) if conditional else None

    def explained(e: Array) -> Array:
        if precision is not None:
            # e is u times these roots, which are the sample weights' and the variances'.
            u = e / term.whiten(posterior.hyperparameter_means, np.ones_like(e))
            e = precision @ u / np.sqrt(precision.diagonal())[:, None]
        squares = e[model.observed] ** 2
        return ((axes.T @ squares) ** 2).sum(axis=0) / squares.var(axis=0)

    seen, replicated = _draws(posterior, explained, count, generator).mean(axis=1)
    df = axes.shape[1]
    # Full conditionals are a little dependent, and the replicates measure what that adds.
    statistic = float(seen / max(1.0, replicated / df) if conditional else seen)
    return statistic, df, float(stats.chi2.sf(statistic, df))


def _draws(
    posterior: Posterior,
    statistic: Callable[[Array], Array],
    count: int,
    generator: np.random.Generator,
) -> Array:
    """Of a statistic of the innovations: a row from the posterior, and one of replicates."""
    model = posterior.model
    assert model.row_term is not None
    alone = System(model.field_alone())
    counts = generator.multinomial(count, posterior.nodes.weights)
    statistics: list[list[Array]] = [[], []]
    for point, nodes in posterior.node_groups():
        if not counts[nodes].any():
            continue
        sources = (
            posterior.engine.conditional(point),
            Conditional(posterior.engine.prior(alone, point)),
        )
        for node in np.repeat(nodes, counts[nodes]):
            draw = draws_at(posterior, int(node), 1, generator)
            for found, source in zip(statistics, sources, strict=True):
                deviation = np.sqrt(posterior.node_scales[node]) * source.deviations(1, generator)
                u = source.prior.parts[0].residual(source.loading @ draw + deviation, draw)
                found.append(statistic(model.row_term.whiten(source.prior.values, u)))
    return np.array(statistics)[:, :, 0]


def hausman_statistic(posterior: Posterior) -> tuple[float, int, float]:
    """The statistic of Pace and LeSage (2008), its degrees of freedom and its p-value.

    Least squares and generalised least squares, at the posterior means of the
    hyperparameters, are both linear in y, which gives the exact covariance of their difference.
    """
    model, values = posterior.model, posterior.hyperparameter_means
    design = model.inner[:, :-1] * model.observed[:, None]
    y = np.where(model.observed, model.working - model.inner[:, -1], 0.0)
    ordinary = np.linalg.pinv(design)
    field = Conditional(PriorSystem(System(model.field_alone()), values))
    source = Conditional(PriorSystem(posterior.engine.system, values))
    gram = source.prior.energy(source.loading, np.eye(model.n_coefficients + 1))
    covariance = np.linalg.pinv(gram[:-1, :-1], hermitian=True)
    difference = ordinary @ y + covariance @ gram[:-1, -1]
    spread, axes = np.linalg.eigh(ordinary @ field.covariance_times(ordinary.T) - covariance)
    kept = spread > 1e-9 * np.trace(covariance)
    statistic = float(((difference @ axes[:, kept]) ** 2 / spread[kept]).sum())
    return statistic, int(kept.sum()), float(stats.chi2.sf(statistic, max(kept.sum(), 1)))
