"""y is gamma, with the mean mu = exp(eta) and the variance dispersion * mu^2."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import gammainc, gammaincinv

from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model import priors
from .._model.likelihoods import Scales
from .._storage.kinds import stored
from ._amounts import Amounts
from ._averaging import averaged_cdf, bracket_of
from ._counts import capped_exp
from ._family import Family, refuse_nonpositive
from ._log_odds import stirling_error


@stored("gamma")
@dataclass(frozen=True)
class GammaLikelihood(Amounts):
    prior: Any = None  # of the dispersion

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        """The coefficient of variation is exponential, as an effect's sd is."""
        floor = 1e-3 * unexplained**0.5
        parameter = priors.variance("dispersion", scales.spread, floor, 0.5 * unexplained)
        if self.prior is not None:
            parameter = priors.with_prior(parameter, self.prior, 2.0, "dispersion_prior")
        return replace(self, parameters=(parameter,))

    @property
    def _power(self) -> float:
        return 2.0

    @property
    def _dispersion(self) -> Any:
        return self.values["dispersion"]

    def guess(self, y: Array) -> Array:
        return np.log(np.maximum(y, 1e-300))

    def log_constant(self, y: Array) -> Array:
        shape = 1 / self._dispersion
        constant = 0.5 * np.log(shape / (2 * np.pi)) - stirling_error(shape) - self.guess(y)
        return np.where(y > 0, constant, -np.inf)

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        log_ratio = self.guess(y) - eta
        score = (capped_exp(log_ratio) - 1) / self._dispersion
        return log_ratio / self._dispersion - score, score

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        ratio = capped_exp(self.guess(y) - eta)
        return (ratio - 1) / self._dispersion, ratio / self._dispersion

    def cdf_given(self, y: Array, eta: Array) -> Array:
        return gammainc(1 / self._dispersion, capped_exp(self.guess(y) - eta) / self._dispersion)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        step = self.guess(y), np.minimum(np.sqrt(self._dispersion), 1.0)
        return (y > 0) * averaged_cdf(self, y, mean, variance, *step)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        def quantile(level: Array, eta: Array) -> Array:
            return capped_exp(eta) * gammaincinv(1 / self._dispersion, level) * self._dispersion

        return bracket_of(quantile, q, mean, variance)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return capped_exp(eta) * generator.gamma(1 / self._dispersion, self._dispersion, eta.shape)


@stored("gamma_family")
@dataclass(repr=False, eq=False)
class Gamma(Family, name="gamma"):
    """Positive amounts with the mean ``mu = exp(eta)`` and the variance ``dispersion * mu**2``.

    Parameters
    ----------
    dispersion_prior : frozen scipy.stats distribution, optional
        On the row ``dispersion``. By default its square root is exponential with mean 1.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = np.exp(2 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, 1000)
    >>> model = SpatialINLA(model="effects", family="gamma").fit(X, y)
    >>> round(model.marginal("dispersion").mean(), 1)
    0.5
    """

    dispersion_prior: Any = None

    is_positive = True

    def likelihood(self) -> GammaLikelihood:
        return GammaLikelihood(self.dispersion_prior)

    def check(self, response: Array, weight: Array, table: Table) -> None:
        refuse_nonpositive(response, table, "Gamma")
        super().check(response, weight, table)
