"""A cheap stand-in for the log density of the hyperparameters, from a few probes.

It is the exact prior, plus the ``Quadratic`` at the mode, plus a Gaussian process for what
that misses. The process is fitted to values and gradients, so each probe counts d + 1
times. Far from every probe it returns to zero.

The same process carries the coefficients' means and log sds from the probes to any point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array
from .._model.latent import Model
from .accuracy import Replicate
from .coefficient_table import CoefficientTable, tabulated_rows
from .density import Probe
from .newton import Quadratic
from .rule import Rule, normalised

# The surrogate's log-likelihood exceeds the best probe's by no more than this, so that an
# extrapolation cannot make up a mode. A real one draws probes, which raise the ceiling.
_HEADROOM = 1.0
# With more, probes lie too far apart for a kernel on all the axes to learn how they interact.
_FEW_AXES = 8
# The parts into which the probes fall, of which each replicate leaves one out.
_FOLDS = 6
# With sites, the coefficients' derivatives lack how the sites move: about this share of them.
_LOOSENESS = 0.3


@dataclass(frozen=True)
class _Kernel:
    """A squared-exponential covariance on some of the axes."""

    axes: Array
    whiten: Array  # to units of its length
    variance: float

    def _apart(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        a, b = first[:, self.axes] @ self.whiten.T, second[:, self.axes] @ self.whiten.T
        # One product gives the whole exponent.
        halves = -0.5 * (a**2).sum(axis=1), np.log(self.variance) - 0.5 * (b**2).sum(axis=1)
        left = np.column_stack([a, halves[0], np.ones(len(a))])
        exponent = left @ np.vstack([b.T, np.ones(len(b)), halves[1]])
        return a, b, np.exp(exponent, out=exponent)

    def add_to(self, gram: Array, places: Array) -> None:
        """``gram`` has the axes (probe, value or derivative) twice."""
        a, _, k = self._apart(places, places)
        pull = (a[:, None] - a) @ self.whiten
        own, every = 1 + self.axes, np.arange(len(places))
        gram[:, 0, :, 0] += k
        gram[:, 0][:, :, own] += k[:, :, None] * pull
        gram[:, :, :, 0][:, own] -= (k[:, :, None] * pull).transpose(0, 2, 1)
        second = self.whiten.T @ self.whiten - pull[:, :, :, None] * pull[:, :, None]
        gram[np.ix_(every, own, every, own)] += (k[:, :, None, None] * second).transpose(0, 2, 1, 3)

    def predict(self, places: Array, known: Array, weights: Array) -> Array:
        a, b, k = self._apart(places, known)
        slopes = weights[:, 1 + self.axes] @ self.whiten.T
        sums = k @ np.column_stack([weights[:, 0] - (b * slopes).sum(axis=1), slopes])
        return sums[:, 0] + np.einsum("ij,ij->i", sums[:, 1:], a)

    def add_to_cross(self, cross: Array, places: Array, known: Array) -> None:
        """``cross`` has the axes (value or derivative, place, probe)."""
        a, b, k = self._apart(places, known)
        cross[0] += k
        for axis, near, far in zip(
            self.axes, (a @ self.whiten).T, (b @ self.whiten).T, strict=True
        ):
            cross[1 + axis] += k * (near[:, None] - far)


def _whitening(covariance: Array) -> Array:
    sd = np.sqrt(covariance.diagonal())
    unit = covariance / np.outer(sd, sd) + 1e-9 * np.eye(len(sd))
    return np.linalg.inv(np.linalg.cholesky(unit)) / sd


def spread_of(quadratic: Quadratic, rule: Rule) -> Array:
    """The covariance of the straightened hyperparameters."""
    places = quadratic.straightened(rule.points)[0]
    # A rule that has missed the mass may have all its weight on one point.
    least = 1e-6 / quadratic.local(quadratic.centre.point)[1].diagonal()
    return np.cov(places.T, aweights=rule.weights, ddof=0) + np.diag(least)


def _kernels(quadratic: Quadratic, covariance: Array) -> tuple[list[_Kernel], list[_Kernel]]:
    """Broad ones and fine ones: on all the axes, and on those of each term."""
    model, d = quadratic.model, len(covariance)
    everything, whiten = np.arange(d), _whitening(covariance)
    scale, many = model.row_term.scale if model.row_term else None, d > _FEW_AXES
    broad = [_Kernel(everything, whiten / (3.0 + 0.7 * np.sqrt(d)), 75.0 / d if many else 25.0)]
    fine = [_Kernel(everything, whiten / (0.8 + 0.7 * np.sqrt(d)), 0.03)]
    for parameters in [*(term.parameters for term in model.terms), model.likelihood.parameters]:
        axes = np.array([model.axis_of[p.name] for p in parameters], dtype=np.intp)
        if 0 < len(axes) < d:
            own = _whitening(covariance[np.ix_(axes, axes)])
            broad.append(_Kernel(axes, own / 3.5, 9.0))
            fine.append(_Kernel(axes, own / 1.2, 0.02))
        if many and scale and len(axes) and all(p is not scale for p in parameters):
            # The noise blurs every term, so its variance interacts with all the others.
            axes = np.append(axes, model.axis_of[scale.name])
            broad.append(_Kernel(axes, _whitening(covariance[np.ix_(axes, axes)]) / 3.5, 2.0))
    return broad, fine


def _regression(broad: Array, fine: Array, noise: Array, misses: Array) -> tuple[Array, Array]:
    """The Cholesky factor of the probes' covariance; and what multiplies ``fine`` and ``noise``.

    A smooth process that is forced through a rough density swings wildly between the probes.
    So the fine part and the noise are raised for as long as that makes the probes likelier.
    """

    def fitted(roughness: float, blur: float) -> tuple[float, float, Array]:
        gram = broad + roughness * fine
        gram[np.diag_indices(len(gram))] += blur * noise
        root = linalg.cholesky(gram.T, lower=True, overwrite_a=True, check_finite=False)
        white = linalg.solve_triangular(root, misses, lower=True, check_finite=False)
        return -0.5 * white @ white - np.log(root.diagonal()).sum(), white @ white, root

    levels = np.ones(2)
    best = fitted(*levels)
    for _ in range(8):
        # Probes that are no more surprising than they should be need nothing raised.
        if best[1] < 1.5 * len(misses):
            break
        options = [
            (fitted(*own), own) for own in levels * np.array([[8.0, 1.0], [1.0, 8.0], [8.0, 8.0]])
        ]
        found, raised = max(options, key=lambda option: option[0][0])
        if found[0] <= best[0]:
            break
        best, levels = found, raised
    return best[2], levels


def _inverse(root: Array) -> Array:
    lower = np.tril(linalg.lapack.dpotri(root, lower=True)[0])
    return lower + np.tril(lower, -1).T


class Surrogate:
    def __init__(self, quadratic: Quadratic, probes: Sequence[Probe], covariance: Array) -> None:
        """``covariance`` is a guess at ``spread_of`` the posterior, and sets the lengths."""
        self._quadratic, (broad, fine) = quadratic, _kernels(quadratic, covariance)
        self._ceiling = max(probe.log_likelihood for probe in probes) + _HEADROOM
        d, top = len(covariance), max(probe.log_density for probe in probes)
        # In typical falls from the mode. Far probes count for less, and very far ones not.
        falls = np.array([top - probe.log_density for probe in probes]) / (3 + d / 2)
        probes = [probe for probe, fall in zip(probes, falls, strict=True) if fall < 8]
        noise = 0.005 * (1 + falls[falls < 8] ** 2) + [probe.slack for probe in probes]
        self._probes, self._model = probes, quadratic.model
        self._places, self._slopes = quadratic.straightened(np.array([p.point for p in probes]))
        misses, slopes = self._misses(quadratic), self._slopes
        grams = np.zeros((2, *misses.shape, *misses.shape))
        for gram, kernels in zip(grams, (broad, fine), strict=True):
            for kernel in kernels:
                kernel.add_to(gram, self._places)
        # Gradients are observed on the internal scales. Put them in posterior sds, and
        # trust them less where straightening has flattened an axis.
        sd = 1 / np.linalg.norm(_whitening(covariance), axis=0)
        units = np.column_stack([np.ones(len(probes)), np.minimum(slopes, 1.0) / slopes * sd])
        chain = (units * np.column_stack([np.ones(len(probes)), slopes])).ravel()
        grams = grams.reshape(2, misses.size, -1) * np.outer(chain, chain)
        variances = np.outer(noise**2, [1.0] + [9.0] * d).ravel()
        self._root, levels = _regression(grams[0], grams[1], variances, (misses * units).ravel())
        self._kernels = broad + [replace(k, variance=levels[0] * k.variance) for k in fine]
        self._units, self._chain = units.reshape(-1, 1), chain[:, None]
        self._weights = self._solved(self._root, misses[:, :, None]).reshape(misses.shape)

    def _misses(self, quadratic: Quadratic) -> Array:
        """What a quadratic leaves of each probe's value and gradient."""
        values, gradients = quadratic.at(self._places)
        seen = np.array([[probe.log_likelihood, *probe.gradient] for probe in self._probes])
        return seen - np.column_stack([values, gradients * self._slopes])

    def _solved(self, root: Array, misses: Array, fold: Array | None = None) -> Array:
        """The weights of the probes, for functions along the last axis; without those of a fold."""
        sides = misses.reshape(len(root), -1) * self._units
        if fold is None:
            return linalg.cho_solve((root, True), sides, check_finite=False) * self._chain
        # ``root`` is the inverse here, from which leaving rows out is a small update.
        solved, out = root @ sides, np.flatnonzero(fold.repeat(misses.shape[1]))
        solved -= root[:, out] @ np.linalg.solve(root[np.ix_(out, out)], solved[out])
        return solved * self._chain

    def _predicted(self, places: Array, weights: Array) -> Array:
        """Of many functions at once."""
        (m, d), parts = self._places.shape, []
        weights = weights.reshape(m, d + 1, -1).transpose(1, 0, 2)
        for some in np.array_split(places, 1 + len(places) * m * d // 500_000):
            cross = np.zeros((d + 1, len(some), m))
            for kernel in self._kernels:
                kernel.add_to_cross(cross, some, self._places)
            parts.append(sum(map(np.matmul, cross, weights)))
        return np.vstack(parts)

    @cached_property
    def _loose_root(self) -> Array:
        """For the coefficients. With sites, it trusts their derivatives less."""
        model, (m, d) = self._model, self._places.shape
        if not len(model.site_rows):
            return self._root
        gram, shares = self._root @ self._root.T, np.full(d + 1, _LOOSENESS)
        shares[[0, *(1 + model.axis_of[p.name] for p in model.likelihood.parameters)]] = 0.0
        gram *= 1 + np.outer(*[np.tile(shares, m)] * 2)
        gram[np.diag_indices(len(gram))] *= np.tile([1, *np.where(shares[1:], 1.001, 1e6)], m)
        return linalg.cholesky(gram, lower=True, check_finite=False)

    @cached_property
    def _moment_misses(self) -> Array:
        """What the tangent at the centre leaves of each probe's ``moments``."""
        tangent, misses = (
            self._quadratic.centre.moments,
            np.array([p.moments for p in self._probes]),
        )
        misses[:, 0] -= tangent[0] + self._places @ tangent[1:]
        misses[:, 1:] -= self._slopes[:, :, None] * tangent[1:]
        return misses

    def _table(self, places: Array, corrections: Array) -> CoefficientTable:
        centre = self._quadratic.centre
        moments = centre.moments[0] + places @ centre.moments[1:] + corrections
        means, logs = np.split(moments, [len(centre.correlation)], axis=1)
        return CoefficientTable(
            tabulated_rows(self._model), means, np.exp(logs), centre.correlation
        )

    def coefficients(self, points: Array) -> CoefficientTable:
        places = self._quadratic.straightened(points)[0]
        weights = self._solved(self._loose_root, self._moment_misses)
        return self._table(places, self._predicted(places, weights))

    def replicates(self, rule: Rule) -> tuple[CoefficientTable, list[Replicate]]:
        """For a rule on the surrogate: its coefficients, and what parts of the probes give."""
        centre, places = self._quadratic.centre, self._quadratic.straightened(rule.points)[0]
        inverse = _inverse(self._root)
        loose = inverse if self._loose_root is self._root else _inverse(self._loose_root)
        is_other = np.array([probe is not centre for probe in self._probes])
        count = min(_FOLDS, is_other.sum())
        folds = [is_other & (np.cumsum(is_other) % count == k) for k in range(count)]
        quadratics, weights = [], []
        for fold in [np.zeros_like(is_other), *folds]:
            quadratics.append(self._quadratic.without(list(compress(self._probes, fold))))
            weights.append(self._solved(inverse, self._misses(quadratics[-1])[:, :, None], fold))
            weights.append(self._solved(loose, self._moment_misses, fold))
        found = np.split(self._predicted(places, np.hstack(weights)), len(quadratics), axis=1)
        heights = [
            np.minimum(quadratic.at(places)[0] + own[:, 0], self._ceiling)
            for quadratic, own in zip(quadratics, found, strict=True)
        ]
        table, *tables = (self._table(places, own[:, 1:]) for own in found)
        shares = (normalised(np.log(rule.weights) + own - heights[0])[0] for own in heights[1:])
        return table, list(zip(shares, tables, strict=True))

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            places = self._quadratic.straightened(points)[0]
            total = self._quadratic.at(places)[0]
            # In runs that stay in the processor's cache.
            for start in range(0, len(points), size := 1 + 100_000 // len(self._places)):
                run = slice(start, start + size)
                for kernel in self._kernels:
                    total[run] += kernel.predict(places[run], self._places, self._weights)
            total = np.minimum(total, self._ceiling) + self._quadratic.model.log_prior(points)
        return np.where(np.isfinite(total), total, -np.inf)


def importance(model: Model, rule: Rule, points: Array) -> Array:
    """The log of how much more some points count than their density says.

    A variance's own sd is set by its far upper tail, where its squared deviation is large; and
    that of its log by the lower one.
    """
    most = np.ones(len(points))
    for parameter, known, own in zip(model.hyperparameters, rule.points.T, points.T, strict=True):
        for scale in (parameter.natural, parameter.compared):
            values = scale(known)
            mean = rule.weights @ values
            variance = rule.weights @ (values - mean) ** 2 or np.inf
            most = np.fmax(most, (scale(own) - mean) ** 2 / variance / 4)
    return np.log(most)


def next_points(
    quadratic: Quadratic, rule: Rule, log_density: Array, probed: Array, count: int
) -> Array:
    """Those of a rule's points that are far from the ``probed`` ones, yet not improbable."""
    whiten = _whitening(spread_of(quadratic, rule)).T
    places, known = (quadratic.straightened(part)[0] @ whiten for part in (rule.points, probed))
    gaps = (places**2).sum(axis=1) + ((known**2).sum(axis=1) - 2 * places @ known.T).min(axis=1)
    # This power of the density puts the first points at a typical distance from the mode.
    worth = np.exp(2 * (log_density - log_density.max()) / (places.shape[1] + 2))
    chosen = []
    for _ in range(count):
        merit = worth * gaps
        # Mirrored points can tie, and rounding errors must not choose between them.
        chosen.append(np.argmax(merit > merit.max() * (1 - 1e-4)))
        gaps = np.minimum(gaps, ((places - places[chosen[-1]]) ** 2).sum(axis=1))
    return rule.points[chosen]
