"""Predictions of the linear predictor, node by node.

The posterior of z and of the hyperparameters is always that of the fit. Given them, the
field is conditioned anew on whatever map the request describes. For a region that was
fitted with its response, that response is also taken out of z, by a rank-one downdate,
and out of the hyperparameters, by reweighting the nodes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.prior import PriorSystem
from .._inference.evidence.system import System
from .._linalg.arrays import Array, row_forms
from .._linalg.patterns import Sparse
from .._model.description import Features, ModelData, Query, Rows
from .._model.latent import Model
from .._model.likelihoods import Likelihood, Sites
from .._model.terms import Unseen
from .latent_rows import (
    LatentRows,
    at_new_rows,
    effects_at,
    given_all,
    given_others,
    less_own_innovation,
)
from .posterior import Posterior

KINDS = ("conditional", "reduced_form", "trend", "smoothed")


@dataclass(frozen=True)
class Request:
    """Rows to predict on one map: regions of it, or new rows, perhaps with links to it."""

    positions: Rows  # in the user's table
    features: Features
    data: ModelData  # the fitted rows first, in their order
    rows: Rows | None = None
    links: Sparse | None = None

    @property
    def query(self) -> Query:
        return Query(self.features, self.rows, self.links)


@dataclass(frozen=True)
class AtNode:
    """The normal prediction at one node."""

    node: int
    likelihood: Likelihood
    mean: Array
    variance: Array
    log_predictive: Array  # of each row's own response; 0 where none was left out
    latent: LatentRows  # whose variances are to be multiplied by ``scale``
    scale: float
    unseen: list[Unseen]  # of the dense terms, and of unseen levels
    given_z: Array  # the part of the variance that remains when z is known
    drift: Array  # of the mean, with the hyperparameters that the nodes leave out


@dataclass(frozen=True)
class _OwnResponse:
    """Fitted responses, each of which is one normal observation of a' z."""

    source: Conditional
    rows: Rows
    loading: Array | None  # the rows a'; None if they are those of the rows that are predicted
    variance: Array  # of their linear predictors, given z and the other responses

    def removed(
        self, posterior: Posterior, node: int, centre: Array, spread: Array
    ) -> tuple[Array, Array, Array]:
        """Give ``pull``, ``gain`` and the log predictive density of each response.

        With V the covariance of z, leaving a response out adds ``V a pull`` to z's mean and
        ``V a gain a' V`` to V. a' z has the mean ``centre`` and the variance ``spread``.
        """
        model, rows = posterior.model, self.rows
        y, noise = model.data.response[rows], self.variance * posterior.node_scales[node]
        revealed = model.revealed[rows]
        precision = 1 / np.where(revealed, noise, np.inf)
        shift = precision * model.working[rows]
        if (sites := self.source.sites) is not None:
            at_sites = np.searchsorted(model.site_rows, rows[~revealed])
            damping = 1 + sites.precision[at_sites] * noise[~revealed]
            precision[~revealed], shift[~revealed] = (part[at_sites] / damping for part in sites)
        growth = 1 / np.maximum(1 - precision * spread, 1e-14)
        pull = (precision * centre - shift) * growth
        log_predictive = model.likelihood_of(rows, posterior.values_at(node)).log_predictive(
            y,
            model.power[rows],
            centre + spread * pull,
            np.maximum(noise + spread * growth, 1e-14 * ~revealed),
        )
        return pull, precision * growth, log_predictive


