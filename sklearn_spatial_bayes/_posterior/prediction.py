"""Predictions of the linear predictor, node by node.

The posterior of z and of the hyperparameters is always that of the fit. Given them, the
field is conditioned anew on whatever map the request describes. For a region that was
fitted with its response, that response is also taken out of z, by a rank-one downdate,
and out of the hyperparameters, by reweighting the nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._inference.conditional import Conditional
from .._inference.field import Prior, System
from .._inference.sparse_engine import key_of, prior_at
from .._linalg.arrays import Array, row_forms
from .._linalg.patterns import Sparse
from .._model.description import Features, Regions, Rows
from .._model.latent import Model
from .._model.likelihoods import Sites
from .latent_rows import LatentRows, added_effects, attached, given_all, given_others
from .posterior import Posterior

KINDS = ("conditional", "reduced_form", "trend", "smoothed")


@dataclass(frozen=True)
class Request:
    """Rows to predict on one map: regions of it, or new points attached to it."""

    positions: Rows  # in the user's table
    features: Features
    regions: Regions  # the fitted ones first, in their order
    rows: Rows | None = None
    links: Sparse | None = None


@dataclass(frozen=True)
class AtNode:
    """The normal prediction at one node."""

    node: int
    mean: Array
    variance: Array
    log_predictive: Array  # of each row's own response; 0 where none was left out
    latent: LatentRows
    latent_variance: Array  # latent.variance() at this node's scale
    given_z: Array  # the part of the variance that remains when z is known


@dataclass(frozen=True)
class _OwnResponse:
    """Fitted responses, each of which is one normal observation of a' z."""

    source: Conditional
    rows: Rows
    latent: LatentRows  # its loading holds the rows a'

    def removed(self, mean: Array, covariance: Array, scale: float) -> tuple[Array, Array, Array]:
        """Without it z gains the mean V a pull and the covariance V a gain a' V.

        Gives pull, gain, and the response's log predictive density.
        """
        model, rows, loading = self.source.system.model, self.rows, self.latent.loading
        y, noise = model.regions.response[rows], self.latent.noise * scale
        precision, shift = 1 / noise, y / noise
        if (sites := self.source.sites) is not None:
            exact, damping = model.exact[rows], 1 + sites.precision[rows] * noise
            precision = np.where(exact, precision, sites.precision[rows] / damping)
            shift = np.where(exact, shift, sites.shift[rows] / damping)
        centre, spread = loading @ mean, row_forms(loading, covariance)
        growth = 1 / np.maximum(1 - precision * spread, 1e-14)
        pull = (precision * centre - shift) * growth
        centre += spread * pull + model.regions.features.offset[rows]
        log_predictive = model.likelihood.log_predictive(
            y, model.power[rows], centre, noise + spread * growth
        )
        return pull, precision * growth, log_predictive


class Predictor:
    """Iterates over the nodes' predictions for one request."""

    def __init__(
        self, posterior: Posterior, request: Request, kind: str, spread: bool = True
    ) -> None:
        """Without ``spread``, variances that the mean does not need are left out."""
        self._posterior, self._request, self._kind = posterior, request, kind
        self._fitted = fitted = posterior.model
        self._unchanged = request.regions is fitted.regions
        self._model = fitted if self._unchanged else Model(fitted.specification, request.regions)
        self._spread, self._uses_responses = spread, kind in ("conditional", "smoothed")
        self._left_out = np.zeros(0, dtype=np.intp)
        if kind == "conditional" and request.rows is not None:
            self._left_out = np.flatnonzero(self._model.observed[request.rows])

    @cached_property
    def _system(self) -> System:
        return System(self._model if self._uses_responses else self._model.field_alone())

    def _conditional(self, point: Array) -> Conditional:
        engine = self._posterior.engine
        if self._uses_responses and self._unchanged:
            return engine.conditional(point)
        prior = prior_at(self._system, self._fitted, point)
        if self._kind == "trend":
            prior = Prior(self._system, {**prior.values, "rho": 0.0})
        sites = engine.sites.get(key_of(point)) if self._uses_responses else None
        if sites is not None:
            padding = (0, self._model.n - self._fitted.n)
            sites = Sites(*(np.pad(part, padding) * self._model.observed for part in sites))
        return Conditional(prior, sites)

    def _field(self, point: Array) -> LatentRows:
        request, model = self._request, self._model
        if request.rows is None:
            assert request.links is not None
            return attached(self._conditional(point), request.features, request.links)
        multiplied = self._kind == "reduced_form" and model.specification.lag
        if not (self._spread or self._uses_responses or multiplied):
            # Such a mean is only the design: nothing to factorise.
            design = model.inner[request.rows] + model.outer_for(request.features)
            return LatentRows(design, np.zeros(len(design)))
        read = given_all if self._kind == "smoothed" else given_others
        return read(self._conditional(point), request.rows)

    def _latent(self, point: Array) -> LatentRows:
        request, result = self._request, self._field(point)
        effects = self._fitted.specification.effects
        if not self._uses_responses and not all(effect.in_field for effect in effects):
            new = np.full(len(request.features), self._fitted.n)
            regions = new if request.rows is None else request.rows
            result += added_effects(
                self._posterior.engine.conditional(point), request.features, regions
            )
        return result

    def _smooth_variance(self, node: int) -> Array | float:
        values = self._posterior.node_values
        return sum(values[name][node] * unit for name, unit in self._smooth_units)

    @cached_property
    def _smooth_units(self) -> list[tuple[str, Array]]:
        columns = zip(
            self._fitted.specification.smooths, self._request.features.smoothed.T, strict=True
        )
        return [(smooth.variance, smooth.added_variance(values)) for smooth, values in columns]

    def __iter__(self) -> Iterator[AtNode]:
        posterior, request = self._posterior, self._request
        z, scales, own = posterior.node_normals, posterior.node_scales, self._left_out
        for point, nodes in posterior.node_groups():
            latent = self._latent(point)
            unit = latent.variance() if self._spread else latent.noise
            response = None
            if request.rows is not None and len(own):
                source, rows = posterior.engine.conditional(point), request.rows[own]
                as_fitted = LatentRows(latent.loading[own], latent.noise[own])
                if not self._unchanged:
                    as_fitted = given_others(source, rows)
                response = _OwnResponse(source, rows, as_fitted)
            for node in nodes:
                latent_variance = unit * scales[node]
                given_z = latent_variance + self._smooth_variance(node)
                projected = latent.loading @ z.covariance[node]
                mean = latent.loading @ z.mean[node] + request.features.offset
                variance = given_z + np.einsum("ij,ij->i", projected, latent.loading)
                log_predictive = np.zeros(len(mean))
                if response is not None:
                    pull, gain, log_predictive[own] = response.removed(
                        z.mean[node], z.covariance[node], scales[node]
                    )
                    cross = np.einsum("ij,ij->i", projected[own], response.latent.loading)
                    mean[own] += cross * pull
                    variance[own] += cross**2 * gain
                variance = np.maximum(variance, 1e-300)
                yield AtNode(node, mean, variance, log_predictive, latent, latent_variance, given_z)


def of_fitted(model: Model, rows: Rows) -> Request:
    return Request(np.arange(len(rows)), model.regions.features.take(rows), model.regions, rows)
