"""A stationary series over periods."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from .._model import priors
from .._model.hyperparameters import Correlation
from .._model.terms import Term
from .._model.terms.series import Series
from .._storage.kinds import stored
from ._builder import Builder
from ._effect import Effect


def persistence(label: str) -> Correlation:
    return priors.correlation(f"phi_{label}", -1.0, 1.0)


@stored("ar1_effect")
@dataclass(frozen=True)
class AR1(Effect):
    """A stationary series over periods: ``v_t`` is ``phi v_(t-1)`` plus a normal innovation.

    Its rows in the summary are ``phi_<column>``, and the innovation's variance
    ``sigma2_<column>``. Later periods are forecast.

    Parameters
    ----------
    column : str or int
        The column of X that holds the periods: numbers, dates, pandas periods or ordered
        categories. Missing periods between them are bridged.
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

    def terms(self, builder: Builder) -> Iterator[Term]:
        column, name = self._named_column(builder)
        time, label = builder.periods(column, "AR1"), builder.label(name, "ar1")
        yield Series(
            label=label,
            structure="iid",
            phi=persistence(label),
            variance=builder.variance(label, None, self.precision_prior),
            time=time,
            stationary=True,
            n_fitted=len(builder.groupings[time].levels),
        )
