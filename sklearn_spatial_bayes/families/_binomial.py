"""y ~ Binomial(trials, p), with p = 1 / (1 + exp(-eta)). The trials are the ``exposure``."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from .._inputs.table import Column, Table
from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Scales
from .._storage.kinds import stored
from ._averaging import averaged
from ._family import Family, refuse_negative, warn_of_fractions
from ._log_odds import beta_above_normal, log_beta, log_powers, power_derivatives
from ._logit import LogitLikelihood

Moment = Callable[[Array, Array], Array]
_LOGIT = LogitLikelihood()


def _by_width(narrow: Moment, wide: Moment, mean: Array, variance: Array) -> Array:
    """``wide`` has five digits. Many trials need more, and then eta suits ``narrow``."""
    is_wide = np.asarray(variance > 1)
    if not is_wide.any():
        return narrow(mean, variance)
    mean, variance, is_wide = np.broadcast_arrays(mean, variance, is_wide)
    result = np.empty(mean.shape)
    for moment, cells in ((narrow, ~is_wide), (wide, is_wide)):
        result[cells] = moment(mean[cells], variance[cells])
    return result


def _narrow_mean(mean: Array, variance: Array) -> Array:
    return averaged(expit, mean, variance)


def _narrow_slope(mean: Array, variance: Array) -> Array:
    def slope(eta: Array) -> Array:
        odds = np.exp(-np.abs(eta))
        return odds / (1 + odds) ** 2

    return averaged(slope, mean, variance)


def _narrow_variance(mean: Array, variance: Array) -> Array:
    centre = _narrow_mean(mean, variance)
    return averaged(lambda eta: (expit(eta) - centre) ** 2, mean, variance)


def _wide_variance(mean: Array, variance: Array) -> Array:
    """E[p^2] is E[p] - E[p (1 - p)]. For a rare event that cancels, but E[e^eta p (1 - p)] not."""
    centre, slope = _LOGIT.response_mean(mean, variance), _LOGIT.response_slope
    rare = np.exp(np.minimum(mean + variance / 2, 0.0)) * slope(mean + variance, variance)
    return np.where(mean + variance < 0, rare, centre - slope(mean, variance)) - centre**2


@stored("binomial")
@dataclass(frozen=True)
class BinomialLikelihood(Likelihood):
    @property
    def shows_dispersion(self) -> bool:
        return bool(np.max(self.exposure) > 1)

    @property
    def has_fixed_variance(self) -> bool:
        return self.shows_dispersion

    def _failures(self, y: Array) -> Array:
        return np.maximum(self.exposure - y, 0.0)

    def log_constant(self, y: Array) -> Array:
        ways = -log_beta(y + 1, self._failures(y) + 1) - np.log1p(self.exposure)
        return np.where(y > self.exposure, -np.inf, ways)

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return log_powers(y, self._failures(y), eta)

    def log_density(self, y: Array, eta: Array) -> Array:
        return self.log_shape(y, eta)[0] + self.log_constant(y)

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        return power_derivatives(y, self._failures(y), eta)

    def open_side(self, y: Array) -> Array:
        return 1.0 * (y == self.exposure) - (y == 0)

    def guess(self, y: Array) -> Array:
        return np.log((y + 0.5) / (self._failures(y) + 0.5))

    def scales(self, y: Array) -> Scales:
        return Scales(float(np.log((y.sum() + 0.5) / (self._failures(y).sum() + 0.5))), 1.0, 2.5)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return 1.0 * generator.binomial(np.asarray(self.exposure, dtype=np.int64), expit(eta))

    def response_mean(self, mean: Array, variance: Array) -> Array:
        share = _by_width(_narrow_mean, _LOGIT.response_mean, mean, variance)
        return self.exposure * np.minimum(share, 1.0)

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        if np.any(variance > 1e-200):
            return super().predictor_for(value, variance, low, high)
        return np.clip(logit(np.minimum(value / np.maximum(self.exposure, 1.0), 1.0)), low, high)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        return self.exposure * _by_width(_narrow_slope, _LOGIT.response_slope, mean, variance)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        # p varies as much as 1 - p, and the smaller has more digits.
        of_share = _by_width(_narrow_variance, _wide_variance, -np.abs(mean), variance)
        return self.response_slope(mean, variance) + self.exposure**2 * np.maximum(of_share, 0.0)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """P(Y <= y) = P(B > p), for B ~ Beta(y + 1, trials - y)."""
        count = np.maximum(np.floor(y), 0)
        inside = beta_above_normal(count + 1, np.maximum(self.exposure - count, 1), mean, variance)
        return np.where(y >= self.exposure, 1.0, (y >= 0) * inside)

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        # Each tail is split evenly between p and the count given p.
        ends = []
        for z in (ndtri(q / 2), -ndtri((1 - q) / 2)):
            eta = mean + z * np.sqrt(variance)
            centre = self.exposure * expit(eta)
            end = centre + z * np.sqrt(centre * expit(-eta)) + np.sign(z) * (z**2 + 1)
            ends.append(np.clip(np.round(end), 0, self.exposure))
        return ends[0], ends[1]


def _read_trials(table: Table, position: int) -> Array:
    trials = table.numbers([position])[:, 0]
    for fault, bad in (("negative", trials < 0), ("fractional", trials % 1 > 0)):
        if bad.any():
            raise ValueError(
                f"The trials, column {table.names[position]!r}, must be whole numbers of 0 or "
                f"more, but are {fault} in {table.where(bad)}. Give the number of trials itself, "
                "not scaled or logged; make_spatial_pipeline passes it around the other steps."
            )
    return trials


@stored("binomial_family")
@dataclass(repr=False, eq=False)
class Binomial(Family, name="binomial"):
    """Successes out of trials, each with the probability ``1 / (1 + exp(-eta))``.

    Predictions and impacts are of the expected successes. To predict probabilities, set the trials
    to 1.

    Parameters
    ----------
    trials : str or int
        The column of X that holds each row's number of trials. A row with none has an
        unknown response.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.normal(size=300), rng.integers(5, 30, 300)])
    >>> y = rng.binomial(X[:, 1].astype(int), 1 / (1 + np.exp(-X[:, 0])))
    >>> model = SpatialINLA(model="effects", family=families.Binomial(trials=1)).fit(X, y)
    >>> round(float(model.coef_[0]), 1)
    1.0
    """

    trials: Column | None = None

    is_positive = True

    def likelihood(self) -> Likelihood:
        if self.trials is None:
            raise ValueError(
                "trials must name the column of X that holds each row's number of trials, as in "
                "families.Binomial(trials='n'). For one trial in each row, use SpatialLogitINLA."
            )
        return BinomialLikelihood()

    @property
    def size_column(self) -> Column | None:
        return self.trials

    def check_sizes(self, table: Table, position: int) -> None:
        _read_trials(table, position)

    def check(self, response: Array, weight: Array, table: Table) -> None:
        trials = _read_trials(table, table.position(self.trials, "trials"))
        refuse_negative(response, table)
        if (fractional := response % 1 > 0).any() and np.nanmax(response) <= 1:
            raise ValueError(
                f"y holds shares between 0 and 1 ({table.where(fractional)}), but must count "
                "successes. Multiply it by the trials, and round."
            )
        if (bad := response > trials).any():
            raise ValueError(
                f"y has more successes than trials ({table.where(bad)}). The trials must count "
                "successes and failures together, and y must not be a percentage."
            )
        if not np.any(response > 0) or not np.any(response < trials):
            outcome = "succeeded" if np.any(response > 0) else "failed"
            raise ValueError(
                f"y is constant: all the known trials {outcome}, so there is no probability "
                "to model."
            )
        warn_of_fractions(response, table, "if they are percentages, give the successes instead")
