"""What inference and prediction ask of a likelihood.

A smooth, log-concave likelihood needs only ``log_density``, ``derivatives`` and the
response's moments and distribution function; quadrature supplies the rest. Arguments
called ``mean`` and ``variance`` describe a normal distribution of the linear predictor.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._linalg.arrays import Array
from ..hyperparameters import Hyperparameter, Reported, Values

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(14)
_NODES, _LOG_WEIGHTS = (_NODES[:, None] + 1) / 2, np.log(_WEIGHTS[:, None] / 2)
_DEPTH = 18.0
# Nodes are taken in batches of about this many values, which stay in the processor's cache.
_BATCH = 12_000
# A cavity is narrow if its variance is below this, in units of the squared ``bend_width``.
_NARROW = 0.9


@cache
def _hermite(count: int) -> tuple[Array, Array]:
    """Columns of nodes and of log weights, for an integrand that is nearly exp(-z^2 / 2)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(weights) + nodes**2 / 2)[:, None]


class Sites(NamedTuple):
    """Gaussian stand-ins for likelihood terms: exp(shift eta - precision eta^2 / 2)."""

    precision: Array
    shift: Array


class Scales(NamedTuple):
    """The size of the linear predictor, from which the default priors follow."""

    location: float
    spread: float
    slope_sd: float  # the prior sd of the effect of one sd of a covariate


class _Tilt(NamedTuple):
    """Cavity times likelihood, about its mode."""

    y: Array
    power: Array
    variance: Array  # of the cavity
    mode: Array
    curvature: Array
    peak: Array  # power * log_shape at the mode
    pull: Array  # minus the slope of the log cavity there

    def fall(self, offset: Array, log_shape: Array) -> Array:
        """Of its log, from the mode."""
        of_cavity = (0.5 / self.variance * offset + self.pull) * offset
        return of_cavity + self.peak - self.power * log_shape


