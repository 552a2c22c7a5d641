"""The usual checks of a fitted model, in one figure."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.parameters import public
from .._extras import require_extra
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from ..model_selection._validation import scored_rows
from ._calibration import PITDisplay
from ._display import MODULE, results_of, space_ticks
from ._maps import STANDARD_RESIDUAL, MapDisplay
from ._places import places_of, stacked_periods
from ._text import as_typed, draw_legend, legend_entry

# With fewer rows, the observed share of a bin is mostly noise.
_LEAST_IN_BIN = 10


def _reliability(probabilities: Array, response: Array, labels: Any, n_bins: int) -> pd.DataFrame:
    """For each label, rows in bins of equal size. Of two labels, the first would add nothing."""
    bins = max(1, min(n_bins, len(response) // _LEAST_IN_BIN))
    rows = [
        (labels[k], probabilities[part, k].mean(), np.mean(response[part] == k))
        for k in range(1 if len(labels) == 2 else 0, len(labels))
        for part in np.array_split(np.argsort(probabilities[:, k], kind="stable"), bins)
    ]
    return pd.DataFrame(rows, columns=["label", "predicted", "observed"])


def _residual_map(
    final: Any, table: Table, geometry: Any, residuals: Array
) -> tuple[MapDisplay, str | None]:
    """Of a panel, the last period that has residuals, and its name."""
    if len(geometry) != table.n:
        raise ValueError(f"geometry has {len(geometry)} rows, but X has {table.n}.")
    if (periods := stacked_periods(final, table, geometry)) is None:
        return MapDisplay(geometry, residuals, STANDARD_RESIDUAL), None
    codes = periods.codes(table)
    last = codes[~np.isnan(residuals)].max()
    rows = np.flatnonzero(codes == last)
    places = geometry.iloc[rows] if hasattr(geometry, "iloc") else np.asarray(geometry)[rows]
    return MapDisplay(places, residuals[rows], STANDARD_RESIDUAL), periods.name(last)


@public(MODULE)
@dataclass(eq=False)
class ChecksDisplay:
    """The usual checks of a model: its residuals, its fit and its calibration.

    - A map of the residuals should show no patches of one colour. Of a panel, the last period
      is mapped. If the places are unknown, residuals are drawn against predictions instead.
    - Responses against predictions should follow the diagonal. For a classifier, the rows are
      binned by a label's probability, which is compared with that label's share.
    - The histogram of :class:`PITDisplay` should be flat.

    Suppressed counts enter only the histogram. The other panels lack those small counts, so
    their residuals lean upwards.

    Parameters
    ----------
    observed, predicted : ndarray of shape (n_rows,)
        The responses and their predictive means. Labels count as 0, 1, and so on. A response
        that is unknown, or is a suppressed count, is NaN.
    residuals : ndarray of shape (n_rows,)
        Their difference, over the predictive sd.
    calibration : PITDisplay
        The third panel.
    residual_map : MapDisplay, optional
        The first panel.
    period : str, optional
        The name of the period that is mapped.
    reliability : DataFrame, optional
        For a classifier: the ``label``, the ``predicted`` and the ``observed`` share of each bin.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import ChecksDisplay
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> model = SpatialLagINLA(coords=["LON", "LAT"]).fit(X, boston.target)
    >>> [ax.get_title() for ax in ChecksDisplay.from_estimator(model, X, boston.target).ax_]
    ['Residuals', 'Fit', 'Calibration']
    """

    observed: Array
    predicted: Array
    residuals: Array
    calibration: PITDisplay
    residual_map: MapDisplay | None = None
    period: str | None = None
    reliability: pd.DataFrame | None = None

    @classmethod
    @serial_blas()
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        geometry: Any = None,
        n_bins: int = 10,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot the checks; on fitted rows they are leave-one-out.

        Parameters
        ----------
        estimator : fitted model
            The model to check.
        X : DataFrame or array
            Fitted rows, or held-out ones.
        y : array-like
            Their responses; unknown ones are skipped.
        geometry : GeoSeries, or array of shape (n_rows, 2), optional
            As in :meth:`MapDisplay.from_estimator`.
        n_bins : int, default=10
            Of the histogram, and at most that many of a classifier's probabilities.
        ax : three matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For the marks of the first panel.

        Returns
        -------
        ChecksDisplay
        """
        final, rows = results_of(estimator, X)
        forecast, response = final._forecast(rows, "conditional"), final._response(y, Table(X))
        calibration = PITDisplay._of(forecast, response, n_bins)
        observed = np.where(forecast.parts[0].likelihood.suppressed(response), np.nan, response)
        predicted, sd = forecast.mean(), forecast.sd()
        # With no exposure, a count is 0 for certain.
        residuals = (observed - predicted) / np.where(sd > 0, sd, np.nan)
        display = cls(observed, predicted, residuals, calibration)
        geometry = places_of(final, X, rows, geometry)
        if geometry is not None and not np.isnan(residuals).all():
            display.residual_map, display.period = _residual_map(
                final, Table(rows), geometry, residuals
            )
        if hasattr(final, "classes_"):
            known = scored_rows(forecast, response)
            display.reliability = _reliability(
                forecast.of_labels()[known], response[known], final.classes_, n_bins
            )
        return display.plot(ax, **style)

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : three matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For the marks of the first panel.

        Returns
        -------
        self
            With ``figure_``, and the three axes as ``ax_``.
        """
        if ax is None:
            pyplot = require_extra("matplotlib.pyplot", "plot")
            grid = {"width_ratios": [1.3, 1, 1], "wspace": 0.06}
            _, ax = pyplot.subplots(1, 3, figsize=(12, 3.8), layout="constrained", gridspec_kw=grid)
        if len(axes := np.ravel(ax)) != 3:
            raise ValueError(f"ax must hold three axes, one for each check; got {len(axes)}.")
        self._draw_residuals(axes[0], style)
        self._draw_fit(axes[1])
        self.calibration.plot(axes[2])
        first = "Residuals" if self.period is None else f"Residuals in {self.period}"
        for panel, title in zip(axes, [first, "Fit", "Calibration"], strict=True):
            panel.set_title(as_typed(title))
            space_ticks(panel)
        self.ax_, self.figure_ = axes, axes[0].figure
        return self

    @property
    def _dots(self) -> dict[str, Any]:
        size = float(np.clip(5000 / len(self.observed), 2, 20))
        return {"s": size, "alpha": 0.6, "linewidths": 0}

    def _draw_residuals(self, ax: Any, style: dict[str, Any]) -> None:
        if self.residual_map is not None:
            self.residual_map.plot(ax, **style)
            return
        ax.scatter(self.predicted, self.residuals, **{**self._dots, **style})
        ax.axhline(0, color="0.5", linewidth=0.8)
        ax.set(xlabel="predicted", ylabel=STANDARD_RESIDUAL)

    def _draw_fit(self, ax: Any) -> None:
        if self.reliability is None:
            ax.scatter(self.predicted, self.observed, **self._dots)
            ax.set(xlabel="predicted", ylabel="observed")
        else:
            for label, bins in self.reliability.groupby("label", sort=False):
                entry = legend_entry(label)
                ax.plot(bins["predicted"], bins["observed"], "o-", markersize=4, label=entry)
            ax.set(xlabel="predicted probability", ylabel="observed share")
            draw_legend(ax, loc="upper left", title="label")
        ends = min(ax.get_xlim()[0], ax.get_ylim()[0]), max(ax.get_xlim()[1], ax.get_ylim()[1])
        ax.plot(ends, ends, color="0.5", linewidth=0.8, zorder=0)
        ax.set(xlim=ends, ylim=ends)
