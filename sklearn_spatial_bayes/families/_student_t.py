"""y = eta + scale * t, where t has ``df`` degrees of freedom.

A t is a normal whose precision w is gamma. Given w, a normal predictor stays normal, so every
quadrature here is over log w. That is smooth even where the product has two peaks in eta.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from scipy import stats
from scipy.special import ndtr, stdtrit

from .._inputs.sides import Sides
from .._linalg.arrays import Array
from .._model import priors
from .._model.likelihoods import Likelihood, Scales, Sites
from .._storage.kinds import stored
from ._averaging import bracket_of
from ._family import Family
from ._log_odds import log_beta, stirling_error
from ._tilting import ByValues, site_for

# The fall in log density at which a rule over log w ends.
_DEPTH = 11.0
# A larger df gives the normal to within rounding of any fit.
_MOST_DF = 1e6
# From the median, in interquartile ranges: Tukey's fence for outliers.
_FENCE = 2.0


def _log_gamma_density(half: Any, u: Array) -> Array:
    """Of u = log w, where w is gamma with mean 1 and the shape ``half``."""
    return half * (u - np.expm1(u)) + 0.5 * np.log(half / (2 * np.pi)) - stirling_error(half)


def _rule(half: Any, tail: Any) -> tuple[Any, Any, Any]:
    """The ends and the step of a trapezoid rule over u, whose left tail falls as ``tail`` u."""
    reach = np.sqrt(2 * _DEPTH / half)
    high = np.log1p(reach + _DEPTH / half)
    return -np.sqrt(2 * _DEPTH / tail) - 0.7 * _DEPTH / tail, high, (1.2 * half + 1.5) ** -0.5


@stored("student_t")
@dataclass(frozen=True)
class StudentLikelihood(ByValues):
    df: float | None = None  # None: it is a parameter
    scale_prior: Any = None
    df_prior: Any = None

    discrete = False
    log_concave = False
    linear = True

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        prior = stats.expon(scale=scales.spread) if self.scale_prior is None else self.scale_prior
        guess = 0.5 * unexplained**0.5
        parameters = [priors.given("scale", prior, "scale_prior", (0.0, np.inf), guess)]
        if self.df is None:
            prior = stats.lognorm(1.5, 2, 4) if self.df_prior is None else self.df_prior
            parameters.append(priors.given("df", prior, "df_prior", (2.0, np.inf)))
        return replace(self, parameters=tuple(parameters))

    @property
    def _df(self) -> Any:
        return np.minimum(self.df or self.values["df"], _MOST_DF)

    @property
    def _scale(self) -> Any:
        if self.side is None or self.columns is None:
            return self.values["scale"]
        return self.values["scale"] * self.side.ratios(self.values, self.columns)

    @property
    def bend_width(self) -> float:
        return float(np.max(self._scale))

    def guess(self, y: Array) -> Array:
        return y

    def first_guess(self, y: Array) -> Array:
        """The responses, with their outliers drawn in."""
        low, centre, high = np.quantile(y, [0.25, 0.5, 0.75])
        reach = _FENCE * (high - low) or np.inf
        return np.clip(y, centre - reach, centre + reach)

    def scales(self, y: Array) -> Scales:
        tamed = self.first_guess(y)
        return Scales(float(tamed.mean()), float(tamed.std()), 10 * float(tamed.std()))

    def log_density(self, y: Array, eta: Array) -> Array:
        df, scale = self._df, self._scale
        constant = log_beta(df / 2, np.array(0.5)) + np.log(np.sqrt(df) * scale)
        return -(df + 1) / 2 * np.log1p(((y - eta) / scale) ** 2 / df) - constant

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        if np.any(power != 1):
            return super().tilted(y, power, mean, variance)
        half, miss, noise = self._df / 2, y - mean, self._scale**2 + 0 * y
        low, high, step = _rule(half, half + 0.25)
        # An outlier has its mass where w is so small that the noise explains it.
        far = np.log1p(np.maximum(miss**2 - variance, 0.0) / (2 * half * noise + variance / 9))
        extra, found = np.minimum(np.ceil(far / step / 8), 2000) * 8, np.empty((3, len(y)))
        for count in np.unique(extra):
            rows, u = extra == count, np.arange(high, low - count * step, -step)[:, None]
            inverse = 1 / (variance[rows] + np.exp(-u) * noise[rows])
            logs = 0.5 * (np.log(inverse) - miss[rows] ** 2 * inverse) + _log_gamma_density(half, u)
            weights = np.exp(logs - (top := logs.max(axis=0)))
            weights /= (total := weights.sum(axis=0))
            first = np.einsum("ij,ij->j", weights, inverse)
            inverse -= first
            found[:, rows] = top + np.log(total), first, (weights * inverse**2).sum(axis=0)
        # The first derivative of the log normaliser in the cavity's mean, and minus the second.
        slope, bend = miss * found[1], found[1] - miss**2 * found[2]
        spread = variance * np.maximum(1 - variance * bend, 1e-12)
        log_normaliser = found[0] + np.log(step / np.sqrt(2 * np.pi))
        return site_for(log_normaliser, mean + variance * slope, spread, mean, variance)

    def response_mean(self, mean: Array, variance: Array) -> Array:
        return mean

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return np.ones_like(mean)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        return value + 0 * low

    def response_variance(self, mean: Array, variance: Array) -> Array:
        return variance + self._scale**2 * self._df / np.maximum(self._df - 2, 1e-12)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        half, noise = self._df / 2, self._scale**2
        low, high, step = _rule(half, half)
        total, mass = np.zeros((2, 1))
        for share in np.linspace(0, 1, int(np.max((high - low) / step)) + 2):
            weight = np.exp(_log_gamma_density(half, u := low + share * (high - low)))
            total = total + weight * ndtr((y - mean) / np.sqrt(variance + noise * np.exp(-u)))
            mass = mass + weight
        return np.asarray(total / mass)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        df, scale = self._df, self._scale
        return bracket_of(lambda level, eta: eta + scale * stdtrit(df, level), q, mean, variance)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return eta + self._scale * generator.standard_t(self._df, eta.shape)


@stored("student_t_family")
@dataclass(repr=False, eq=False)
class StudentT(Family, name="student_t"):
    """A continuous response with outliers: the linear predictor plus ``scale`` times a t.

    On a graph, these errors do not spill over. They are added to the errors ``e``, which do.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, above 2. By default they are estimated, as the row ``df``.
    heteroskedastic : bool or list of str or int, default=False
        The covariates in which the log of the scale is linear, with the rows ``log_sd_<column>``.
        ``True`` takes all that vary. ``scale`` is then the scale at their means.
    scale_prior : frozen scipy.stats distribution, optional
        By default exponential, with the spread of y as its mean.
    df_prior : frozen scipy.stats distribution, optional
        By default ``df - 2`` is log-normal, with 95% of ``df`` between 2.2 and 78.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 1))
    >>> y = X[:, 0] + 0.3 * rng.normal(size=300)
    >>> y[:10] = 100
    >>> round(float(SpatialINLA(model="effects", family="student_t").fit(X, y).coef_[0]), 1)
    1.0
    """

    df: float | None = None
    heteroskedastic: Any = False
    scale_prior: Any = None
    df_prior: Any = None

    def likelihood(self) -> StudentLikelihood:
        df: Any = self.df
        if df is not None and not (isinstance(df, Real) and float(df) > 2):
            raise ValueError(
                f"df must be None, or a number above 2 so that y has a variance; got {df!r}."
            )
        if df is not None and self.df_prior is not None:
            raise ValueError("Give at most one of df and df_prior.")
        return StudentLikelihood(self.df and float(self.df), self.scale_prior, self.df_prior)

    def with_side(self, likelihood: Likelihood, sides: Sides) -> Likelihood:
        if (side := sides.of(self.heteroskedastic, "heteroskedastic", "log_sd")) is None:
            return likelihood
        return replace(likelihood, side=side, parameters=likelihood.parameters + side.parameters)