class Predictor:
    """Iterates over the nodes' predictions for one request."""

    def __init__(
        self,
        posterior: Posterior,
        request: Request,
        kind: str,
        spread: bool = True,
        of: str = "response",
    ) -> None:
        """Without ``spread``, variances that the mean does not need are left out.

        With ``of="mean"``, what an expected response averages over is set aside as noise.
        """
        self._posterior, self._request, self._kind = posterior, request, kind
        self._fitted = fitted = posterior.model
        self._unchanged = request.data is fitted.data
        self._model = fitted if self._unchanged else Model(fitted.specification, request.data)
        # Effects that reach other rows are followed on a copy of the map, beside the fitted one.
        self.on_copy = kind == "reduced_form" and fitted.passes_effects
        self._spread, self._uses_responses = spread, kind in ("conditional", "smoothed")
        is_noise = fitted.row_term is not None and fitted.row_term.is_noise
        self._splits = of == "mean" or (kind == "smoothed" and is_noise)
        self.left_out = np.zeros(0, dtype=np.intp)
        if kind == "conditional" and request.rows is not None:
            self.left_out = np.flatnonzero(self._model.observed[request.rows])

    @cached_property
    def _system(self) -> System:
        return System(self._model if self._uses_responses else self._model.field_alone())

    @cached_property
    def _with_copy(self) -> System:
        data = self._fitted.data.beside(self._model.data.hiding(slice(None)))
        return System(Model(self._fitted.specification, data))

    def _conditional(self, point: Array) -> Conditional:
        engine = self._posterior.engine
        if self._uses_responses and self._unchanged:
            return engine.conditional(point)
        prior = engine.prior(self._system, point)
        if self._kind == "trend" and (term := self._fitted.row_term):
            no_lags = dict.fromkeys(term.lag_names, 0.0)
            prior = PriorSystem(self._system, {**prior.values, **no_lags})
        sites = engine.sites.get(engine.key(point)) if self._uses_responses else None
        if sites is not None:
            kept = np.searchsorted(self._fitted.site_rows, self._model.site_rows)
            sites = Sites(sites.precision[kept], sites.shift[kept])
        return Conditional(prior, sites)

    def _given_responses(self, point: Array) -> LatentRows:
        source, rows = self._conditional(point), self._request.rows
        splits = self._splits and self._fitted.likelihood.noiseless
        if rows is None:
            latent = at_new_rows(source, self._request.query)
            return replace(latent, apart=latent.noise, noise=latent.apart) if splits else latent
        latent = (given_all if self._kind == "smoothed" else given_others)(source, rows)
        return less_own_innovation(latent, source, rows, self.left_out) if splits else latent

    def _on_copy(self, point: Array) -> LatentRows:
        engine, query, start = self._posterior.engine, self._request.query, self._fitted.n
        sites = engine.sites.get(engine.key(point))
        source = Conditional(engine.prior(self._with_copy, point), sites)
        if query.rows is not None:
            return given_all(source, start + query.rows)
        assert query.links is not None
        links = Sparse(sparse.hstack([Sparse((len(query), start)), query.links], "csr"))
        return at_new_rows(source, replace(query, links=links))

    def _field_alone(self, point: Array) -> LatentRows:
        query, model = self._request.query, self._model
        lags = self._kind == "reduced_form" and model.row_term and model.row_term.lag_names
        if not (self._spread or lags or model.has_uncertain):
            # Such a mean is only the design: nothing to factorise.
            return LatentRows.known(model.inner_for(query) + model.outer_for(query.features))
        if query.rows is None:
            return at_new_rows(self._conditional(point), query)
        return given_all(self._conditional(point), query.rows)

    def _given_none(self, point: Array) -> LatentRows:
        """The field has its prior, and the effects that the user added their posterior."""
        query, model = self._request.query, self._model
        if self.on_copy:
            latent = self._on_copy(point)
            if not self._splits:
                return latent
            noise = self._field_alone(point).variance()
            return LatentRows(latent.loading, np.maximum(latent.variance() - noise, 0.0), noise)
        latent = self._field_alone(point)
        if self._splits:
            latent = replace(LatentRows.known(latent.loading), noise=latent.variance())
        if not all(term.in_field for term in model.effects):
            source = self._posterior.engine.conditional(point)
            for term, effect in effects_at(source, query, in_rows=True):
                instead = term.trend_variance(source.prior.values)
                if self._kind == "trend" and instead is not None:
                    latent = replace(latent, noise=latent.noise + instead)
                elif not term.in_field:
                    latent += effect
        return latent

    def _own_response(self, point: Array, latent: LatentRows) -> _OwnResponse | None:
        if self._request.rows is None or not len(left_out := self.left_out):
            return None
        if not self._posterior.has_likelihood:
            return None
        source, rows = self._posterior.engine.conditional(point), self._request.rows[left_out]
        if self._unchanged:
            return _OwnResponse(source, rows, None, (latent.apart + latent.noise)[left_out])
        latent = given_others(source, rows)
        return _OwnResponse(source, rows, latent.loading, latent.apart + latent.noise)

    def __iter__(self) -> Iterator[AtNode]:
        posterior, query = self._posterior, self._request.query
        left_out = slice(None) if len(self.left_out) == len(query) else self.left_out
        z = posterior.node_normals
        for point, nodes in posterior.node_groups():
            latent = (self._given_responses if self._uses_responses else self._given_none)(point)
            unit = latent.variance() if self._spread else latent.apart
            response = self._own_response(point, latent)
            for node in nodes:
                values, scale = posterior.values_at(node), posterior.node_scales[node]
                unseen = [
                    f for term in self._fitted.dense_terms if (f := term.unseen(values, query))
                ]
                for levels in self._fitted.specification.factors:
                    moments = self._fitted.slope_rows, z.mean[node], z.covariance[node]
                    unseen += filter(None, [levels.unseen(query.features, *moments)])
                given_z = sum((part.sd**2 for part in unseen), unit * scale)
                projected = latent.loading @ z.covariance[node]
                mean = latent.loading @ z.mean[node]
                from_z = np.einsum("ij,ij->i", projected, latent.loading)
                variance = given_z + from_z
                drift = posterior.drift_of(latent, node) if self._spread else mean[:, None][:, :0]
                if drift.shape[1]:
                    variance += (drift**2).sum(axis=1)
                log_predictive = np.zeros(len(mean))
                if response is not None:
                    centre, spread = mean[left_out], (cross := from_z[left_out])
                    if (a := response.loading) is not None:
                        centre, spread = a @ z.mean[node], row_forms(a, z.covariance[node])
                        cross = np.einsum("ij,ij->i", projected[left_out], a)
                    pull, gain, log_predictive[left_out] = response.removed(
                        posterior, node, centre, spread
                    )
                    mean[left_out] += cross * pull
                    variance[left_out] += cross**2 * gain
                yield AtNode(
                    node=node,
                    likelihood=self._fitted.likelihood.on(values, query.features),
                    mean=mean,
                    variance=np.maximum(variance, 1e-300),
                    log_predictive=log_predictive,
                    latent=latent,
                    scale=scale,
                    unseen=unseen,
                    given_z=given_z,
                    drift=drift,
                )


def of_fitted(model: Model, rows: Rows) -> Request:
    return Request(np.arange(len(rows)), model.data.features.take(rows), model.data, rows)


def features_of(requests: Sequence[Request], n_rows: int) -> Features:
    """Of the user's table. A row that no request has gets another row's."""
    merged = requests[0].features.take(np.zeros(n_rows, dtype=np.intp))
    for request in requests:
        for target, source in zip(merged.arrays, request.features.arrays, strict=True):
            target[request.positions] = source
    return merged
