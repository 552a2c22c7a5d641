"""The linear predictors of some rows given z, at one value of the hyperparameters."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.system import Affine
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, scaled
from .._model.description import Query, Rows, as_used
from .._model.terms import SparseTerm, Unseen
from .._model.terms.autoregression import Autoregression
from .._model.terms.uncertain import UNKNOWN, Departures


@dataclass(frozen=True)
class LatentRows:
    """eta = loading [z, 1] + the sum over ``shared`` of rows (v - E v) + ``unseen`` + the rest.

    The rest is independent in each row. Of its variance, ``noise`` is what an expected
    response averages over, and ``apart`` is what it does not.
    """

    loading: Array
    apart: Array
    noise: Array
    shared: tuple[tuple[Conditional, Sparse], ...] = ()
    unseen: tuple[Unseen, ...] = ()

    @classmethod
    def known(cls, loading: Array) -> "LatentRows":
        return cls(loading, np.zeros(len(loading)), np.zeros(len(loading)))

    @classmethod
    def of(cls, source: Conditional, target: Affine) -> "LatentRows":
        return replace(cls.known(target.of(source.loading)), shared=((source, target.rows),))

    def __add__(self, other: "LatentRows") -> "LatentRows":
        shared = dict(self.shared)
        for source, rows in other.shared:
            shared[source] = shared[source] + rows if source in shared else rows
        return LatentRows(
            self.loading + other.loading,
            self.apart + other.apart,
            self.noise + other.noise,
            tuple(shared.items()),
            self.unseen + other.unseen,
        )

    def times(self, factors: Array) -> "LatentRows":
        return LatentRows(
            factors[:, None] * self.loading,
            factors**2 * self.apart,
            factors**2 * self.noise,
            tuple((source, scaled(factors, rows)) for source, rows in self.shared),
            tuple(replace(part, sd=factors * part.sd) for part in self.unseen),
        )

    def variance(self) -> Array:
        parts = [np.maximum(source.variance(rows), 0.0) for source, rows in self.shared]
        return sum([*parts, *(part.sd**2 for part in self.unseen)], self.apart + self.noise)

    def covariance_times(self, columns: Array) -> Array:
        parts = [rows @ source.covariance_times(rows.T @ columns) for source, rows in self.shared]
        parts += [part.covariance_times(columns) for part in self.unseen]
        return sum(parts, (self.apart + self.noise)[:, None] * columns)


def _without_own_site(source: Conditional, rows: Rows) -> tuple[Array, Array]:
    assert source.sites is not None
    sites = np.searchsorted(source.system.model.site_rows, rows)
    precision, shift = source.sites.precision[sites], source.sites.shift[sites]
    variance = source.site_variance()[sites]
    growth = 1 / np.maximum(1 - precision * variance, 1e-12)
    loading = source.system.predictor(rows).of(source.loading) * growth[:, None]
    loading[:, -1] -= variance * growth * shift
    return loading, variance * growth


def _without_own_value(source: Conditional, rows: Rows) -> tuple[Array, Array]:
    """The density of the responses is normal in y_i: one Newton step finds its centre."""
    prior, part = source.prior, source.prior.parts[0]
    precision, weighted = prior.local_precision(rows)
    gradient = weighted @ part.residual(source.loading)
    direct = None
    if (constraints := part.term.constraints) is not None:
        direct = np.zeros((len(rows), len(source.multipliers)))
        direct[:, : constraints.shape[0]] = (prior.filtered_columns(rows) @ constraints.T).toarray()
        gradient += direct @ source.multipliers
    if source.system.size:
        explained = source.variance(part.rows_after(weighted), direct)
        precision = np.maximum(precision - explained, 1e-14 * precision)
    loading = -gradient / precision[:, None]
    loading[:, -1] += prior.model.working[rows]
    return loading, 1 / precision


def given_all(source: Conditional, rows: Rows) -> LatentRows:
    """Rows of the map, given every response."""
    return LatentRows.of(source, source.system.predictor(rows))


def given_others(source: Conditional, rows: Rows) -> LatentRows:
    """Rows of the map, given every response but their own."""
    model = source.system.model
    observed, revealed = model.observed[rows], model.revealed[rows]
    if revealed.all() and len(rows):
        return LatentRows(*_without_own_value(source, rows), np.zeros(len(rows)))
    result = given_all(source, rows)
    if observed.any():
        result = result.times(1.0 * ~observed)
    for which, leave_out in (
        (revealed, _without_own_value),
        (observed & ~revealed, _without_own_site),
    ):
        if which.any():
            result.loading[which], result.apart[which] = leave_out(source, rows[which])
    return result


def less_own_innovation(
    latent: LatentRows, source: Conditional, rows: Rows, left_out: Rows
) -> LatentRows:
    """Make ``noise`` of what the row term adds to each row, given its values in all the others.

    ``latent`` is ``given_all``, but for the positions ``left_out``.
    """
    precision, weighted = source.prior.local_precision(rows)
    factors, apart = -1 / precision, latent.apart.copy()
    factors[left_out] = 0.0
    apart[left_out] = np.maximum(apart[left_out] - 1 / precision[left_out], 0.0)
    innovation = LatentRows.of(source, source.prior.parts[0].after(scaled(factors, weighted)))
    return replace(latent, apart=apart, noise=1 / precision) + innovation


def effect_at(
    source: Conditional, query: Query, term: SparseTerm, pick: Sparse, in_rows: bool = False
) -> LatentRows:
    """A sparse effect at some rows; ``in_rows``, as it enters their predictors."""
    values = source.prior.values
    loading = term.loading_at(values, query) @ pick
    if in_rows:
        loading = scaled(term.scaling(query.features), loading)
    effect = LatentRows.of(source, Affine(loading))
    unseen = (term.unseen_in_rows if in_rows else term.unseen)(values, query)
    return effect if unseen is None else replace(effect, unseen=(unseen,))


def effects_at(
    source: Conditional, query: Query, in_rows: bool = False
) -> Iterator[tuple[SparseTerm, LatentRows]]:
    """Each of those that the predictor has."""
    for term, pick in zip(source.system.model.effects, source.system.picks, strict=True):
        if not term.explains:
            yield term, effect_at(source, query, term, pick, in_rows)


def _new_departures(source: Conditional, query: Query) -> dict[str, LatentRows]:
    """Of new rows' uncertain covariates: what the map predicts, moved towards any measurement."""
    system, values, features = source.system, source.prior.values, query.features
    model, found = system.model, dict[str, LatentRows]()
    for part in source.prior.parts:
        if not isinstance(term := part.term, Departures):
            continue
        near, variance = term.attached(values, query)
        total = replace(LatentRows.of(source, part.after(near)), apart=variance)
        total += LatentRows.known(-term.mean.residual(model, features, term.covariate))
        for label in term.effects:
            total += effect_at(source, query, model.term_of[label], system.pick_of[label])
        for other, slope in zip(term.earlier, term.slopes, strict=True):
            true = found[other.label] + LatentRows.known(other.centred(model, features))
            total += true.times(np.full(len(query), values[slope.name]))
        sds, before = features.numbers[:, term.sds], total.variance()
        gain = (sds != UNKNOWN) * before / (before + sds**2)
        total = total.times(1 - gain)
        found[term.label] = replace(total, apart=total.apart + gain * (1 - gain) * before)
    return found


