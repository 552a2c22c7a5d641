"""Effects that are added to the field, outside the spatial multiplier.

Pass a list of them as ``effects=``. Their columns are not linear covariates. Groups and
periods may also be levels of the index of X.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

__all__ = ["AR1", "CAR", "IID", "Field", "Fixed", "RandomWalk"]


@dataclass(frozen=True)
class RandomWalk:
    """A smooth function of one column.

    The knots are the column's distinct values, or 64 points where it has more than 100.
    The curve sums to zero over them.

    Parameters
    ----------
    column : str or int
        The column of X.
    order : {1, 2}, default=2
        Order 1 shrinks towards a constant, and order 2 towards a straight line.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance, where the variance is that of the curve at a typical knot.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import RandomWalk
    >>> boston = load_boston_tracts()
    >>> model = SpatialErrorINLA(weights=boston.weights, effects=[RandomWalk("NOX")])
    >>> model.fit(boston.frame[["NOX", "RM"]], boston.target).effect("NOX").shape
    (81, 5)
    """

    column: str | int
    order: int = 2
    precision_prior: Any = None


@dataclass(frozen=True)
class IID:
    """An independent normal effect for each group.

    Parameters
    ----------
    column : str or int, optional
        The column of X that holds the groups. Without one, each region is a group, with
        all its rows in a panel, and the effect is called ``"region"``.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance.
    by : str, int or list of them, optional
        A covariate whose slope varies between the groups. It stays a linear covariate, and the
        effect is called ``"<column>:<by>"``. A list gives an independent effect for each.
    spillover : bool, default=False
        Whether the effect is added to ``e``, so that it passes through the multipliers. These
        are the random effects of Elhorst's lag model, and of Kapoor, Kelejian and Prucha's
        error model.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the groups' lines meet at its zero.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import IID
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[IID("TOWN")])
    >>> model.fit(boston.frame[["TOWN", "RM"]], boston.target).effect("TOWN").shape
    (92, 5)
    """

    column: str | int | None = None
    precision_prior: Any = None
    by: str | int | Sequence[str | int] | None = None
    spillover: bool = False
    center: bool = True


@dataclass(frozen=True)
class Fixed:
    """A level for each group, with no shrinkage: the fixed effects of a panel.

    Beside an intercept the levels sum to zero. A new group cannot be predicted.

    Parameters
    ----------
    column : str or int
        The column of X that holds the groups, such as the regions or the periods.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Fixed
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[Fixed("RAD")])
    >>> model.fit(boston.frame[["RAD", "RM"]], boston.target).effect("RAD").shape
    (9, 5)
    """

    column: str | int


@dataclass(frozen=True)
class AR1:
    """A stationary series over periods: ``v_t`` is ``phi v_(t-1)`` plus a normal innovation.

    Its rows in the summary are ``phi_<column>``, and the innovation's variance
    ``sigma2_<column>``. Later periods are forecast.

    Parameters
    ----------
    column : str or int
        The column of X that holds the periods: evenly spaced numbers, dates, pandas periods
        or ordered categories.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.effects import AR1
    >>> year = np.repeat(np.arange(1990, 2020), 3)
    >>> y = np.sin(year / 4) + 0.1 * np.random.default_rng(0).normal(size=90)
    >>> model = SpatialEffectsINLA(effects=[AR1(0)]).fit(year[:, None], y)
    >>> bool(model.summary().loc["phi_x0", "mean"] > 0.8)
    True
    """

    column: str | int
    precision_prior: Any = None


@dataclass(frozen=True, eq=False)
class CAR:
    """A conditional autoregression over groups.

    Parameters
    ----------
    column : str or int
        The column of X that holds the groups.
    weights : graph
        Of the groups, in any form that the estimators take. It must have every group.
    structure : {"leroux", "proper", "besag", "bym", "bym2"}, default="leroux"
        As in :class:`~sklearn_spatial_bayes.SpatialCARINLA`.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance; for ``"bym"``, on that of each part.
    by : str, int or list of them, optional
        A covariate whose slope varies between the groups. It stays a linear covariate, and the
        effect is called ``"<column>:<by>"``. A list gives an independent effect for each.
    time : str or int, optional
        A column of periods, as in :class:`AR1`. Each group then has a value in each period:
        ``v_t`` is ``phi v_(t-1)`` plus a CAR innovation, from zero before the first. This adds the
        row ``phi_<column>``.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the groups' lines meet at its zero.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialLagXINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import CAR
    >>> boston = load_boston_tracts()
    >>> X = boston.frame[["RM"]].assign(ring=boston.frame["DIS"].astype(int) // 2)
    >>> rings = np.eye(7, k=1)  # each ring around the centre touches the next
    >>> model = SpatialLagXINLA(weights=boston.weights, effects=[CAR("ring", rings)])
    >>> model.fit(X, boston.target).effect("ring").shape
    (7, 5)
    """

    column: str | int
    weights: Any = field(repr=False)
    structure: str = "leroux"
    precision_prior: Any = None
    by: str | int | Sequence[str | int] | None = None
    time: str | int | None = None
    center: bool = True


@dataclass(frozen=True, eq=False)
class Field:
    """A Matérn field: a smooth surface over the coordinates, or a slope that varies over them.

    Unlike a graph it knows distances. Far from the data it returns to zero, with its whole
    variance. Its mesh is built from the fitted places.

    Parameters
    ----------
    coords : list of str or int, optional
        One or two columns of X. By default the estimator's ``coords``, or else the geometry.
    by : str, int or list of them, optional
        A covariate whose slope varies. It stays a linear covariate, and the effect is called
        ``"field:<by>"``. A list gives an independent field for each.
    scales : {1, 2}, optional
        2 is the sum of a short-range and a long-range field. That is the default without
        ``by``; with it, the default is 1.
    resolution : float, default=1.0
        2 halves the width of the mesh's cells, at several times the cost.
    range_prior : frozen scipy.stats distribution, optional
        On each range: the distance at which the correlation has fallen to about 0.14. It is
        in the units of the coordinates, or in kilometres on the globe.
    sigma_prior : frozen scipy.stats distribution, optional
        On each scale's sd.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the places' lines meet at its zero.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.effects import Field
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((100, 2))
    >>> y = np.sin(6 * X[:, 0]) + 0.2 * rng.normal(size=100)
    >>> model = SpatialEffectsINLA(effects=[Field([0, 1], scales=1)]).fit(X, y)
    >>> list(model.summary().index)
    ['intercept', 'sigma2', 'range_field', 'sigma2_field']
    """

    coords: Any = None
    by: str | int | Sequence[str | int] | None = None
    scales: int | None = None
    resolution: float = 1.0
    range_prior: Any = None
    sigma_prior: Any = None
    center: bool = True
