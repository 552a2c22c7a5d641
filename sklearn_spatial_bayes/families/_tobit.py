"""The linear predictor, censored: y = min(max(eta, left), right)."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model.likelihoods import Sites
from .._model.likelihoods.gaussian import Gaussian
from .._model.likelihoods.probit import normal_density, tilted_step
from .._storage.kinds import stored
from .._warnings import warn
from ._family import Family

# log(50) in single precision, or read back from a file, is within this share of itself.
_ROUNDING = 1e-7


@stored("tobit")
@dataclass(frozen=True)
class TobitLikelihood(Gaussian):
    left: float
    right: float

    linear = False

    @property
    def reveals_all(self) -> bool:
        return False

    def reveals(self, y: Array) -> NDArray[np.bool_]:
        return (y > self.left) & (y < self.right)

    def open_side(self, y: Array) -> Array:
        return 1.0 * (y >= self.right) - (y <= self.left)

    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        return np.clip(eta, self.left, self.right)

    def threshold(self, y: Array) -> tuple[Array, Array]:
        return np.where(y <= self.left, -1.0, 1.0), np.clip(y, self.left, self.right)

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        return tilted_step(*self.threshold(y), 0.0, mean, variance)

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        density = super().log_predictive(y, power, mean, variance)
        return np.where(self.reveals(y), density, self.tilted(y, power, mean, variance)[0])

    def _clipped_moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The first two moments of (y - mean) / sd."""
        a, b = ((bound - mean) / np.sqrt(variance) for bound in (self.left, self.right))
        a, b = np.maximum(a, -1e6), np.minimum(b, 1e6)
        below, above, at_a, at_b = ndtr(a), ndtr(-b), normal_density(a), normal_density(b)
        first = a * below + b * above + at_a - at_b
        inside = 1 - below - above + a * at_a - b * at_b
        return first, a**2 * below + b**2 * above + inside

    def response_mean(self, mean: Array, variance: Array) -> Array:
        value = mean + np.sqrt(variance) * self._clipped_moments(mean, variance)[0]
        return np.clip(value, self.left, self.right)

    def response_slope(self, mean: Array, variance: Array) -> Array:
        sd = np.sqrt(variance)
        return ndtr((self.right - mean) / sd) - ndtr((self.left - mean) / sd)

    def response_variance(self, mean: Array, variance: Array) -> Array:
        first, second = self._clipped_moments(mean, variance)
        return variance * np.maximum(second - first**2, 0.0)

    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        return np.where(y >= self.right, 1.0, (y >= self.left) * super().cdf(y, mean, variance))

    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        quantile = np.clip(super().bracket(q, mean, variance)[0], self.left, self.right)
        return quantile, quantile


@stored("tobit_family")
@dataclass(repr=False, eq=False)
class Tobit(Family, name="tobit"):
    """A Gaussian response that is censored at ``left`` and ``right``.

    Parameters
    ----------
    left, right : float, optional
        A response at or beyond a bound is known only to lie beyond it.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialINLA(weights=boston.weights, family=families.Tobit(right=50))
    >>> bool(model.fit(boston.data, boston.frame["CMEDV"]).predict(boston.data).max() < 50)
    True
    """

    left: float | None = None
    right: float | None = None

    def likelihood(self) -> TobitLikelihood:
        left = -np.inf if self.left is None else self.left
        right = np.inf if self.right is None else self.right
        if not (isinstance(left, Real) and isinstance(right, Real) and left < right):
            raise ValueError(
                f"left and right must be numbers with left < right; got {self.left!r} and "
                f"{self.right!r}."
            )
        return TobitLikelihood(float(left), float(right))

    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, likelihood = super().read(y, table)[0], self.likelihood()
        response = np.clip(response, likelihood.left, likelihood.right)
        for bound in filter(np.isfinite, (likelihood.left, likelihood.right)):
            gap = np.abs(response - bound)
            response[gap <= _ROUNDING * min(abs(bound), 100 * np.nanmax(gap, initial=0.0))] = bound
        return response, {}

    def check(self, response: Array, weight: Array, table: Table) -> None:
        if not self.likelihood().reveals(response).any():
            raise ValueError(
                "Every response is censored, so the scale of y cannot be estimated. Check "
                "left and right, or fit a probit."
            )
        if self.left is None and self.right is None:
            warn(
                "The Tobit has neither left nor right, so nothing is censored and this is a "
                "Gaussian fit. Give the bound at which y is censored, such as left=0."
            )
        super().check(response, weight, table)
