"""P(y = 1) = 1 / (1 + exp(-eta))."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from .._linalg.arrays import Array
from .._model.likelihoods import Binary
from .._model.likelihoods.probit import Probit
from .._storage.kinds import stored


def _probit_mixture() -> list[tuple[float, Probit]]:
    """Logistic noise is normal, with an sd of twice a Kolmogorov variable.

    The trapezoid rule in the log of that sd turns the logistic function into a mixture
    of probits, whose averages over a normal have a closed form.
    """
    sd = np.exp(np.linspace(-0.55, 2.1, 16))
    k = np.arange(1, 30)[:, None]
    weights = ((-1) ** (k - 1) * (k * sd) ** 2 * np.exp(-0.5 * (k * sd) ** 2)).sum(axis=0)
    return [(w, Probit(s**2)) for w, s in zip(weights / weights.sum(), sd, strict=True)]


_MIXTURE = _probit_mixture()


@stored("logit")
@dataclass(frozen=True)
class LogitLikelihood(Binary):
    @property
    def noise_variance(self) -> float:
        return np.pi**2 / 3

    def link(self, probability: Array) -> Array:
        return logit(probability)

    def log_density(self, y: Array, eta: Array) -> Array:
        z = (2 * y - 1) * eta
        return np.minimum(z, 0) - np.log1p(np.exp(-np.abs(z)))

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        sign = 2 * y - 1
        miss = expit(-sign * eta)
        return sign * miss, miss * (1 - miss)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return np.asarray(sum(w * part.response_mean(mean, variance) for w, part in _MIXTURE))

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return np.asarray(sum(w * part.response_slope(mean, variance) for w, part in _MIXTURE))
