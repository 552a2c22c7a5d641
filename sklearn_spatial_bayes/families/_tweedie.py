"""y is the sum of a Poisson number of gammas: mean mu, and variance dispersion * mu^p.

The number has the mean ``count`` = mu^(2 - p) / (dispersion (2 - p)), and each gamma the shape
a = (2 - p) / (p - 1). The density is its value at mu = y, times a factor in closed form. That
value is a series (Dunn and Smyth 2005). Its terms are written by Stirling's formula, so that none
is a difference of large numbers:

    y f(y) = sqrt(a) / (2 pi) sum_j exp(-s(j) - s(a j) - (1 + a) (j log(j / count) - j + count))

where s is the error of that formula.
"""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import stats
from scipy.special import gammainc, gammaln, ndtri

from .._inputs.table import Column, Table
from .._linalg.arrays import Array
from .._model import priors
from .._model.hyperparameters import Derived, Hyperparameter, Reported, Values
from .._model.likelihoods import Scales
from .._storage.kinds import stored
from ._amounts import Amounts
from ._averaging import averaged_cdf
from ._counts import capped_exp
from ._family import Family
from ._log_odds import stirling_error

# The dispersion that y would have in units of its mean. It is what the fit integrates over.
_RELATIVE = "relative dispersion"
# From this many of their sds above 0, the terms are smooth enough to be sampled, not all added.
_SMOOTH = 12.0
_STRIDE = 0.7  # between the sampled terms, in their sds
_SAMPLED = np.arange(-9.0, 12.1, _STRIDE)[:, None]


def _log_sum(logs: Array) -> Array:
    logs -= (top := logs.max(axis=0))
    return top + np.log(np.exp(logs, out=logs).sum(axis=0))


def log_series(count: Array, shape: float) -> Array:
    """The log of y f(y) at mu = y."""
    result, sd = np.empty(len(count)), np.sqrt(count / (1 + shape))
    sampled = (count > _SMOOTH * sd) & (sd > 1.5)
    if sampled.any():
        counts, steps = count[sampled], sd[sampled] * _SAMPLED
        j = counts + steps
        logs = -(1 + shape) * (j * np.log1p(steps / counts) - steps)
        logs -= stirling_error(j) + stirling_error(shape * j)
        result[sampled] = _log_sum(logs) + np.log(_STRIDE * sd[sampled])
    # Rows of like counts share their terms' constants.
    classes = np.where(sampled, -1, np.sqrt(np.minimum(count, 1e6)).astype(int))
    for k in np.flatnonzero(np.bincount(classes + 1)[1:]):
        counts, reach = count[rows := classes == k], 7.5 * sd[rows].max() + 13 / (1 + shape) + 1
        j = np.arange(max(1, int(counts.min() - reach)), counts.max() + reach)
        constants = (
            stirling_error(j) + stirling_error(shape * j) + (1 + shape) * j * (np.log(j) - 1)
        )
        logs = np.outer((1 + shape) * j, np.log(counts)) - constants[:, None]
        result[rows] = _log_sum(logs) - (1 + shape) * counts
    return result + 0.5 * np.log(shape) - np.log(2 * np.pi)


def _at_most(count: Array, shape: Array, size: Array) -> Array:
    """P(Y <= y), to five digits. ``size`` is y over the scale of the gammas."""
    count, shape, size = np.broadcast_arrays(np.minimum(count, 1e12), shape, size)
    reach = 4.8 * np.sqrt(count)
    # Among many terms, every few stand for the others.
    stride = np.maximum(np.floor(np.sqrt(count / (1 + shape))), 1.0) * (count > 30) + (count <= 30)
    first = np.maximum(np.floor(count - reach), 1.0)
    lengths = np.minimum((count + reach + 3 - first) / stride, 500)
    total, cells = np.exp(-count), np.ones(count.shape, dtype=bool)
    for k in range(int(np.nanmax(lengths, initial=0)) + 1):
        cells &= k <= lengths
        counts, j = count[cells], first[cells] + k * stride[cells]
        mass = stride[cells] * np.exp(j * np.log(counts) - counts - gammaln(j + 1))
        total[cells] += mass * gammainc(j * shape[cells], size[cells])
    return np.minimum(total, 1.0)


