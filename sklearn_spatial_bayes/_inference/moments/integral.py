"""The prior times exp(-AR / 2) (Chernozhukov and Hong 2003), as a rule over a model's parameters.

theta is rho, if the model has it, and the endogenous entries of z. Given theta, the other entries
are normal about their least squares estimate, and sigma2 is the errors' variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..._linalg.arrays import Array
from ..._model.description import Rows
from ..._model.latent import Model
from ..integration.accuracy import Integral
from ..integration.coefficient_table import CoefficientTable, tabulated_rows
from ..integration.rule import Draws, Scatter
from .criterion import Moments, quadratic, with_one
from .sampler import Normal, Sample, quantile_error, sample

# With no ``tol``: the standard error of a quantile that is aimed at, in sds; and the one that will
# do after so many points.
_AIM, _ENOUGH = 0.005, (0.008, 2**16)
# The most points, with no ``tol`` and with one.
_MOST_POINTS = 2**18, 2**22
# The points that a fit keeps. Their quantiles of theta are those of them all.
_KEPT = 2**15


@dataclass(frozen=True)
class Problem:
    model: Model
    moments: Moments
    endogenous: Rows  # in z
    prior_sds: Array  # of those
    exogenous: Rows
    from_axes: Array  # the exogenous coefficients, given those of their orthonormal axes
    unknown: Array  # their covariance along the directions that the rows say nothing of

    @property
    def _start(self) -> int:
        """Of the slopes in theta."""
        return int(self.model.feedback is not None)

    @property
    def _prior(self) -> Normal:
        """Roughly."""
        low, high = self.model.feedback.support if self.model.feedback else (0.0, 0.0)
        mean = np.append([(low + high) / 2] * self._start, 0 * self.prior_sds)
        return mean, np.diag(np.append([(high - low) / 3] * self._start, self.prior_sds) ** 2)

    def _log_density(self, theta: Array) -> Array:
        total = -0.5 * ((theta[:, self._start :] / self.prior_sds) ** 2).sum(axis=1)
        if rho := self.model.feedback:
            total[(theta[:, 0] <= rho.low) | (theta[:, 0] >= rho.high)] = -np.inf
            total += 0.0 if rho.prior is None else rho.prior.logpdf(theta[:, 0])
        inside = np.isfinite(total)
        total[inside] -= 0.5 * self.moments.statistic(theta[inside])
        return total

    def _guess(self) -> Normal:
        centre, spread = self._prior
        mean, covariance = self.moments.linearised(np.linalg.inv(spread), centre)
        if rho := self.model.feedback:
            moved = np.clip(mean[0], rho.low, rho.high) - mean[0]
            mean = mean + covariance[0] / covariance[0, 0] * moved
        return mean, covariance

    def sampled(self, tol: float | None) -> Sample:
        def is_enough(error: float, count: int) -> bool:
            gives_way = tol is None and error <= _ENOUGH[0] and count >= _ENOUGH[1]
            # A standard error of a third of ``tol`` keeps the error itself below it.
            aim = _AIM if tol is None else tol / 3
            return error <= aim or gives_way or count >= _MOST_POINTS[tol is not None]

        return sample(self._log_density, self._guess(), self._prior, is_enough)

    def widening(self, drawn: Sample) -> Array:
        """Of each axis: its 95% interval over that of a normal with the curvature at the centre."""
        ends = np.quantile(
            drawn.points, [0.025, 0.975], 0, weights=drawn.weights, method="inverted_cdf"
        )
        return (ends[1] - ends[0]) / (3.92 * np.sqrt(self._guess()[1].diagonal()))

    def least_statistic(self, drawn: Sample) -> float:
        """Hansen's J, of the continuously updated estimator."""
        some = drawn.points[:: 1 + len(drawn.points) // 1000]
        start = some[np.argmin(self.moments.statistic(some))]
        root = np.linalg.cholesky(self._guess()[1])
        steps = 1e-4 * np.vstack([np.zeros(len(root)), np.eye(len(root)), -np.eye(len(root))])

        def with_gradient(x: Array) -> tuple[float, Array]:
            values = self.moments.statistic(start + (x + steps) @ root.T)
            return values[0], np.subtract(*np.split(values[1:], 2)) / 2e-4

        options = {"gtol": 1e-4, "maxiter": 100}
        return float(optimize.minimize(with_gradient, steps[0], jac=True, options=options).fun)

    def _table(self, theta: Array, weights: Array) -> CoefficientTable:
        """The exogenous covariance changes with theta in size, and keeps its shape."""
        moments, a, width = self.moments, with_one(theta), self.model.n_coefficients
        means, covariance = np.empty((len(a), width)), np.zeros((width, width))
        means[:, self.endogenous] = theta[:, self._start :]
        means[:, self.exogenous] = a @ (self.from_axes @ moments.on_exogenous).T
        shape = np.tensordot(a.T * weights @ a, moments.exogenous_variance, 2)
        sizes = quadratic(np.trace(moments.exogenous_variance, axis1=2, axis2=3), a)
        sizes = np.sqrt(np.maximum(sizes, 0.0) / max(shape.trace(), 1e-300))
        block = self.from_axes @ shape @ self.from_axes.T + self.unknown
        covariance[np.ix_(self.exogenous, self.exogenous)] = block
        covariance += np.diag(1e-14 * means.var(axis=0) + 1e-200)
        rows, sds = tabulated_rows(self.model), np.sqrt(covariance.diagonal())
        all_sds = np.outer(sizes + 1e-9, np.sqrt((rows @ covariance * rows).sum(axis=1)))
        return CoefficientTable(rows, means, all_sds, covariance / np.outer(sds, sds))

    def integral(self, drawn: Sample) -> Integral:
        model, whole = self.model, Scatter(drawn.points, drawn.weights, np.nan)
        rule, kept = whole.reduced(_KEPT, np.ones(len(whole.weights)))
        theta, weights, left = rule.points, rule.weights, self.moments.left
        scores = Draws.scores_for(len(weights))
        # Wilson and Hilferty's form of a chi-squared variable over its degrees of freedom.
        ratio = np.maximum(1 - 2 / (9 * left) + scores * np.sqrt(2 / (9 * left)), 0.05) ** 3
        sigma2 = quadratic(self.moments.squares, with_one(theta)) / left / ratio
        values = [*theta.T[: self._start], sigma2]
        pairs = zip(model.hyperparameters, values, strict=True)
        points = np.column_stack([parameter.internal(value) for parameter, value in pairs])
        table = self._table(theta, weights)
        rows: list[tuple[Array, Array | None]] = [
            (mean, np.sqrt(var) + 1e-300) for mean, var in map(table.along, model.to_raw)
        ]
        rows += [(value, None) for value in (*values[:-1], np.log(np.maximum(sigma2, 1e-300)))]
        error = np.array([quantile_error(*row, weights, drawn.blocks[kept]) for row in rows])
        error[[len(model.to_raw)] * self._start + list(self.endogenous)] = drawn.error
        return Integral(
            Draws(np.clip(points, -9.0, None), weights, np.nan),
            "importance sampling of the instruments' criterion",
            error,
            coefficients=table,
            n_evaluations=drawn.n_evaluations,
            on_evidence=False,
        )
