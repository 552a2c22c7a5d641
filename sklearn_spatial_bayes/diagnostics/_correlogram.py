"""The correlation that a model leaves between nearby rows, by their distance.

Given one posterior draw of the field and the other terms, each response has a normal score e: the
normal quantile of its probability. If the model is right, the scores of one draw are independent.
So the sum T of e_i e_j over a band's pairs has the mean 0, and the sum of (e_i e_j)^2 estimates its
variance V. That estimate holds even where the errors' variance changes over the map.

The test uses the posterior mean of T. By the law of total variance, that has the variance V less
the posterior variance of T.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._inputs.columns import Charted
from .._inputs.points.coordinates import Coordinates
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._meshes.chart import EARTH_RADIUS_KM
from .._model.description import Rows
from .._posterior.draws import draws_at
from .._posterior.marginal import generator_from
from .._posterior.posterior import Posterior
from .._posterior.prediction import Predictor, of_fitted
from .._posterior.simulation import latent_draws
from ..effects._matern import MaternSeries
from ..model_selection._candidates import final_of
from ._pairs import FEWEST_PAIRS, Band, bands_of
from ._residuals import check_replicates, has_graph

# Where a field explains nearly everything, the difference of the two variances is mostly the
# draws' own noise. So the variance is taken to be at least this share of V.
_LEAST_VARIANCE = 0.25
# Scores end at about 4.75 sds, so that one wild response cannot decide a band.
_LEAST_TAIL = 1e-6
# The scores that are held at once. Some families take a quadrature for each.
_AT_ONCE = 200_000


class CorrelogramResult(NamedTuple):
    """What :func:`residual_correlogram` returns.

    Examples
    --------
    >>> from sklearn_spatial_bayes.diagnostics import CorrelogramResult
    >>> CorrelogramResult._fields
    ('table', 'pvalue')
    """

    table: pd.DataFrame
    """A row for each band of distance, with the columns ``from``, ``to``, ``pairs``,
    ``correlation`` and ``z``: the correlation over its sd under a right model."""
    pvalue: float
    """Of the largest ``z``, one-sided, and corrected for the number of bands."""


def _places_of_field(fit: Fit) -> tuple[Array, bool]:
    """Those of the first field, and whether they are unit vectors."""
    for start, source in enumerate(fit.labels.columns.numbers):
        if isinstance(source, Charted):
            charted = fit.model.data.features.numbers[:, start:][:, : len(source.chart.origin)]
            return source.chart.inverse(charted), source.coordinates.spherical
    raise ValueError(
        "The model has no field, so it does not know where its rows are. Pass geometry=: a "
        "GeoSeries or the columns of coordinates, with a row for each fitted row."
    )


def _given_places(geometry: Any, model: SpatialEstimator) -> tuple[Array, bool]:
    if hasattr(geometry, "geom_type"):
        table, columns = Table(geometry.geometry.to_frame()), None
    else:
        table = Table(pd.DataFrame(geometry) if np.ndim(geometry) == 1 else geometry)
        columns = list(range(table.width))
    if table.n != (n := model._fitted.model.n):
        raise ValueError(
            f"geometry has {table.n} rows, but the model was fitted on {n}. Give the place of "
            "every row of X, in the same order."
        )
    coordinates = Coordinates.of(table, columns, model.metric)
    return coordinates.read(table), coordinates.spherical


def _scores(
    posterior: Posterior, rows: Rows, count: int, generator: np.random.Generator
) -> Iterator[Array]:
    """In batches: a column of the rows' normal scores for each draw, centred and scaled."""
    model = posterior.model
    counts = generator.multinomial(count, posterior.nodes.weights)
    most = max(1, _AT_ONCE // len(rows))
    for at in Predictor(posterior, of_fitted(model, rows), "smoothed", of="mean"):
        likelihood, noise = at.likelihood, at.scale * at.latent.noise
        ends = likelihood.extent(model.data.response[rows])
        for start in range(0, counts[at.node], most):
            z = draws_at(posterior, at.node, min(most, counts[at.node] - start), generator)
            eta = latent_draws(at, z, int(generator.integers(2**62)), generator).T
            below, upto = (
                likelihood.cdf(end, eta, noise + 0 * eta)
                if np.any(noise)
                else likelihood.cdf_given(end, eta)
                for end in ends
            )
            # A discrete or censored response is spread evenly over its jump.
            share = below + generator.random(eta.shape) * (upto - below)
            scores = ndtri(np.clip(share, _LEAST_TAIL, 1 - _LEAST_TAIL)).T
            yield (scores - scores.mean(axis=0)) / scores.std(axis=0)


def _sums(band: Band, scores: Array) -> Array:
    """For each draw: T, the estimate of V, and the sum of (e_i^2 + e_j^2) / 2."""
    pairs, squares = band.pairs, scores**2
    # Centring the scores gave every pair the correlation -1 / (n - 1).
    products = (scores * (pairs @ scores)).sum(axis=0) + pairs.nnz / (len(scores) - 1)
    appearances = pairs.sum(axis=0) + pairs.sum(axis=1)
    return np.array(
        [products, (squares * (pairs @ squares)).sum(axis=0), appearances @ squares / 2]
    )


@serial_blas()
def residual_correlogram(
    estimator: Any, geometry: Any = None, n_draws: int = 200, random_state: Any = 0
) -> CorrelogramResult:
    """Check whether nearby rows' errors are still alike, in a field model or one with no graph.

    Pairs of rows are put in bands by their distance. Each band gets the correlation of the
    errors that the model leaves. With a field in time, a pair's rows are of the same period. Beyond
    700 rows, the pairs are a sample that holds each row's nearest neighbours.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        The model to check, with any family. For a model on a graph, use :func:`residual_moran`.
    geometry : GeoSeries, or array of shape (n_rows, n_coordinates), optional
        The places of the fitted rows, in their order. By default those of the model's field.
        Distances are in kilometres under a geographic CRS or the model's ``metric="haversine"``.
    n_draws : int, default=200
        Of the errors, from the posterior.
    random_state : int or numpy.random.Generator, default=0
        For the draws, and the sample of pairs.

    Returns
    -------
    CorrelogramResult
        A small ``pvalue`` says that the model needs a field or, if it has one, a finer mesh.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.diagnostics import residual_correlogram
    >>> rng = np.random.default_rng(0)
    >>> X, places = rng.normal(size=(100, 1)), rng.random((100, 2))
    >>> y = X[:, 0] + np.sin(6 * places[:, 0]) + 0.5 * rng.normal(size=100)
    >>> residual_correlogram(SpatialEffectsINLA().fit(X, y), places).pvalue < 0.001
    True
    """
    check_replicates(n_draws)
    final, generator = final_of(estimator), generator_from(random_state)
    fit, model = final._fitted, final._fitted.model
    if has_graph(model):
        raise ValueError(
            "This model's errors are on a graph, and not at distances. Check it with "
            "residual_moran."
        )
    points, on_globe = _places_of_field(fit) if geometry is None else _given_places(geometry, final)
    rows, groups = np.flatnonzero(model.observed), model.data.features.groups
    periods = [groups[rows, term.time] for term in model.effects if isinstance(term, MaternSeries)]
    if not (bands := bands_of(points[rows], periods[0] if periods else 0 * rows, generator)):
        raise ValueError(
            f"Fewer than {FEWEST_PAIRS} pairs of rows with a response lie near each other, which "
            "is too few for a correlation. Look at the map of plot.ChecksDisplay instead."
        )
    batches = _scores(fit.posterior, rows, n_draws, generator)
    draws = np.concatenate([[_sums(band, scores) for band in bands] for scores in batches], axis=2)
    (total, variance, squares), within = draws.mean(axis=2).T, draws[:, 0].var(axis=1, ddof=1)
    z = total / np.sqrt(
        np.maximum(variance - within, _LEAST_VARIANCE * variance) + within / n_draws
    )
    pairs, correlation = [band.pairs.nnz for band in bands], np.clip(total / squares, -1, 1)
    ends = np.array([[band.low, band.high] for band in bands]).T
    if on_globe:
        ends = 2 * EARTH_RADIUS_KM * np.arcsin(ends / 2)
    table = {"from": ends[0], "to": ends[1], "pairs": pairs, "correlation": correlation, "z": z}
    return CorrelogramResult(pd.DataFrame(table), min(1.0, len(bands) * float(ndtr(-z.max()))))
