"""log y is the linear predictor itself, so the fit is a Gaussian one of log y."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model.likelihoods import Gaussian, Scales
from .._storage.kinds import stored
from ._counts import capped_exp
from ._family import Family, refuse_nonpositive


@stored("lognormal")
@dataclass(frozen=True)
class LogNormalLikelihood(Gaussian):
    linear = False
    exponential = True

    def working(self, y: Array) -> Array:
        return np.log(np.maximum(y, 1e-300))

    def log_jacobian(self, y: Array) -> Array:
        return -self.working(y)

    def guess(self, y: Array) -> Array:
        return self.working(y)

    def scales(self, y: Array) -> Scales:
        return super().scales(self.working(y))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return capped_exp(mean + variance / 2)

    response_slope = response_mean

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return self.working(value) - variance / 2 + 0 * low

    def response_variance(self, mean: Array, variance: Array) -> Array:
        return self.response_mean(mean, variance) ** 2 * np.expm1(np.minimum(variance, 170.0))

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return super().cdf(self.working(y), mean, variance)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        quantile = capped_exp(super().bracket(q, mean, variance)[0])
        return quantile, quantile

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return capped_exp(eta)

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        of_log = super().log_predictive(self.working(y), power, mean, variance)
        return np.where(y > 0, of_log + self.log_jacobian(y), -np.inf)


@stored("lognormal_family")
@dataclass(repr=False, eq=False)
class LogNormal(Family, name="lognormal"):
    """Positive amounts whose log is Gaussian.

    The coefficients are those of a Gaussian fit of ``log y``. Predictions, impacts, criteria and
    the marginal likelihood are of y itself, so they compare with any other family's.

    Parameters
    ----------
    heteroskedastic : bool or list of str or int, default=False
        The covariates in which the log sd of ``e`` is linear. ``True`` takes all that vary.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X, price = boston.data, boston.frame["CMEDV"]
    >>> model = SpatialINLA(weights=boston.weights, family="lognormal").fit(X, price)
    >>> round(model.predict(X).mean() / price.mean(), 1)
    np.float64(1.0)
    """

    heteroskedastic: Any = False

    is_positive = True

    def likelihood(self) -> LogNormalLikelihood:
        return LogNormalLikelihood()

    @property
    def sd_columns(self) -> Any:
        return self.heteroskedastic

    def check(self, response: Array, weight: Array, table: Table) -> None:
        refuse_nonpositive(response, table, "LogNormal")
        super().check(response, weight, table)
