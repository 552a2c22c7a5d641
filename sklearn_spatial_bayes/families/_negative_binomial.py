"""y ~ Poisson(g * exposure * exp(eta)), where g is gamma with mean 1 and variance ``dispersion``.

With mu = exposure * exp(eta), p(y) is proportional to p^y (1 - p)^(1 / dispersion), and the
odds of p are dispersion * mu.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import gammaincinv

from .._linalg.arrays import Array
from .._model import priors
from .._model.likelihoods import Scales
from .._storage.kinds import stored
from ._counts import CountFamily, Counts
from ._log_odds import beta_above, beta_above_normal, log_beta, log_powers, power_derivatives

DISPERSION = "dispersion"


@stored("negative_binomial")
@dataclass(frozen=True)
class NegativeBinomialLikelihood(Counts):
    prior: Any = None  # of the dispersion

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        """The sd of g is exponential, as an effect's is. So the prior is densest at the Poisson."""
        parameter = priors.variance(DISPERSION, scales.spread, 1e-5, 0.3 * unexplained)
        if self.prior is not None:
            parameter = priors.with_prior(parameter, self.prior, 2.0, "dispersion_prior")
        return replace(self, parameters=(parameter,))

    @property
    def _dispersion(self) -> Any:
        return self.values[DISPERSION]

    @property
    def _size(self) -> Any:
        return 1 / self._dispersion

    def _log_odds(self, log_mean: Array) -> Array:
        return log_mean + np.log(self._dispersion)

    def _mass_constant(self, y: Array) -> Array:
        return -log_beta(y + 1, self._size) - np.log(y + self._size)

    def _mass_shape(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        return log_powers(y, self._size, self._log_odds(log_mean))

    def _mass_derivatives(self, y: Array, log_mean: Array) -> tuple[Array, Array]:
        return power_derivatives(y, self._size, self._log_odds(log_mean))

    def _at_most(self, y: Array, log_mean: Array) -> Array:
        return beta_above(y + 1, self._size, self._log_odds(log_mean), small_tail=True)

    def _multiplier_quantile(self, q: Array) -> Array:
        return gammaincinv(self._size, q) * self._dispersion

    def _multiplier_draw(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array:
        return generator.gamma(self._size, self._dispersion, shape)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        first, centre = np.maximum(np.floor(y), 0) + 1, self._log_odds(mean + self._offset)
        return (y >= 0) * beta_above_normal(first, self._size, centre, variance)


@stored("negative_binomial_family")
@dataclass(repr=False, eq=False)
class NegativeBinomial(CountFamily, name="negative_binomial"):
    """Counts with the mean ``mu = exposure * exp(eta)``, which vary more than a Poisson's.

    Their variance is ``mu + dispersion * mu**2``.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.
    dispersion_prior : frozen scipy.stats distribution, optional
        On the row ``dispersion``. By default its square root is exponential with mean 1, which
        shrinks the model towards the Poisson.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = rng.poisson(np.exp(2 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, 1000))
    >>> model = SpatialINLA(model="effects", family=families.NegativeBinomial()).fit(X, y)
    >>> round(model.marginal("dispersion").mean(), 1)
    0.5
    """

    dispersion_prior: Any = None

    def likelihood(self) -> Counts:
        return NegativeBinomialLikelihood(self._left(), self.dispersion_prior)
