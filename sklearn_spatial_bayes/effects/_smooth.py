"""A penalised cubic spline that bends a covariate's line (Eilers and Marx 1996).

Over the fitted rows the curve has no mean and no linear trend, so the covariate's own
coefficient stays its overall slope. Beyond the data the curve is flat, and the line goes on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from .._inputs.points.stray_checks import warn_of_stray_values
from .._inputs.table import Column
from .._linalg.arrays import Array
from .._model.description import Features
from .._model.hyperparameters import Hyperparameter, Values, Variance
from .._model.terms import DenseTerm, Term
from .._storage.kinds import stored
from .._warnings import warn
from ._builder import Builder
from ._effect import Effect

_KNOTS, _LEAST_VALUES = 12, 4
# A cubic cannot follow values that crowd within this share of one end of its interval. The outer
# interval of 20,000 normal values has its median 13% along.
_CROWDED = 0.05
# Such an interval is halved by rank, up to this many times.
_MOST_HALVINGS = 4


def _padded(knots: Array) -> Array:
    return np.pad(knots, 3, mode="edge")


@stored("curve")
@dataclass(frozen=True, kw_only=True, eq=False)
class Curve(DenseTerm):
    variance: Variance  # of the curve at a typical row
    knots: Array
    coefficients: Array  # of the B-splines, for each latent value

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return (self.variance,)

    @property
    def size(self) -> int:
        return self.coefficients.shape[1]

    def precision(self, values: Values) -> Array:
        return np.ones(self.size) / np.asarray(values[self.variance.name])[..., None]

    def _at(self, x: Array, order: int = 0) -> Array:
        spline = BSpline(_padded(self.knots), self.coefficients, 3)
        return spline(np.clip(x, self.knots[0], self.knots[-1]), order)

    def design(self, features: Features) -> Array:
        return self._at(features.covariates[:, self.covariate])

    def slope_design(self, features: Features) -> Array:
        x = features.covariates[:, self.covariate]
        return self._at(x, 1) * ((x >= self.knots[0]) & (x <= self.knots[-1]))[:, None]

    def table(self) -> tuple[Array, Array]:
        """Five places in each interval between knots."""
        steps = np.arange(5 * len(self.knots) - 4) / 5
        places = np.interp(steps, np.arange(len(self.knots)), self.knots)
        return places, self._at(places)


def _knots(x: Array) -> Array:
    """At quantiles, with more where a far value or a long tail stretches an interval."""
    shares, distinct = np.linspace(0, 1, _KNOTS), np.unique(x)
    knots = np.unique(np.quantile(x, shares, method="nearest"))
    if len(knots) < _LEAST_VALUES:  # one value fills most rows
        knots = np.unique(np.quantile(distinct, shares, method="nearest"))
    for _ in range(_MOST_HALVINGS):
        ranks = np.searchsorted(distinct, knots)
        middles = distinct[(ranks[:-1] + ranks[1:]) // 2]
        along = (middles - knots[:-1]) / np.diff(knots)
        knots = np.union1d(knots, middles[np.minimum(along, 1 - along) < _CROWDED])
    return knots


def make_curve(label: str, covariate: int, x: Array, variance: Variance) -> Curve:
    """``x`` has at least ``_LEAST_VALUES`` distinct values."""
    knots = _knots(x)
    padded, count = _padded(knots), len(knots) + 2
    bends = np.diff(np.eye(count), 2, axis=0)
    strength, shapes = np.linalg.eigh(bends.T @ bends)
    # On uneven knots, coefficients in a straight line are a curve too: the gentlest one.
    line = np.arange(count) - (count - 1) / 2
    shapes = np.column_stack([line / np.linalg.norm(line), shapes[:, 2:] * np.sign(shapes[0, 2:])])
    coefficients = shapes / np.sqrt(strength[[2, *range(2, count)]])
    basis = BSpline.design_matrix(x, padded, 3)
    # The B-splines give x itself with the means of their inner knots as coefficients.
    identity = (np.convolve(padded, np.ones(3) / 3, "valid")[1:-1] - x.mean()) / x.std()
    for plain in (np.ones(count), identity):
        coefficients -= np.outer(plain, (basis @ plain) @ basis @ coefficients / len(x))
    coefficients /= np.sqrt(np.trace(coefficients.T @ (basis.T @ basis) @ coefficients) / len(x))
    return Curve(
        label=label, covariate=covariate, variance=variance, knots=knots, coefficients=coefficients
    )


def curves(chosen: Any, argument: str, builder: Builder) -> Iterator[Term]:
    """For some covariates; or for all that suit, if ``chosen`` is True."""
    for k in builder.chosen(chosen, argument, _LEAST_VALUES):
        values, name = builder.values[:, k], builder.names[k]
        warn_of_stray_values(values, builder.covariates.sources[k], builder.table)
        yield make_curve(builder.label(name, "curve"), k, values, builder.variance(f"{name}_curve"))


@stored("smooth_effect")
@dataclass(frozen=True)
class Smooth(Effect):
    """A penalised curve that bends a covariate's line.

    The column stays a covariate, whose coefficient is its overall slope. Its impacts and
    ``local_coef`` follow the curve, and the summary gains the row ``sigma2_<column>_curve``. The
    bend acts on a row's own response, and does not spill over.

    Parameters
    ----------
    column : str, int or list of them, optional
        By default, every covariate that has at least four distinct values.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Smooth
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[Smooth("RM")])
    >>> list(model.fit(boston.frame[["RM", "CRIM"]], boston.target).summary().index)
    ['intercept', 'RM', 'CRIM', 'rho', 'sigma2', 'sigma2_RM_curve']
    """

    column: Any = None

    @property
    def columns(self) -> list[Column]:
        return []

    def terms(self, builder: Builder) -> Iterator[Term]:
        found = list(curves(True if self.column is None else self.column, "Smooth", builder))
        if self.column is None and not found:
            warn(
                f"Smooth() adds no curve, since no covariate has {_LEAST_VALUES} distinct values. "
                "Drop it."
            )
        return iter(found)
