"""Where the responses fall in their predictive distributions."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import stats

from .._estimators.parameters import public
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._posterior.forecast import Forecast
from ..model_selection._validation import scored_rows
from ._display import MODULE, Display, results_of


@public(MODULE)
@dataclass(eq=False)
class PITDisplay(Display):
    """Calibration, as a histogram of where responses fall in their predictive distributions.

    It is flat for a calibrated model, U-shaped if intervals are too narrow, and humped if
    they are too wide. A discrete response is spread evenly over its jump.

    Parameters
    ----------
    density : ndarray
        The height of each bin.
    count : int
        The number of responses, for the band of chance variation.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import PITDisplay
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> PITDisplay.from_estimator(model, boston.data, boston.target).count
    490
    """

    density: Array
    count: int

    @classmethod
    @serial_blas()
    def from_estimator(
        cls, estimator: Any, X: Any, y: Any, *, n_bins: int = 10, ax: Any = None, **style: Any
    ) -> Self:
        """Plot the histogram; on fitted rows it is leave-one-out.

        Parameters
        ----------
        estimator : fitted model
            The model to check.
        X : DataFrame or array
            The rows.
        y : array-like
            Their responses; unknown ones are skipped.
        n_bins : int, default=10
            The number of bins.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.bar``.

        Returns
        -------
        PITDisplay
        """
        final, rows = results_of(estimator, X)
        forecast, response = final._forecast(rows, "conditional"), final._response(y, Table(X))
        return cls._of(forecast, response, n_bins).plot(ax, **style)

    @classmethod
    def _of(cls, forecast: Forecast, response: Array, n_bins: int) -> Self:
        if not isinstance(n_bins, Integral) or n_bins < 2:
            raise ValueError(f"n_bins must be an integer of 2 or more; got {n_bins!r}.")
        known = scored_rows(forecast, response)
        extent = forecast.parts[0].likelihood.extent(response[known])
        before, at = (forecast.cdf(end, known) for end in extent)
        edges = np.linspace(0, 1, n_bins + 1)[1:-1, None]
        below = np.clip((edges - before) / np.maximum(at - before, 1e-12), 0, 1).mean(axis=1)
        return cls(n_bins * np.diff([0, *below, 1]), len(known))

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        bins = len(self.density)
        band = np.array(stats.binom.interval(0.95, self.count, 1 / bins)) * bins / self.count
        ax.bar((np.arange(bins) + 0.5) / bins, self.density, **{"width": 0.94 / bins, **style})
        ax.axhspan(*band, color="0.3", alpha=0.2, linewidth=0, label="95% of bins, if calibrated")
        ax.set(xlim=(0, 1), xlabel="probability below the response", ylabel="density")
        ax.set_ylim(0, 1.2 * max(self.density.max(), band[1]))
        ax.legend(frameon=False, loc="upper left", fontsize="small")
