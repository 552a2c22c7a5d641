"""A cheap stand-in for the posterior of the hyperparameters and the coefficients, from probes.

Its log density is the exact prior, plus the fields' ``Bands``, plus a ``Quadratic`` at the mode,
plus a ``Process`` for what those miss. The coefficients' means and log sds are their tangents at
the mode, plus a process too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.spatial.distance import cdist

from ..._linalg.arrays import Array
from ..._model.latent import Model
from ..integration.accuracy import Replicate
from ..integration.coefficient_table import CoefficientTable, tabulated_rows
from ..integration.density import Probe
from ..integration.rule import Rule, normalised
from .bands import Bands
from .kernels import FEW_AXES, Kernels, kernels_beside_bands, kernels_for, whitening
from .newton import Quadratic
from .process import Places, Process

# The surrogate's log-likelihood exceeds the best probe's by no more than this, so that an
# extrapolation cannot make up a mode. A real one draws probes, which raise the ceiling.
_HEADROOM = 1.0
# Where the quadratic falls by more than it could get wrong, that ceiling falls by a share of it.
_SHARE_OF_FALL, _DOUBTFUL_FALL = 0.25, 10.0
# A probe this many typical falls below the mode says nothing of the posterior, and is left out.
_FARTHEST = 8.0
# A replicate moves the log density by at most this, lest a point of no mass should take it all.
_MOST_CHANGE = 1.5
# The coefficients' derivatives lack how the sites move, which is about this share of them.
_THROUGH_SITES = 0.3
# A term counts as independent of the rest below this correlation.
_INDEPENDENT = 0.4


def _looseness(model: Model) -> Array:
    shares = np.full(len(model.hyperparameters), _THROUGH_SITES)
    # The likelihood's own parameters act through nothing else.
    shares[[model.axis_of[parameter.name] for parameter in model.likelihood.parameters]] = 1e3
    return shares


def _farthest(places: Array, known: Array, worth: Array, count: int) -> list[np.intp]:
    """In turn, the place with the most ``worth`` times its squared gap to those before."""
    gaps, chosen = cdist(places, known, "sqeuclidean").min(axis=1), []
    for _ in range(count):
        merit = worth * gaps
        # Mirrored points can tie, and rounding errors must not choose between them.
        chosen.append(np.argmax(merit > merit.max() * (1 - 1e-4)))
        gaps = np.minimum(gaps, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
    return chosen


class Surrogate:
    def __init__(self, quadratic: Quadratic, probes: Sequence[Probe], rule: Rule) -> None:
        """``rule`` is a guess at the posterior, and sets the processes' lengths."""
        self._quadratic, self._model = quadratic, quadratic.model
        self._ceiling = max(probe.log_likelihood for probe in probes) + _HEADROOM
        d, top = len(rule.mean), max(probe.log_density for probe in probes)
        # In typical falls from the mode. Far probes count for less.
        falls = np.array([top - probe.log_density for probe in probes]) / (3 + d / 2)
        self._probes = probes = list(compress(probes, near := falls < _FARTHEST))
        self._noise = 0.005 * (1 + falls[near] ** 2) + [probe.slack for probe in probes]
        points = np.array([probe.point for probe in probes])
        hessian = quadratic.local(quadratic.centre.point)[1]
        self._bands = bands = Bands(self._model, quadratic.centre, np.linalg.inv(hessian))
        self._rest, shapes = quadratic.less(bands), bands.with_gradients(points)
        coordinates, self._slopes = quadratic.straightened.blended(points)
        self._shear = quadratic.straightened.blended_shear(points)
        self._known = Places(coordinates, self._shear @ shapes @ bands.root)
        spread = np.cov(self._coordinates(rule.points).T, aweights=rule.weights, ddof=0)
        # A rule that has missed the mass may have all its weight on one point.
        self._spread = spread + np.diag(1e-6 / hessian.diagonal())
        places, jacobians = quadratic.tangents_at(points)
        values, gradients = self._rest.at(places)
        misses = np.array([[probe.log_likelihood, *probe.gradient] for probe in probes])
        misses -= np.column_stack([values, (jacobians @ gradients[:, :, None])[:, :, 0]])
        data = self._shear @ (misses - shapes @ bands.mean)[:, :, None]
        kernels = kernels_beside_bands if bands.mean.size else kernels_for
        self._process = self._process_with(kernels(self._model, self._spread), misses=data)
        self._weights, (self._size,) = self._process.weights(data), self._process.sizes(data)
        (shear,) = quadratic.straightened.blended_shear(quadratic.centre.point[None])
        self._tangents = shear @ quadratic.centre.moments

    def _process_with(self, kernels: Kernels, **options: Array) -> Process:
        return Process(kernels, self._known, self._slopes, self._spread, self._noise, **options)

    def _coordinates(self, points: Array) -> Array:
        """Those of the processes."""
        return self._quadratic.straightened.blended(points)[0]

    def _placed(self, points: Array) -> Places:
        return Places(self._coordinates(points), self._bands(points) @ self._bands.root)

    def next_points(self, rule: Rule, worth: Array, probed: Array, count: int) -> Array:
        """A rule's points that are far from the ``probed`` ones, yet of a high log ``worth``."""
        # Far in the processes' coordinates or on the internal scales, where the tails are longer.
        whiten, sds = whitening(self._spread).T, np.sqrt(rule.covariance.diagonal() + 1e-12)
        places, known = (
            np.hstack([self._coordinates(points) @ whiten, (points - rule.mean) / sds])
            for points in (rule.points, probed)
        )
        # This power of the density puts the first points a little beyond the outer quantiles.
        worth = np.exp(1.3 * (worth - worth.max()) / (len(sds) + 2))
        found = rule.points[_farthest(places, known, worth, count)]
        # Among many fields, few points of the posterior lie in the long tails of any one. So a term
        # that is nearly independent of the rest takes its own points, and a probe serves them all.
        correlation = np.abs(rule.covariance) / np.outer(sds, sds)
        sample = np.searchsorted(np.cumsum(rule.weights), np.linspace(0.001, 0.999, 300))
        for axes in self._model.term_axes if len(sds) > FEW_AXES and self._bands.mean.size else ():
            if np.delete(correlation[axes], axes, axis=1).max(initial=0.0) < _INDEPENDENT:
                whiten = whitening(rule.covariance[np.ix_(axes, axes)]).T
                places, known = rule.points[:, axes] @ whiten, probed[:, axes] @ whiten
                near = np.exp(-2 * cdist(places, places[sample], "sqeuclidean")).mean(axis=1)
                worth = (near + 1e-4) ** (1.3 / (len(axes) + 2))  # by its marginal density
                found[:, axes] = rule.points[_farthest(places, known, worth, count)][:, axes]
        return found

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            straight, shapes = self._quadratic.straightened(points), self._bands(points)
            coordinates = self._quadratic.straightened.blended(points, straight)[0]
            total = self._process(Places(coordinates, shapes @ self._bands.root), self._weights)
            total = total[:, 0] + self._rest.at(straight[0])[0] + shapes @ self._bands.mean
            fall = self._ceiling - self._quadratic.at(straight[0])[0]
            ceiling = self._ceiling - _SHARE_OF_FALL * np.maximum(fall - _DOUBTFUL_FALL, 0.0)
            total = np.minimum(total, ceiling) + self._model.log_prior(points)
        return np.where(np.isfinite(total), total, -np.inf)

    @cached_property
    def _moments(self) -> tuple[Process, Array]:
        """The process for the coefficients' means and log sds, and what their tangents leave."""
        model = self._model
        misses = self._shear @ np.array([probe.moments for probe in self._probes])
        misses[:, 0] -= self._tangents[0] + self._known.coordinates @ self._tangents[1:]
        misses[:, 1:] -= self._slopes[:, :, None] * self._tangents[1:]
        if not len(model.site_rows):
            return self._process, misses
        kernels = kernels_for(model, self._spread)
        return self._process_with(kernels, looseness=_looseness(model)), misses

    def coefficients(self, points: Array) -> CoefficientTable:
        (process, misses), centre = self._moments, self._quadratic.centre
        found = process(places := self._placed(points), process.weights(misses))
        found += self._tangents[0] + places.coordinates @ self._tangents[1:]
        means, logs = np.split(found, [len(centre.correlation)], axis=1)
        rows = tabulated_rows(self._model)
        return CoefficientTable(rows, means.copy(), np.exp(logs), centre.correlation)

    def replicates(self, rule: Rule) -> tuple[CoefficientTable, list[Replicate]]:
        """For a rule on the surrogate: its coefficients, and others that the probes allow."""
        (process, misses), table = self._moments, self.coefficients(rule.points)
        errors = self._process.errors(places := self._placed(rule.points))
        others = errors if process is self._process else process.errors(places)
        of_means, of_logs = np.split(process.sizes(misses), [len(table.correlation)])
        replicates: list[Replicate] = []
        # Reversed, so that the two errors of a replicate are independent.
        for of_density, of_table in zip(errors.T, others.T[::-1], strict=True):
            change = np.clip(self._size * of_density, -_MOST_CHANGE, _MOST_CHANGE)
            weights = normalised(np.log(rule.weights) + change)[0]
            means = table.means + np.outer(of_table, of_means)
            sds = table.sds * np.exp(np.outer(of_table, of_logs))
            replicates.append((weights, replace(table, means=means, sds=sds)))
        return table, replicates


def importance(model: Model, rule: Rule, points: Array) -> Array:
    """The log of how much more some points count than their density says.

    A variance's own sd is set by its far upper tail, where its squared deviation is large; and
    that of its log by the lower one.
    """
    most = np.ones(len(points))
    for parameter, known, asked in zip(model.hyperparameters, rule.points.T, points.T, strict=True):
        for scale in (parameter.natural, parameter.compared):
            values = scale(known)
            mean = rule.weights @ values
            variance = rule.weights @ (values - mean) ** 2 or np.inf
            most = np.fmax(most, (scale(asked) - mean) ** 2 / variance / 4)
    return np.log(most)
