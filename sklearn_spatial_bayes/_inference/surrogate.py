"""A cheap stand-in for the log density of the hyperparameters, from a few probes.

It is the exact prior, plus the ``Quadratic`` at the mode, plus a Gaussian process for what
that misses. The process is fitted to values and gradients, so each probe counts d + 1
times. Far from every probe it returns to zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._linalg.arrays import Array
from .._model.latent import Model
from .density import Probe
from .newton import Quadratic
from .rule import Rule

# The surrogate's log-likelihood exceeds the best probe's by no more than this, so that an
# extrapolation cannot make up a mode. A real one draws probes, which raise the ceiling.
_HEADROOM = 1.0
# With more, probes lie too far apart for a kernel on all the axes to learn how they interact.
_FEW_AXES = 8


@dataclass(frozen=True)
class _Kernel:
    """A squared-exponential covariance on some of the axes."""

    axes: Array
    whiten: Array  # to units of its length
    variance: float

    def _apart(self, first: Array, second: Array) -> tuple[Array, Array, Array]:
        a, b = first[:, self.axes] @ self.whiten.T, second[:, self.axes] @ self.whiten.T
        squares = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T
        return a, b, self.variance * np.exp(-0.5 * squares)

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
        return k @ (weights[:, 0] - (b * slopes).sum(axis=1)) + ((k @ slopes) * a).sum(axis=1)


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


def _regression(broad: Array, fine: Array, noise: Array, misses: Array) -> tuple[Array, float]:
    """The weights of the probes, and the factor on the fine covariance.

    A smooth process that is forced through a rough density swings wildly between the probes.
    So the fine part and the noise are raised for as long as that makes the probes likelier.
    """

    def fitted(roughness: float, blur: float) -> tuple[float, Array]:
        gram = broad + roughness * fine
        gram[np.diag_indices(len(gram))] += blur * noise
        factor = linalg.cho_factor(gram, overwrite_a=True, check_finite=False)
        solved = linalg.cho_solve(factor, misses)
        return -0.5 * misses @ solved - np.log(factor[0].diagonal()).sum(), solved

    levels = np.ones(2)
    best = fitted(*levels)
    for _ in range(8):
        # Probes that are no more surprising than they should be need nothing raised.
        if misses @ best[1] < 1.5 * len(misses):
            break
        options = [
            (fitted(*own), own) for own in levels * np.array([[8.0, 1.0], [1.0, 8.0], [8.0, 8.0]])
        ]
        found, raised = max(options, key=lambda option: option[0][0])
        if found[0] <= best[0]:
            break
        best, levels = found, raised
    return best[1], float(levels[0])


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
        self._places, slopes = quadratic.straightened(np.array([probe.point for probe in probes]))
        values, gradients = quadratic.at(self._places)
        misses = np.column_stack(
            [
                [probe.log_likelihood for probe in probes] - values,
                np.array([probe.gradient for probe in probes]) - gradients * slopes,
            ]
        )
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
        solved, roughness = _regression(grams[0], grams[1], variances, (misses * units).ravel())
        self._kernels = broad + [replace(k, variance=roughness * k.variance) for k in fine]
        self._weights = (solved * chain).reshape(misses.shape)

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            places = self._quadratic.straightened(points)[0]
            total = self._quadratic.at(places)[0]
            for kernel in self._kernels:
                total += kernel.predict(places, self._places, self._weights)
            total = np.minimum(total, self._ceiling) + self._quadratic.model.log_prior(points)
        return np.where(np.isfinite(total), total, -np.inf)


def importance(model: Model, rule: Rule, points: Array) -> Array:
    """The log of how much more some points count than their density says.

    A variance's own sd is set by its far tail, where its squared deviation is large.
    """
    most = np.ones(len(points))
    for parameter, known, own in zip(model.hyperparameters, rule.points.T, points.T, strict=True):
        values = parameter.natural(known)
        mean = rule.weights @ values
        variance = rule.weights @ (values - mean) ** 2 or np.inf
        squares = (parameter.natural(own) - mean) ** 2 / variance
        most = np.fmax(most, squares / 4)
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
