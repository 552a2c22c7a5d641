"""Effects that are added to the field, outside the spatial multiplier.

Pass a list of them as ``effects=``. Their columns are not linear covariates.
"""

from dataclasses import dataclass, field
from typing import Any

__all__ = ["CAR", "IID", "RandomWalk"]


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
        The column of X that holds the groups. Without one, each region is a group, and
        the effect is called ``"region"``.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance.
    by : str or int, optional
        A covariate whose slope varies between the groups: the effect multiplies it, less its
        mean. It stays a linear covariate, and the effect is called ``"<column>:<by>"``.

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
    by: str | int | None = None


@dataclass(frozen=True, eq=False)
class CAR:
    """A conditional autoregression over groups.

    Parameters
    ----------
    column : str or int
        The column of X that holds the groups.
    weights : graph
        Of the groups, in any form that the estimators take. It must have every group.
    structure : {"leroux", "proper", "besag", "bym"}, default="leroux"
        As in :class:`~sklearn_spatial_bayes.SpatialCARINLA`.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance; for ``"bym"``, on that of each part.
    by : str or int, optional
        A covariate whose slope varies between the groups: the effect multiplies it, less its
        mean. It stays a linear covariate, and the effect is called ``"<column>:<by>"``.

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
    by: str | int | None = None
