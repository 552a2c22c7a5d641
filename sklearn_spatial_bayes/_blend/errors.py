"""What the held-out errors say: the learner's weight, and the intervals of the blend.

An error is modelled as ``sd * exp(b'v) * z``. Here sd is the estimator's, v has a few signs of
how hard a row is, and z has the distribution that the fitted rows' errors then show.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._linalg.arrays import Array
from .._storage.kinds import stored

# b is shrunk as if this many more rows had said that it is zero, so a small table gets little.
_RIDGE = 30.0
# This share of the mean size is added before a log is taken, or sizes near zero would dominate.
_FLOOR = 0.2
_TINY = 1e-300


@dataclass(frozen=True)
class Opinions:
    """The two predictions of some rows."""

    mean: Array  # the estimator's
    sd: Array
    learnt: Array

    def blended(self, weight: Array | float) -> Array:
        return self.mean + weight * (self.learnt - self.mean)


def best_weight(opinions: Opinions, y: Array, weight: Array) -> float:
    """That between 0 and 1 with the least squared error."""
    step = opinions.learnt - opinions.mean
    gain, size = (weight * step) @ (y - opinions.mean), (weight * step) @ step
    return float(np.clip(gain / size, 0, 1)) if size > 0 else 0.0


def _log_size(values: Array, typical: float) -> Array:
    return np.log(np.abs(values) + _FLOOR * typical + _TINY)


def _signs(opinions: Opinions, centre: Array, typical: float) -> Array:
    """The prediction, the estimator's own doubt, and how far the two parts disagree.

    They are in units of the ``typical`` error, and not of their own spread. A leave-one-out sd is
    a hair smaller where the row's own error is large, and b must not magnify that.
    """
    disagreement = _log_size(opinions.learnt - opinions.mean, typical)
    return np.column_stack([centre / typical, np.log(opinions.sd + _TINY), disagreement])


def _design(signs: Array, knots: Array) -> Array:
    """Each sign acts between its outer knots, with a bend at the middle one."""
    departures = np.clip(signs, knots[0], knots[2]) - knots[1]
    return np.hstack([departures, np.abs(departures)])


@stored("blend_errors")
@dataclass(frozen=True, eq=False)
class Errors:
    typical: float  # the size of an error; above zero even in a perfect fit
    knots: Array
    slopes: Array  # b
    scores: Array  # z, sorted

    @classmethod
    def of(cls, opinions: Opinions, centre: Array, y: Array) -> Self:
        typical = float(np.abs(y - centre).mean() + _FLOOR * np.median(opinions.sd))
        signs, scores = _signs(opinions, centre, typical), (y - centre) / (opinions.sd + _TINY)
        knots = np.quantile(signs, [0.01, 0.5, 0.99], axis=0)
        design = _design(signs, knots)
        centred = design - design.mean(axis=0)
        gram = centred.T @ centred + _RIDGE * np.eye(design.shape[1])
        slopes = np.linalg.solve(gram, centred.T @ _log_size(scores, np.abs(scores).mean()))
        return cls(typical, knots, slopes, np.sort(scores / np.exp(design @ slopes)))

    def reaches(self, level: float) -> bool:
        """Whether there are enough errors to show where the interval ends."""
        return (len(self.scores) + 1) * (1 - level) / 2 >= 1

    def interval(self, opinions: Opinions, centre: Array, level: float) -> Array:
        design = _design(_signs(opinions, centre, self.typical), self.knots)
        # The k-th of n errors exceeds a new one with the probability k / (n + 1).
        ends = np.quantile(self.scores, [(1 - level) / 2, (1 + level) / 2], method="weibull")
        return centre[:, None] + np.outer(opinions.sd * np.exp(design @ self.slopes), ends)