@stored("tweedie")
@dataclass(frozen=True)
class TweedieLikelihood(Amounts):
    power: float | None = None  # None: it is a parameter
    dispersion_prior: Any = None
    power_prior: Any = None
    unit: float = 1.0  # the mean response
    variation: float = 1.0  # its sd over that

    def suited_to(self, y: Array) -> Self:
        unit = float(np.nanmean(y))
        return replace(self, unit=unit, variation=float(np.nanstd(y / unit)))

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        guess = min(0.5 * self.variation**2, 2 * unexplained)
        spread = priors.variance(_RELATIVE, max(self.variation, 1.0), 1e-5, guess)
        if self.dispersion_prior is not None:
            root = self.unit ** (1 - (self.power or 1.5) / 2)
            spread = priors.variance("dispersion", spread.scale * root, 1e-5, guess * root**2)
            spread = priors.with_prior(spread, self.dispersion_prior, 2.0, "dispersion_prior")
        parameters: tuple[Hyperparameter, ...] = (spread,)
        if self.power is None:
            # Nearer to 1, rounded responses would give the likelihood many peaks.
            prior = stats.uniform(1.01, 0.98) if self.power_prior is None else self.power_prior
            parameters += (priors.given("power", prior, "power_prior", (1.0, 2.0)),)
        return replace(self, parameters=parameters)

    def _dispersion_at(self, values: Values) -> Any:
        if self.dispersion_prior is not None:
            return values["dispersion"]
        return values[_RELATIVE] * self.unit ** (2 - (self.power or values["power"]))

    @property
    def reported(self) -> tuple[Reported, ...]:
        if self.dispersion_prior is not None:
            return self.parameters
        return Derived("dispersion", self._dispersion_at, is_headline=False), *self.parameters[1:]

    @property
    def _power(self) -> Any:
        return self.power or self.values["power"]

    @property
    def _dispersion(self) -> Any:
        return self._dispersion_at(self.values)

    @property
    def _shape(self) -> Any:
        return (2 - self._power) / (self._power - 1)

    def _count(self, log_mean: Array) -> Array:
        rest = 2 - self._power
        return capped_exp(np.maximum(rest * log_mean, -300.0)) / (self._dispersion * rest)

    def _scale(self, log_mean: Array) -> Array:
        rise = self._power - 1
        return capped_exp(np.maximum(rise * log_mean, -300.0)) * self._dispersion * rise

    def is_density(self, y: Array) -> NDArray[np.bool_]:
        return y > 0

    def extent(self, y: Array) -> tuple[Array, Array]:
        return np.where(y > 0, super().extent(y)[0], -1.0), y

    def open_side(self, y: Array) -> Array:
        return -1.0 * (y == 0)

    def guess(self, y: Array) -> Array:
        return np.log(np.maximum(y, 0.05 * self.unit)) - self._offset

    def log_constant(self, y: Array) -> Array:
        result, logs = np.where(y < 0, -np.inf, 0.0), np.log(y[y > 0])
        result[y > 0] = log_series(self._count(logs), float(self._shape)) - logs
        return result

    def _parts(self, y: Array, eta: Array) -> tuple[Array, Array, Array]:
        """``count`` at mu = y (0 at a zero), and the parts of -log f that rise and fall with mu."""
        positive = y > 0
        log_y = np.log(np.where(positive, y, self.unit))
        gap, count = np.clip(eta + (self._offset - log_y), -300.0, 300.0), self._count(log_y)
        rising = count * (np.expm1((2 - self._power) * gap) + ~positive)
        falling = positive * count * self._shape * np.expm1((1 - self._power) * gap)
        return positive * count, rising, falling

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        _, rising, falling = self._parts(y, eta)
        return -rising - falling, (self._power - 1) * falling - (2 - self._power) * rising

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        (count, rising, falling), up, down = self._parts(y, eta), 2 - self._power, self._power - 1
        bend = up**2 * (count + rising) + down**2 * (count * self._shape + falling)
        return down * falling - up * rising, np.maximum(bend, 0.0)

    def cdf_given(self, y: Array, eta: Array) -> Array:
        log_mean = eta + self._offset
        size = np.maximum(y, 0.0) / self._scale(log_mean)
        return _at_most(self._count(log_mean), self._shape, size)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        log_y = np.log(np.maximum(y, 1e-30 * self.unit))
        # Zeros fade out around the mean at which one event is expected.
        log_y = np.maximum(log_y, log_y - np.log(self._count(log_y)) / (2 - self._power) * (y <= 0))
        width = np.minimum((self._count(log_y) * (2 - self._power)) ** -0.5, 1.0)
        step = log_y - self._offset, width
        return (y >= 0) * averaged_cdf(self, y, mean, variance, *step)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        # The upper tail is split evenly between eta, the number of gammas, and their sum.
        z = -ndtri((1 - q) / 3)
        log_mean = mean + self._offset + z * np.sqrt(variance)
        count = self._count(log_mean)
        shape = (count + z * np.sqrt(count) + z**2) * self._shape
        return 0 * log_mean, (shape + z * np.sqrt(shape) + z**2) * self._scale(log_mean)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        log_mean = eta + self._offset
        number = generator.poisson(np.minimum(self._count(log_mean), 1e15) * (self.exposure > 0))
        return generator.gamma(number * self._shape, self._scale(log_mean))


