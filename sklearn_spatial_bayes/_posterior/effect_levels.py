"""The posterior of a smooth at its knots, and of group effects at their levels."""

import numpy as np

from .._linalg.arrays import Array, row_forms
from .._linalg.patterns import Sparse
from .._model.likelihoods import Gaussian
from .forecast import Components, Forecast
from .marginal import tabulated
from .posterior import Posterior


def smooth_table(posterior: Posterior, k: int) -> Array:
    model = posterior.model
    curves = model.specification.smooths[k].curves
    rows = np.zeros((len(curves), model.n_coefficients + 1))
    rows[:, model.smooth_columns[k]] = curves
    return tabulated({knot: posterior.linear(row) for knot, row in enumerate(rows)})


def level_table(posterior: Posterior, terms: list[int]) -> Array:
    """Of the sum of some effects on the same levels."""
    picks = [posterior.engine.system.pick_effect[k] for k in terms]
    rows: Sparse = sum(picks[1:], picks[0])
    weights, z = posterior.nodes.weights, posterior.node_normals
    mean, variance = np.empty((2, len(weights), rows.shape[0]))
    for point, nodes in posterior.node_groups():
        source = posterior.engine.conditional(point)
        loading, given_z = rows @ source.loading, np.maximum(source.variance(rows), 1e-300)
        for node in nodes:
            mean[node] = loading @ z.mean[node]
            variance[node] = given_z + row_forms(loading, z.covariance[node])
    spread = np.broadcast_to(weights[:, None], mean.shape)
    levels = Forecast([Components(Gaussian(), spread, spread, mean, variance)])
    return np.column_stack([levels.mean(), levels.sd(), *map(levels.quantile, (0.025, 0.5, 0.975))])
