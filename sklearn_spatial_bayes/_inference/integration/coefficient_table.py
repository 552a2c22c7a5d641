"""The posterior of the coefficients at each point of a large rule, in little memory.

The table has the means and sds of the linear coefficients and of an anchor. Their correlations
are taken to be the same at every point.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..._linalg.arrays import Array
from ..._model.latent import Model

if TYPE_CHECKING:
    from .density import Density


def tabulated_rows(model: Model) -> Array:
    """Rows that multiply z: a unit row for each entry of the table, then any further rows.

    Those are the user's coefficients that mix several entries, such as the intercept. They get
    sds of their own.
    """
    raw = model.to_raw[:, :-1]
    units = np.eye(model.n_coefficients)[model.linear_columns]
    return np.vstack([units, raw[np.count_nonzero(raw, axis=1) > 1]])


def mean_correlation(covariances: Array, weights: Array) -> Array:
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return np.tensordot(weights, covariances / (sds[:, :, None] * sds[:, None]), 1)


@dataclass(frozen=True)
class CoefficientTable:
    rows: Array  # as from ``tabulated_rows``
    means: Array  # of the entries, at each point
    sds: Array  # of all the rows
    correlation: Array  # of the entries

    @classmethod
    def of(cls, density: "Density", points: Array, weights: Array) -> "CoefficientTable":
        rows, linear = tabulated_rows(density.model), density.model.linear_columns
        means, sds, correlation = [], [], np.zeros((len(linear), len(linear)))
        for batch in density.batches(len(points)):
            z = density.coefficients(points[batch])
            covariance = z.covariance
            means.append(z.mean[:, linear])
            sds.append(np.sqrt((rows @ covariance * rows).sum(axis=2)))
            correlation += mean_correlation(covariance[:, linear][:, :, linear], weights[batch])
        return cls(rows, np.vstack(means), np.vstack(sds), correlation)

    @property
    def _units(self) -> Array:
        return self.rows[: len(self.correlation)]

    def covers(self, row: Array) -> bool:
        """Whether row @ [z, 1] needs only the entries of the table."""
        return not row[:-1][~self._units.any(axis=0)].any()

    def along(self, first: Array, second: Array | None = None) -> tuple[Array, Array]:
        """The mean of first @ [z, 1], and its covariance with second @ [z, 1], at each point."""
        a = first[..., :-1] @ self._units.T
        b = a if second is None else second[..., :-1] @ self._units.T
        mean = (self.means * a).sum(axis=1) + first[..., -1]
        if second is None and first.ndim == 1:
            if len(same := np.flatnonzero((self.rows == first[:-1]).all(axis=1))):
                return mean, self.sds[:, same[0]] ** 2
            if len(single := np.flatnonzero(a)) == 1:
                return mean, (a[single] * self.sds[:, single[0]]) ** 2
        sds = self.sds[:, : len(self.correlation)]
        return mean, ((a * sds) @ self.correlation * (b * sds)).sum(axis=1)

    def with_correlation(self, covariances: Array, weights: Array) -> "CoefficientTable":
        """From covariances of z at some nodes."""
        of_entries = self._units @ covariances @ self._units.T
        return replace(self, correlation=mean_correlation(of_entries, weights))

    def mean(self, weights: Array) -> Array:
        """Of [z, 1]. It is zero outside the table."""
        return np.append(weights @ self.means @ self._units, 1.0)

    def mean_covariance(self, weights: Array) -> Array:
        """Of the entries, given the hyperparameters."""
        sds = self.sds[:, : len(self.correlation)]
        return (sds.T * weights) @ sds * self.correlation

    def draw(self, points: Array, generator: np.random.Generator) -> Array:
        """[z, 1] at some of the points, by their positions. It is zero outside the table."""
        values, vectors = np.linalg.eigh(self.correlation)
        root = vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T
        noise = generator.standard_normal((len(points), len(root))) @ root
        entries = self.means[points] + self.sds[points, : len(root)] * noise
        return np.column_stack([entries @ self._units, np.ones(len(points))])
