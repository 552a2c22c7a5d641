"""Summary tables of latent quantities: curves, levels of effects, and local slopes."""

from collections.abc import Callable

import numpy as np

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.system import Affine
from .._linalg.arrays import Array, row_forms
from .._model.description import Query
from .._model.likelihoods import Gaussian
from .changes import Change
from .forecast import Components, Forecast
from .latent_rows import LatentRows, local_slopes
from .marginal import LEVELS
from .posterior import Posterior


def table_of(forecast: Forecast) -> Array:
    """A row of ``marginal.COLUMNS`` for each quantity."""
    quantiles = map(forecast.quantile, LEVELS)
    return np.column_stack([forecast.mean(), forecast.sd(), *quantiles])


def mixed_over_nodes(
    posterior: Posterior, read: Callable[[Conditional], list[LatentRows]]
) -> list[Components]:
    """The posterior of whatever ``read`` takes from a node's conditional."""
    weights, z = posterior.nodes.weights, posterior.node_normals
    moments: dict[int, list[tuple[Array, Array]]] = {}
    for point, nodes in posterior.node_groups():
        for latent in read(posterior.engine.conditional(point)):
            given_z = latent.variance()
            for node in nodes:
                variance = given_z * posterior.node_scales[node] + 1e-300
                variance += row_forms(latent.loading, z.covariance[node])
                variance += (posterior.drift_of(latent, node) ** 2).sum(axis=1)
                moments.setdefault(node, []).append((latent.loading @ z.mean[node], variance))
    found = []
    for by_node in zip(*(moments[node] for node in range(len(weights))), strict=True):
        mean, variance = np.transpose(by_node, (1, 0, 2))
        spread = np.broadcast_to(weights[:, None], mean.shape)
        found.append(Components(Gaussian(), spread, spread, mean, variance))
    return found


def level_table(posterior: Posterior, terms: dict[int, float]) -> Array:
    """Of a weighted sum of some sparse effects on the same levels."""
    first, *rest = (factor * posterior.engine.system.picks[k] for k, factor in terms.items())
    target = Affine(sum(rest, first))
    return table_of(Forecast(mixed_over_nodes(posterior, lambda s: [LatentRows.of(s, target)])))


def slope_components(posterior: Posterior, query: Query, changes: list[Change]) -> list[Components]:
    """Each row's slope along some changes."""

    def read(source: Conditional) -> list[LatentRows]:
        local, found = local_slopes(source, query), []
        for change in changes:
            step = np.broadcast_to(change.step, (len(query), len(change.covariates)))
            plain = LatentRows.known(step @ posterior.model.slope_rows[change.covariates])
            found.append(sum((local[k].times(step[:, j]) for k, j in change.among(local)), plain))
        return found

    return mixed_over_nodes(posterior, read) if changes else []
