"""y is beta, with the mean mu = expit(eta) and the variance mu (1 - mu) / (1 + precision)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import stats
from scipy.special import betainc, betaincinv, expit, gammaln, logit

from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model import priors
from .._model.likelihoods import Scales
from .._storage.kinds import stored
from ._averaging import averaged_cdf, bracket_of
from ._binomial import BinomialLikelihood
from ._family import Family
from ._tilting import ByValues

# A share's mean is that of one trial.
_TRIAL = BinomialLikelihood()
# The nearest that a draw comes to 0 and to 1.
_INSIDE = 1e-300, 1 - 1e-16


@stored("beta")
@dataclass(frozen=True)
class BetaLikelihood(ByValues):
    """Far from its peak the log density is straight, and on the way there it is convex."""

    prior: Any = None  # of the precision

    discrete = False
    log_concave = False

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        prior = stats.lognorm(2, scale=20) if self.prior is None else self.prior
        # A logit's variance is about 1 / (precision mu (1 - mu)); half is left to other terms.
        guess = 2 / (unexplained * expit(scales.location) * expit(-scales.location))
        precision = priors.given("precision", prior, "precision_prior", (0.0, np.inf), guess)
        return replace(self, parameters=(precision,))

    def _shapes(self, eta: Array) -> tuple[Array, Array]:
        odds = np.exp(np.clip(eta, -200.0, 200.0))
        second = self.values["precision"] / (1 + odds)
        return odds * second, second

    def log_constant(self, y: Array) -> Array:
        share = np.clip(y, *_INSIDE)
        constant = gammaln(self.values["precision"]) - np.log(share) - np.log1p(-share)
        return np.where((y > 0) & (y < 1), constant, -np.inf)

    def log_kernel(self, y: Array, eta: Array) -> Array:
        (a, b), y = self._shapes(eta), np.clip(y, *_INSIDE)
        return a * np.log(y) + b * np.log1p(-y) - gammaln(a) - gammaln(b)

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_kernel(y, eta) + self.log_constant(y)

    def guess(self, y: Array) -> Array:
        """A share that is tiny beside 1 / precision says little more than that it is small."""
        log_odds = logit(np.clip(y, *_INSIDE))
        if "precision" not in self.values:
            return np.clip(log_odds, -8.0, 8.0)
        least = 1 / (self.values["precision"] * (1 + np.abs(log_odds)))
        return np.log((np.clip(y, 0, 1) + least) / (np.clip(1 - y, 0, 1) + least))

    def scales(self, y: Array) -> Scales:
        return Scales(float(logit(y.mean())), 1.0, 2.5)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return _TRIAL.response_mean(mean, variance)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return _TRIAL.response_slope(mean, variance)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return _TRIAL.predictor_for(value, variance, low, high)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        share, precision = self.response_mean(mean, variance), self.values["precision"]
        within = self.response_slope(mean, variance)  # the mean of mu (1 - mu)
        return np.maximum(share * (1 - share) - within, 0.0) + within / (1 + precision)

    def cdf_given(self, y: Array, eta: Array) -> Array:
        return betainc(*self._shapes(eta), np.clip(y, 0.0, 1.0))

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        width = np.maximum(self.values["precision"] * y * (1 - y), 1.0) ** -0.5
        return averaged_cdf(self, y, mean, variance, self.guess(y), width)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return bracket_of(lambda p, eta: betaincinv(*self._shapes(eta), p), q, mean, variance)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return np.clip(generator.beta(*self._shapes(eta)), *_INSIDE)


@stored("beta_family")
@dataclass(repr=False, eq=False)
class Beta(Family, name="beta"):
    """Shares strictly between 0 and 1, with the mean ``mu = 1 / (1 + exp(-eta))``.

    Their variance is ``mu * (1 - mu) / (1 + precision)``.

    Parameters
    ----------
    precision_prior : frozen scipy.stats distribution, optional
        On the row ``precision``. By default it is log-normal, with 95% between 0.4 and 1,000.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.special import expit
    >>> from sklearn_spatial_bayes import SpatialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = rng.beta(30 * expit(X[:, 0]), 30 * expit(-X[:, 0]))
    >>> round(float(SpatialINLA(model="effects", family="beta").fit(X, y).coef_[0]), 1)
    1.0
    """

    precision_prior: Any = None

    is_positive = True

    def likelihood(self) -> BetaLikelihood:
        return BetaLikelihood(self.precision_prior)

    def check(self, response: Array, weight: Array, table: Table) -> None:
        if (bad := (response < 0) | (response > 1)).any():
            fix = "If those are codes for missing values, replace them by NaN."
            if np.nanmin(response) >= 0 and np.nanmax(response) <= 100:
                fix = "If y holds percentages, divide it by 100."
            raise ValueError(
                f"Beta takes shares between 0 and 1, but y is outside that in {table.where(bad)}, "
                f"such as {response[bad][0]:g}. {fix}"
            )
        if (bad := (response == 0) | (response == 1)).any():
            raise ValueError(
                f"y is exactly 0 or 1 in {table.where(bad)}, where a beta has no density. If the "
                "shares come from counts, use families.Binomial. For true zeros use "
                "HurdleRegressor. If they are rounded, squeeze y to (y * (n - 1) + 0.5) / n, where "
                "n is the number of rows."
            )
        super().check(response, weight, table)