def _from_uncertain(source: Conditional, query: Query, term: Autoregression) -> LatentRows:
    """What the departures of uncertain covariates add to new rows, beside the lags of x."""
    system, values, new = source.system, source.prior.values, _new_departures(source, query)
    near, parts = term.loading_at(values, query), []
    for covariate in term.uncertain:
        beta, *lag = (values[copy.name] for copy in covariate.parameters)
        rows = -beta * near
        if lag and query.links is not None:
            links = as_used(query.links, term.row_standardize)
            rows = rows + lag[0] * (links - near @ system.model.weights)
        parts.append(LatentRows.of(source, system.effect_at_rows(covariate.effect).after(rows)))
        parts.append(new[covariate.effect].times(np.full(len(query), beta)))
    return sum(parts[1:], parts[0])


def at_new_rows(source: Conditional, query: Query) -> LatentRows:
    """New rows depend on the map, but not the reverse. The row term's new part is ``apart``."""
    model, values = source.system.model, source.prior.values
    result = LatentRows.known(model.inner_for(query) + model.outer_for(query.features))
    if (term := model.row_term) is not None:
        near = source.system.row_values.after(term.lags_of(values, query))
        assert near.known is not None
        known = near.known - term.loading_at(values, query) @ model.inner
        result += LatentRows.of(source, Affine(near.rows, known))
        if (unseen := term.unseen(values, query)) is not None:
            result = replace(result, apart=unseen.sd**2)
        if isinstance(term, Autoregression) and term.uncertain:
            result += _from_uncertain(source, query, term)
    return sum((effect for _, effect in effects_at(source, query, in_rows=True)), result)


def local_slopes(source: Conditional, query: Query) -> dict[int, LatentRows]:
    """By covariate: what the terms add to its slope in each row."""
    model = source.system.model
    parts = []
    if any(term.by for term in model.effects):
        parts = [(term.by.covariate, slope) for term, slope in effects_at(source, query) if term.by]
    for dense, columns in zip(model.dense_terms, model.dense_columns, strict=True):
        if dense.covariate is not None:
            loading = np.zeros((len(query), model.n_coefficients + 1))
            loading[:, columns] = dense.slope_design(query.features)
            parts.append((dense.covariate, LatentRows.known(loading)))
    found: dict[int, LatentRows] = {}
    for covariate, slope in parts:
        found[covariate] = found[covariate] + slope if covariate in found else slope
    return found
