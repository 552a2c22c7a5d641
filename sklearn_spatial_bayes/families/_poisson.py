"""y ~ Poisson(exposure * exp(eta))."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaincc, gammaln, ndtr, polygamma

from .._linalg.arrays import Array
from .._storage.kinds import stored
from ._counts import CountFamily, Counts, capped_exp
from ._log_odds import HERMITE


@stored("poisson")
@dataclass(frozen=True)
class PoissonLikelihood(Counts):
    @property
    def has_fixed_variance(self) -> bool:
        return True

    @property
    def _dispersion(self) -> float:
        return 0.0

    def _mass_constant(self, y: Array) -> Array:
        return -gammaln(y + 1)

    def _mass_shape(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        rate = capped_exp(log_mean)
        return y * log_mean - rate, y - rate

    def _mass_derivatives(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        rate = capped_exp(log_mean)
        return y - rate, rate

    def _at_most(self, y: Array, log_mean: Array) -> Array:
        return gammaincc(y + 1, capped_exp(log_mean))

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """P(Y <= y) = P(log G > eta), G ~ Gamma(y + 1), summed over the narrower one."""
        shape, mean, sd = np.broadcast_arrays(
            np.floor(y) + 1, mean + self._offset, np.sqrt(variance)
        )
        result = np.zeros(mean.shape)
        over_eta = (shape > 0) & (shape * sd**2 < 1.5)
        a, m, s = shape[over_eta], mean[over_eta], sd[over_eta]
        result[over_eta] = sum(w * gammaincc(a, capped_exp(m + s * z)) for z, w in HERMITE)
        over_gamma = (shape > 0) & ~over_eta
        a, m, s = shape[over_gamma], mean[over_gamma], sd[over_gamma]
        centre, width = digamma(a), np.sqrt(polygamma(1, a))
        total, mass = np.zeros_like(a), np.zeros_like(a)
        for z in np.arange(-9.0, 5.0, 0.45):
            weight = np.exp(a * width * z - np.exp(centre) * np.expm1(width * z))
            total += weight * ndtr((centre + width * z - m) / s)
            mass += weight
        result[over_gamma] = total / mass
        return result


@stored("poisson_family")
@dataclass(repr=False, eq=False)
class Poisson(CountFamily, name="poisson"):
    """Counts with the mean ``exposure * exp(eta)``, and a variance equal to it.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0.5, 3, size=(300, 2))
    >>> y = rng.poisson(X[:, 1] * np.exp(X[:, 0]))
    >>> model = SpatialINLA(model="effects", family=families.Poisson(exposure=1)).fit(X, y)
    >>> round(float(model.coef_[0]), 1)
    1.0
    """

    def likelihood(self) -> Counts:
        return PoissonLikelihood(self._left())