@stored("tweedie_family")
@dataclass(repr=False, eq=False)
class Tweedie(Family, name="tweedie"):
    """Amounts that are zero or positive, such as catches and claims.

    The mean is ``mu = exposure * exp(eta)``, and the variance ``dispersion * mu**power``.

    Parameters
    ----------
    power : float, optional
        Between 1 and 2. By default it is estimated, as the row ``power``.
    exposure : str or int, optional
        The column of X that holds the effort, such as the area swept or the years insured.
    dispersion_prior : frozen scipy.stats distribution, optional
        On the row ``dispersion``, which has the units of ``y ** (2 - power)``. The default is
        free of units: at the mean of y, the sd over the mean is exponential.
    power_prior : frozen scipy.stats distribution, optional
        By default uniform between 1.01 and 1.99.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(2000, 1))
    >>> root = np.exp(X[:, 0] / 2)
    >>> y = rng.gamma(rng.poisson(root), root)
    >>> model = SpatialINLA(model="effects", family="tweedie").fit(X, y)
    >>> round(model.marginal("power").mean(), 1)
    1.5
    """

    power: float | None = None
    exposure: Column | None = None
    dispersion_prior: Any = None
    power_prior: Any = None

    is_positive = True

    @property
    def size_column(self) -> Column | None:
        return self.exposure

    def likelihood(self) -> TweedieLikelihood:
        power: Any = self.power
        if power is not None and not (isinstance(power, Real) and 1 < float(power) < 2):
            raise ValueError(
                f"power must be None, or a number strictly between 1 and 2; got {power!r}. For 1 "
                "use family='poisson', and for 2 family='gamma'."
            )
        if power is not None and self.power_prior is not None:
            raise ValueError("Give at most one of power and power_prior.")
        return TweedieLikelihood(
            self.power and float(self.power), self.dispersion_prior, self.power_prior
        )

    def check(self, response: Array, weight: Array, table: Table) -> None:
        if (bad := response < 0).any():
            raise ValueError(
                f"y is negative in {table.where(bad)}, and Tweedie takes amounts of zero or more. "
                "If those are codes for missing values, replace them by NaN."
            )
        super().check(response, weight, table)
