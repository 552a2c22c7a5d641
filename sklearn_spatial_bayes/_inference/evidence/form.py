"""The likelihood of the coefficients z, with the field integrated out.

    log p(y | z, theta) = constant - [z - centre, 1]' gram [z - centre, 1] / 2

Every engine reduces the data to this form. A centre near the estimate keeps the
residual sum of squares from being a difference of large numbers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._linalg.arrays import Array


@dataclass(frozen=True)
class Evidence:
    """Each field has a leading axis over points."""

    gram: Array
    centre: Array
    constant: Array

    def take(self, points: NDArray[np.intp]) -> "Evidence":
        return Evidence(self.gram[points], self.centre[points], self.constant[points])

    def scaled(self, variance: Array, n_observed: int) -> "Evidence":
        """With the whole covariance of the responses multiplied by ``variance``."""
        constant = self.constant - 0.5 * n_observed * np.log(variance)
        return Evidence(self.gram / variance[:, None, None], self.centre, constant)

    def keeping(self, columns: NDArray[np.intp]) -> "Evidence":
        """With the other coefficients fixed at zero."""
        change = np.zeros((*self.gram.shape[:2], len(columns) + 1))
        change[:, :-1, -1] = -self.centre
        change[:, columns, -1] = 0.0
        change[:, -1, -1] = 1.0
        change[:, columns, np.arange(len(columns))] = 1.0
        gram = change.transpose(0, 2, 1) @ self.gram @ change
        return Evidence(gram, self.centre[:, columns], self.constant)

    def expected(self, mean: Array, covariance: Array) -> Array:
        """The mean of the log-likelihood, for normal z."""
        shifted = np.column_stack([mean - self.centre, np.ones(len(mean))])
        form = np.einsum("ja,jab,jb->j", shifted, self.gram, shifted)
        form += np.einsum("jab,jab->j", self.gram[:, :-1, :-1], covariance)
        return self.constant - 0.5 * form


def stacked(parts: list[Evidence]) -> Evidence:
    return Evidence(
        np.concatenate([part.gram for part in parts]),
        np.concatenate([part.centre for part in parts]),
        np.concatenate([part.constant for part in parts]),
    )


@dataclass(frozen=True)
class Coefficients:
    """The normal posterior of z at each point, and log p(y | theta)."""

    log_likelihood: Array
    mean: Array
    precision: Array

    @property
    def covariance(self) -> Array:
        return np.linalg.inv(self.precision)


def least_squares(gram: Array, sides: Array) -> Array:
    """Coefficients near a minimum, also where the columns are collinear."""
    ridge = 1e-10 * max(float(np.abs(gram.diagonal()).max(initial=0.0)), 1e-200)
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), sides)


def integrate_coefficients(
    evidence: Evidence, prior: Array, log_determinant: Array
) -> Coefficients:
    """Combine with a zero-mean normal prior of the given precision."""
    gram, centre = evidence.gram, evidence.centre
    precision, diagonal = gram[:, :-1, :-1] + prior, np.arange(centre.shape[1])
    # A ridge at rounding level, so that collinear columns under a flat prior still factor.
    precision[:, diagonal, diagonal] *= 1 + 1e-14
    pull = (prior @ centre[:, :, None])[:, :, 0]
    linear = gram[:, :-1, -1] + pull
    step = np.linalg.solve(precision, linear[:, :, None])[:, :, 0]
    form = gram[:, -1, -1] + (pull * centre - linear * step).sum(axis=1)
    volume = log_determinant - np.linalg.slogdet(precision)[1]
    return Coefficients(evidence.constant + 0.5 * (volume - form), centre - step, precision)
