"""What the blend asks of its fitted estimator: where rows are, and which of them it has fitted."""

from typing import Any

import numpy as np

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._inputs.columns import Charted
from .._inputs.points.coordinates import Coordinates
from .._inputs.points.point_map import UNSURE, Located
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._model.description import Query, Rows
from .._pipeline.nesting import last_step
from .._posterior.forecast import Forecast, components
from .._posterior.prediction import of_fitted
from .surroundings import ByDistance, ByLinks, Mask, Nowhere, Spots, Surroundings


def _first_model(estimator: Any, X: Any) -> tuple[SpatialEstimator, Table]:
    """The models of an average or a hurdle have the same rows, so one speaks for all."""
    final, rows = last_step(estimator, X)
    if not isinstance(final, SpatialEstimator):
        return _first_model(*final._on_rows(rows)[0])
    return final, Table(rows)


def _coordinates(model: SpatialEstimator, table: Table) -> Coordinates | None:
    """The model's ``coords`` or geometry, or else those of its first field on a plane."""
    if model.coords is not None or table.geometries:
        return Coordinates.of(table, model.coords, model.metric)
    fields = [
        source for source in model._fitted.labels.columns.numbers if isinstance(source, Charted)
    ]
    return next(
        (source.coordinates for source in fields if len(source.coordinates.columns) == 2), None
    )


def fitted_rows(estimator: Any, X: Any) -> Rows:
    """The positions in X of the model's rows. A dynamic one lacks the first period."""
    model, table = _first_model(estimator, X)
    kept = model._fitted.labels.kept
    return np.arange(table.n) if kept is None else np.flatnonzero(kept)


def fitted_map(
    estimator: Any, X: Any, rows: Rows, known: Mask
) -> tuple[Spots, Surroundings, Coordinates | None]:
    """Where those rows are, how to find their neighbours, and how to read other rows' places."""
    model, table = _first_model(estimator, X)
    every, graph = np.arange(len(rows)), model._fitted.model.data.graph
    try:
        if (coordinates := _coordinates(model, table)) is not None:
            points = coordinates.read(table)[rows]
            around = ByDistance.of(points, coordinates.spherical, known)
            return Spots(every, points), around, coordinates
    except ValueError:
        pass  # the model was fitted, so it did not need these coordinates either
    return Spots(every, None, graph, every), ByLinks() if graph.nnz else Nowhere(), None


@serial_blas()
def left_out(estimator: Any, X: Any, rows: Rows) -> tuple[Array, Array]:
    """The leave-one-out means and sds of the fitted rows.

    A single model is asked by row number. It would not recognise its rows in X after a step
    such as ``TargetEncoder``, and would then use their own responses.
    """
    final, table = last_step(estimator, X)
    if not isinstance(final, SpatialEstimator):
        mean, sd = final.predict(table, return_std=True)
        return mean[rows], sd[rows]
    request = of_fitted(final._fitted.model, np.arange(len(rows)))
    forecast = Forecast([components(final._fitted.posterior, [request], "conditional")])
    return forecast.mean(), forecast.sd()


def sd_as_if_new(estimator: Any, fitted_row: Rows, mean: Array, sd: Array) -> Array:
    """Add to fitted rows the variance that a field's mesh cannot hold, as new rows have it.

    Held-out errors are measured in the sds of fitted rows. Without this, they would give new rows
    too wide intervals. ``fitted_row`` is as in ``Spots``.
    """
    fit, rows = last_step(estimator)[0]._fits[-1], np.flatnonzero(fitted_row >= 0)
    fields = [term for term in fit.model.effects if term.spectrum is not None]
    likelihood = fit.model.likelihood
    if not (fields and len(rows) and (likelihood.linear or likelihood.exponential)):
        return sd
    query = Query(fit.model.data.features.take(fitted_row[rows]))
    values = fit.posterior.values_at(fit.posterior.heaviest_node)
    lost = np.zeros(len(sd))
    lost[rows] = sum(part.sd**2 for term in fields if (part := term.unseen_in_rows(values, query)))
    return np.sqrt(sd**2 + (lost if likelihood.linear else mean**2 * lost))


def _is_foreign(fit: Fit, table: Table, known: Mask) -> Mask:
    """The rows that the estimator predicts alone.

    No held-out error speaks for a group or a period with no response. And if a row may be any of
    several fitted rows, the learner could use that row's response.
    """
    fitted, location = fit.model.data.features, fit.labels.location
    features = fit.labels.columns.read(table)
    foreign = np.zeros(table.n, dtype=bool)
    for k in range(len(fit.labels.columns.groupings)):
        foreign |= ~np.isin(features.groups[:, k], fitted.groups[known, k])
    if (periods := getattr(location, "periods", None)) is not None:
        panel = fit.model.data.panel
        assert panel is not None
        first = int(getattr(location, "dynamic", False))
        foreign |= ~np.isin(periods.codes(table) - first, panel.period[known])
    if isinstance(location, Located):
        foreign |= location._identify(table, location._read(table), features, fitted) == UNSURE
    return foreign


def located(
    estimator: Any, X: Any, coordinates: Coordinates | None, known: Mask
) -> tuple[Spots, Mask]:
    """Where the rows of X are, and which of them the estimator must predict alone."""
    model, table = _first_model(estimator, X)
    fit, nodes = model._fitted, np.full(table.n, -1)
    requests = fit.requests(table)
    for request in requests:
        if request.rows is not None:
            nodes[request.positions] = request.rows
    fitted_row = np.where(nodes < len(known), nodes, -1)
    foreign = _is_foreign(fit, table, known) & ~np.append(known, False)[fitted_row]
    if coordinates is not None:
        return Spots(fitted_row, coordinates.read(table)), foreign
    return Spots(fitted_row, None, requests[0].data.graph, nodes), foreign


def is_bounded(estimator: Any) -> bool:
    """Whether the response may have limits, as counts and shares do."""
    return not all(fit.model.likelihood.linear for fit in last_step(estimator)[0]._fits)
