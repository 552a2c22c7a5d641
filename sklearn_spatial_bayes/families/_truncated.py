"""Counts that are known to be positive, as in the second part of a hurdle."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood
from .._posterior.quantiles import integer_quantile
from .._storage.kinds import stored
from ._averaging import averaged, averaged_cdf
from ._wrapped import Wrapped

# Where a positive count is rarer than this, it is 1, and its chance would lose its digits.
_RAREST = 1e-9
_POINT = np.array(1e-300)  # the variance of a known predictor
_STEP = 1e-3  # of a central difference in eta


@stored("zero_truncated")
@dataclass(frozen=True)
class ZeroTruncated(Wrapped):
    def _positive(self, eta: Array) -> Array:
        """The chance of a positive count before the truncation."""
        return -np.expm1(self._counts.log_density(np.zeros(eta.shape[-1]), eta))

    def log_constant(self, y: Array) -> Array | float:
        return self._counts.log_constant(y)

    def log_kernel(self, y: Array, eta: Array) -> Array:
        eta = np.maximum(eta, self._counts.guess(0 * y) + np.log(_RAREST))
        return self._counts.log_shape(y, eta)[0] - np.log(self._positive(eta))

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_kernel(y, eta) + self.log_constant(y)

    def open_side(self, y: Array) -> Array:
        return np.where(y == 1, -1.0, self._counts.open_side(y))

    def _over_positive(self, moment: Array, eta: Array) -> Array:
        positive = self._positive(eta)
        return np.where(positive > _RAREST, moment / np.maximum(positive, _RAREST), 1.0)

    def expected(self, eta: Array) -> Array:
        return self._over_positive(self._counts.expected(eta), eta)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        """The growth of the count's own mean is taken in closed form; the rest is bounded."""

        def gain(eta: Array) -> Array:
            return self.expected(eta) - self._counts.expected(eta)

        return self._counts.response_mean(mean, variance) + averaged(gain, mean, variance)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        below, above = (self.response_mean(mean + step, variance) for step in (-_STEP, _STEP))
        return (above - below) / (2 * _STEP)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        def square(mean: Array, variance: Array) -> Array:
            spread = self._counts.response_variance(mean, variance)
            return spread + self._counts.response_mean(mean, variance) ** 2

        def gain(eta: Array) -> Array:
            return self._over_positive(moment := square(eta, _POINT), eta) - moment

        total = square(mean, variance) + averaged(gain, mean, variance)
        return np.maximum(total - self.response_mean(mean, variance) ** 2, 0.0)

    def cdf_given(self, y: Array, eta: Array) -> Array:
        positive, above = self._positive(eta), 1 - self._counts.cdf_given(y, eta)
        return (y >= 1) * (1 - (positive > _RAREST) * above / np.maximum(positive, _RAREST))

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        y = np.maximum(np.floor(y), 0.0)
        peak = self.guess(y) + 0 * mean
        width = np.maximum(self._counts.derivatives(y, peak)[1], 1.0) ** -0.5
        return averaged_cdf(self, y, mean, variance, peak, width)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        # A count is positive at least a tenth of the time from this predictor on.
        least = np.maximum(mean, self.guess(np.zeros(mean.shape[-1])))
        return 1 + 0 * mean, self._counts.bracket(1 - (1 - q) / 10, least, variance)[1]

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        """Most draws are positive as they come. The rest are drawn again, by inversion."""
        result = self._counts.draw(eta, generator)
        if (zero := result == 0).any():
            redrawn, eta, q = self.cells(zero), eta[zero], generator.random(zero.sum())
            cdf = partial(_cdf_of_some, redrawn, eta)
            result[zero] = integer_quantile(cdf, q, *redrawn.bracket(q, eta, _POINT))
        return result


def _cdf_of_some(likelihood: ZeroTruncated, eta: Array, y: Array, which: Array) -> Array:
    return likelihood.take(which).cdf_given(y, eta[which])


def truncated(likelihood: Likelihood) -> Likelihood:
    """The likelihood of a hurdle's amounts."""
    has_zeros = likelihood.discrete or not likelihood.is_density(np.zeros(1))[0]
    is_plain = not isinstance(likelihood, Wrapped) and not likelihood.suppressed(np.ones(1))[0]
    if has_zeros and not (likelihood.discrete and is_plain):
        raise ValueError(
            "The amount of a hurdle describes only positive responses, so its family can have no "
            "zeros of its own, and no left. Use 'gamma' or 'lognormal', or for counts 'poisson' or "
            "'negative_binomial'."
        )
    return ZeroTruncated(likelihood) if has_zeros else likelihood