class _Batch(NamedTuple):
    """Some of the quadrature's nodes. Each response has a column."""

    offset: Array  # of the linear predictor from the tilted mode
    weights: Array  # not normalised
    log_shape: Array
    score: Array


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """``at`` binds it to values of its ``parameters``, and to the rows that it is asked about.

    A value, like the exposure, may be an array that broadcasts against the predictor.
    """

    parameters: tuple[Hyperparameter, ...] = ()
    values: Values = field(default_factory=dict)
    exposure: Any = 1.0  # each row's size, for the likelihoods that have one

    free_variance: ClassVar[bool] = True  # else e has variance 1
    weights_noise: ClassVar[bool] = False  # a sample weight scales e, not the likelihood
    discrete: ClassVar[bool] = True
    exponential: ClassVar[bool] = False  # its mean explodes with the predictor's variance
    linear: ClassVar[bool] = False  # its mean is the predictor
    # The label of a term that it needs in place of an intercept.
    anchor: ClassVar[str | None] = None

    def at(self, values: Values, exposure: Array) -> Self:
        return replace(self, values=values, exposure=exposure)

    @property
    def reported(self) -> tuple[Reported, ...]:
        """Its rows in a summary."""
        return self.parameters

    def suited_to(self, y: Array) -> Self:
        """With what only the responses can say, such as how many labels there are."""
        return self

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        """With ``parameters`` whose priors and starts suit the data.

        ``unexplained`` is a guess at the variance of the predictor that the covariates leave.
        """
        return self

    @property
    def noiseless(self) -> bool:
        """Whether the response is a function of the linear predictor."""
        return False

    @property
    def bend_width(self) -> float:
        """The scale on which ``log_density`` bends, around ``guess``."""
        return 1.0

    def exact(self, y: Array) -> NDArray[np.bool_]:
        """The responses that equal their linear predictor."""
        return np.zeros(len(y), dtype=bool)

    def suppressed(self, y: Array) -> NDArray[np.bool_]:
        """The discrete responses that stand for a range of values."""
        return np.zeros(len(y), dtype=bool)

    def extent(self, y: Array) -> tuple[Array, Array]:
        """Each response says that the true one is above the first value, and at most the second."""
        return np.nextafter(y, -np.inf), y

    def open_side(self, y: Array) -> Array:
        """1 or -1 where the likelihood rises without end in that direction; else 0."""
        return np.zeros(len(y))

    def threshold(self, y: Array) -> tuple[Array, Array]:
        """If noiseless: the other responses say that sign * (eta - bound) > 0."""
        raise TypeError(f"{type(self).__name__} is not a step.")

    def log_density(self, y: Array, eta: Array) -> Array:
        raise TypeError(f"{type(self).__name__} is not smooth.")

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The first derivative of ``log_density``, and minus the second."""
        raise TypeError(f"{type(self).__name__} is not smooth.")

    def log_constant(self, y: Array) -> Array | float:
        """A part of ``log_density`` that is free of eta, and that ``log_shape`` leaves out."""
        return 0.0

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The rest of ``log_density``, and its derivative. Quadrature spends its time here."""
        return self.log_density(y, eta), self.derivatives(y, eta)[0]

    @abstractmethod
    def guess(self, y: Array) -> Array:
        """A linear predictor under which each response is plausible."""

    @abstractmethod
    def scales(self, y: Array) -> Scales: ...

    @abstractmethod
    def response_mean(self, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def response_slope(self, mean: Array, variance: Array) -> Array:
        """The derivative of ``response_mean`` in ``mean``."""

    @abstractmethod
    def response_variance(self, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """The probability of a response of at most y."""

    @abstractmethod
    def bracket(self, q: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Two responses that enclose the quantile q."""

    @abstractmethod
    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        """A response for each linear predictor."""

    def expected(self, eta: Array) -> Array:
        """The mean response at a known linear predictor."""
        return self.response_mean(eta, np.full_like(eta, 1e-300))

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        """Invert ``response_mean``. Beyond ``low`` and ``high``, either end will do."""
        for _ in range(30):
            middle = (low + high) / 2
            below = self.response_mean(middle, variance) <= value
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        """log E[p(y | eta)^power]."""
        return self.tilted(y, power, mean, variance)[0]

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        """The log normaliser of cavity times likelihood, and the site with its moments.

        By Stein's identity the site's precision is -Cov(eta, score) / Var(eta), which
        loses no digits whichever of the cavity and the likelihood is the narrower.
        """
        log_scale, mode, batches = self._rule(y, power, mean, variance, few=True)
        sums = np.zeros((5, len(mode)))
        for offset, weights, _, score in batches:
            moment = weights * offset
            sums[0] += weights.sum(axis=0)
            sums[1] += moment.sum(axis=0)
            sums[2] += np.einsum("ij,ij->j", moment, offset)
            sums[3] += np.einsum("ij,ij->j", weights, score)
            sums[4] += np.einsum("ij,ij->j", moment, score)
        centre, square, score, cross = sums[1:] / sums[0]
        precision = np.maximum(power * (centre * score - cross) / (square - centre**2), 0.0)
        shift = precision * (mode + centre) + power * score
        return log_scale + np.log(sums[0]), Sites(precision, shift)

    def quadrature(
        self, y: Array, power: Array, mean: Array, variance: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The tilted log normaliser; nodes, weights and log likelihoods in columns."""
        log_scale, mode, batches = self._rule(y, power, mean, variance, few=False)
        offset, weights, log_shape, _ = map(np.vstack, zip(*batches, strict=True))
        total, log_likelihood = weights.sum(axis=0), power * (log_shape + self.log_constant(y))
        return log_scale + np.log(total), mode + offset, weights / total, log_likelihood

    def _rule(
        self, y: Array, power: Array, mean: Array, variance: Array, few: bool
    ) -> tuple[Array, Array, Iterator[_Batch]]:
        """The log of a factor that the weights leave out, the tilted mode, and the nodes.

        ``few``: only low moments are wanted, which take few nodes if all the cavities are narrow.
        """
        mode, curvature = self._mode(y, power, mean, variance)
        peak = power * self.log_shape(y, mode)[0]
        tilt = _Tilt(y, power, variance, mode, curvature, peak, (mode - mean) / variance)
        if few and (narrowness := np.max(variance) / self.bend_width**2) < _NARROW:
            # So many Gauss-Hermite nodes have an error below 1e-6.
            nodes, log_weights = _hermite(int(9 + 14 * narrowness))
            pieces = [(0.0, curvature**-0.5)]
        else:
            nodes, log_weights, breaks = _NODES, _LOG_WEIGHTS, self._breaks(tilt)
            pieces = list(zip(breaks[:-1], np.diff(breaks, axis=0), strict=True))

        def batches() -> Iterator[_Batch]:
            count = max(1, _BATCH // len(mode))
            for (start, width), k in product(pieces, range(0, len(nodes), count)):
                offset = start + nodes[k : k + count] * width
                log_shape, score = self.log_shape(y, mode + offset)
                weights = np.exp(log_weights[k : k + count] - tilt.fall(offset, log_shape))
                yield _Batch(offset, weights * width, log_shape, score)

        log_cavity = -0.5 * (tilt.pull * (mode - mean) + np.log(2 * np.pi * variance))
        return peak + power * self.log_constant(y) + log_cavity, mode, batches()

    def _breaks(self, tilt: _Tilt) -> Array:
        """The ends of the Gauss-Legendre rules, as offsets from the mode.

        Each side of the mode has its own rule, since one can be a cliff. Under a wide cavity,
        so has the stretch where the likelihood bends.
        """
        side = np.array([[-1.0], [1.0]])
        reach = np.sqrt(2 * _DEPTH / tilt.curvature) + 0 * side
        near, far = 0 * reach, np.sqrt(2 * _DEPTH * tilt.variance) + 0 * side
        for turn in range(60):
            edge = side * reach
            log_shape, score = self.log_shape(tilt.y, tilt.mode + edge)
            drop = np.maximum(tilt.fall(edge, log_shape), 1e-12)
            settled = (drop > 0.8 * _DEPTH) & (drop < 1.6 * _DEPTH)
            if settled.all():
                break
            # Newton's method on the logs, with bisection to keep it from cycling.
            near, far = np.where(drop < _DEPTH, reach, near), np.where(drop < _DEPTH, far, reach)
            slope = tilt.power * score - tilt.pull - edge / tilt.variance
            new = reach * (_DEPTH / drop) ** (1 / np.maximum(reach * np.abs(slope) / drop, 1.0))
            trusted = (new >= near) & (new <= far) & (drop < 1e30) & (turn < 2 or turn % 2 == 1)
            reach = np.where(settled, reach, np.where(trusted, new, (near + far) / 2))

        breaks = np.array([edge[0], 0 * tilt.mode, edge[1]])
        if reach.max() > 15 * self.bend_width:
            bend = np.clip(self.guess(tilt.y) - tilt.mode + 8 * self.bend_width * side, *edge)
            breaks = np.sort(np.vstack([breaks, bend]), axis=0)
        return breaks

    def _mode(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Newton's method, falling back on bisection; also the curvature there."""
        eta = self.guess(y) + 0 * mean
        score, bend = self.derivatives(y, eta)
        gradient = power * score - (eta - mean) / variance
        # The curvature is at least the cavity's, which bounds the distance to the mode.
        furthest = eta + variance * gradient
        low, high = np.minimum(eta, furthest), np.maximum(eta, furthest)
        previous = np.full_like(eta, np.inf)
        for _ in range(200):
            curvature = power * bend + 1 / variance
            step = gradient / curvature
            done = step * gradient < 1e-4
            if done.all():
                break
            inside = (eta + step >= low) & (eta + step <= high)
            trusted = done | (inside & (np.abs(step) < 0.7 * previous))
            if not trusted.all():
                step = np.where(trusted, step, (low + high) / 2 - eta)
            eta, previous = eta + step, np.abs(step)
            score, bend = self.derivatives(y, eta)
            gradient = power * score - (eta - mean) / variance
            low, high = np.where(gradient > 0, eta, low), np.where(gradient > 0, high, eta)
        return eta, curvature


class Categorical(Likelihood):
    """The response is the number of a label: 0, 1, and so on."""

    free_variance = False

    @property
    @abstractmethod
    def n_labels(self) -> int: ...

    @abstractmethod
    def probability(self, label: int, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def probability_slope(self, label: int, mean: Array, variance: Array) -> Array:
        """The derivative of ``probability`` in ``mean``."""

    def bracket(self, q: float, mean: Array, variance: Array) -> tuple[Array, Array]:
        return np.zeros_like(mean), np.full_like(mean, self.n_labels - 1)


class Binary(Categorical):
    """A response of 0 or 1, symmetric under a change of sign of the predictor."""

    @property
    def n_labels(self) -> int:
        return 2

    def probability(self, label: int, mean: Array, variance: Array) -> Array:
        return self.response_mean((2 * label - 1) * mean, variance)

    def probability_slope(self, label: int, mean: Array, variance: Array) -> Array:
        return (2 * label - 1) * self.response_slope(mean, variance)

    @property
    @abstractmethod
    def noise_variance(self) -> float: ...

    @abstractmethod
    def link(self, probability: Array) -> Array: ...

    def open_side(self, y: Array) -> Array:
        return 2 * y - 1

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return 1.0 * (generator.random(eta.shape) < self.expected(eta))

    def guess(self, y: Array) -> Array:
        return (y - 0.5) * self.bend_width

    def scales(self, y: Array) -> Scales:
        spread = float(np.sqrt(1 + self.noise_variance))
        return Scales(0.0, spread, 2.5 * spread)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        probability = self.response_mean(mean, variance)
        return probability * (1 - probability)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return np.where(y >= 1, 1.0, (y >= 0) * self.response_mean(-mean, variance))
