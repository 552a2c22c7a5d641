"""The linear predictors of some rows given z, at one value of the hyperparameters."""

from dataclasses import dataclass

import numpy as np

from .._inference.conditional import Conditional
from .._inference.field import Prior
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, selector
from .._model.description import Features, Rows
from .._model.latent import as_used


@dataclass(frozen=True)
class LatentRows:
    """eta = loading [z, 1] + the sum over ``shared`` of rows (v - E v) + noise."""

    loading: Array
    noise: Array  # the variance that is each row's own
    shared: tuple[tuple[Conditional, Sparse], ...] = ()

    def __add__(self, other: "LatentRows") -> "LatentRows":
        return LatentRows(
            self.loading + other.loading, self.noise + other.noise, self.shared + other.shared
        )

    def variance(self) -> Array:
        parts = (np.maximum(source.variance(rows), 0.0) for source, rows in self.shared)
        return sum(parts, self.noise)

    def covariance_times(self, columns: Array) -> Array:
        parts = (rows @ source.covariance_times(rows.T @ columns) for source, rows in self.shared)
        return sum(parts, self.noise[:, None] * columns)


def _of_unknowns(
    source: Conditional, rows: Sparse, known: Array | float, noise: Array
) -> LatentRows:
    return LatentRows(rows @ source.loading + known, noise, ((source, rows),))


def _without_own_site(source: Conditional, rows: Rows) -> tuple[Array, Array]:
    assert source.sites is not None
    unknowns = source.system.unknown_of[rows]
    precision, shift = source.sites.precision[rows], source.sites.shift[rows]
    growth = 1 / np.maximum(1 - precision * source.diagonal[unknowns], 1e-12)
    variance = source.diagonal[unknowns] * growth
    loading = source.loading[unknowns] * growth[:, None]
    loading[:, -1] -= variance * shift
    return loading, variance


def _without_own_value(source: Conditional, rows: Rows) -> tuple[Array, Array]:
    """The density of the responses is normal in y_i: one Newton step finds its centre."""
    prior = source.prior
    precision, weighted = prior.local_precision(rows)
    gradient = weighted @ source.residual()
    direct: Array | float = 0.0
    if (constraints := prior.model.structure.constraints) is not None:
        direct = np.zeros((len(rows), len(source.multipliers)))
        direct[:, : constraints.shape[0]] = (prior.filtered_columns(rows) @ constraints.T).toarray()
        gradient += direct @ source.multipliers
    if source.system.size:
        explained = source.variance(prior.map(weighted), direct)
        precision = np.maximum(precision - explained, 1e-14 * precision)
    loading = -gradient / precision[:, None]
    loading[:, -1] += prior.model.regions.response[rows]
    return loading, 1 / precision


def given_all(source: Conditional, rows: Rows) -> LatentRows:
    """Regions of the map, given every response."""
    model, known = source.system.model, np.zeros((len(rows), source.loading.shape[1]))
    known[:, -1] = np.where(model.exact[rows], model.regions.response[rows], 0.0)
    return _of_unknowns(source, source.system.pick(rows), known, np.zeros(len(rows)))


def given_others(source: Conditional, rows: Rows) -> LatentRows:
    """Regions of the map, given every response but their own."""
    model = source.system.model
    observed, exact = model.observed[rows], model.exact[rows]
    unknowns = selector(np.where(observed, -1, source.system.unknown_of[rows]), source.system.size)
    result = _of_unknowns(source, unknowns, 0.0, np.zeros(len(rows)))
    for which, leave_out in ((exact, _without_own_value), (observed & ~exact, _without_own_site)):
        if which.any():
            result.loading[which], result.noise[which] = leave_out(source, rows[which])
    return result


def _effect_rows(
    prior: Prior, levels: list[Rows | None], links: Sparse | None, count: int
) -> tuple[Sparse, Array]:
    """The effects at the given levels, and the variance of the levels not yet seen."""
    rows, noise = Sparse((count, prior.system.size)), np.zeros(count)
    for effect, pick, own in zip(
        prior.model.effects, prior.system.pick_effect, levels, strict=True
    ):
        if own is not None:
            near, fresh = selector(own, pick.shape[0]), 1.0 * (own >= pick.shape[0])
        elif links is not None:
            near, fresh = effect.structure.attach(prior.values[effect.term.correlation], links)
        else:
            continue
        rows = rows + near @ pick
        noise += fresh * prior.values[effect.term.variance]
    return rows, noise


def attached(source: Conditional, features: Features, links: Sparse) -> LatentRows:
    """New points, which depend on their neighbours on the map but not the reverse."""
    prior, system, model = source.prior, source.system, source.system.model
    weights = as_used(links, model.specification.row_standardize)
    known = model.inner_for(features, weights) + model.outer_for(features)
    near, noise = model.structure.attach(prior.values["lambda"], links)
    levels = [
        None if e.term.grouping is None else features.groups[:, e.term.grouping]
        for e in model.effects
    ]
    rows, effect_noise = _effect_rows(prior, levels, links, len(features))
    rows = rows + prior.map(near) + prior.rho * (weights @ system.pick_field)
    known -= prior.design(near) + prior.rho * (weights @ model.field_offset)
    return _of_unknowns(source, rows, known, noise * prior.values["sigma2"] + effect_noise)


def added_effects(source: Conditional, features: Features, regions: Rows) -> LatentRows:
    """The posterior of the effects that the user added, for rows that are ``regions``."""
    levels = [
        None
        if e.term.in_field
        else regions
        if e.term.grouping is None
        else features.groups[:, e.term.grouping]
        for e in source.system.model.effects
    ]
    rows, noise = _effect_rows(source.prior, levels, None, len(features))
    return _of_unknowns(source, rows, 0.0, noise)
