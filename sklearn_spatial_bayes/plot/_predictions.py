"""Predictions on the map, and their calibration."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from .._estimators.forms import check_choice
from .._estimators.parameters import public
from .._estimators.predictions import known_rows
from .._inputs.panel_map import PanelMap
from .._inputs.periods import Periods
from .._inputs.table import Table, as_columns
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from ._display import MODULE, Display, results_of


def _first(final: Any) -> Any:
    """The model itself, or one of those that it averages."""
    return final._finals[0] if hasattr(final, "estimators_") else final


def _places(final: Any, X: Any, rows: Any) -> Any:
    """The geometry of X, or else the coordinates that the model or one of its fields reads."""
    if Table(X).geometries:
        return X.geometry
    model = _first(final)
    table, coords = Table(rows), as_columns(model.coords)
    if len(coords) != 2:
        own = (as_columns(getattr(effect, "coords", None)) for effect in as_columns(model.effects))
        coords = next((pair for pair in own if len(pair) == 2), coords)
    if len(coords) != 2:
        raise ValueError(
            "A map needs a GeoDataFrame, a model with two coords, or geometry=: a GeoSeries, "
            "or an array with two columns."
        )
    return table.numbers([table.position(column, "coords") for column in coords])


def _of_rows(impacts: pd.Series, final: Any, given: Table, table: Table) -> Any:
    """``table`` is ``given`` as it reaches the model."""
    fit = _first(final)._fitted
    if not isinstance(fit.labels.location, PanelMap):
        return impacts if given.index is None else impacts.loc[given.index]
    # The index of a long table need not tell its rows apart.
    (request,) = fit.requests(fit.predictable(table))
    if (new := request.rows >= fit.model.n).any():
        raise ValueError(f"Only fitted rows have impacts, and X has others ({table.where(new)}).")
    return impacts.iloc[request.rows]


def _require_one_period(final: Any, table: Table, geometry: Any) -> None:
    """Several will do if most rows have a place of their own, as in repeated cross-sections."""
    labels = _first(final)._fitted.labels
    readers = getattr(labels.location, "periods", None), *labels.columns.groupings
    if not any(isinstance(own, Periods) and np.ptp(own.codes(table)) for own in readers):
        return
    places = geometry.to_wkb() if hasattr(geometry, "geom_type") else geometry
    if pd.DataFrame(np.asarray(places)).duplicated(keep=False).mean() > 0.5:
        raise ValueError(
            "X has the same places in several periods, which would hide each other on a map. "
            "Pass the rows of one period."
        )


@public(MODULE)
@dataclass(eq=False)
class MapDisplay(Display):
    """A map of predictions, their sd, residuals or an impact, on polygons or points.

    Parameters
    ----------
    geometry : GeoSeries, or array of shape (n_rows, 2)
        The places.
    values : ndarray of shape (n_rows,)
        What is drawn; NaN is grey.
    label : str
        Of the colour bar.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import MapDisplay
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> model = SpatialLagINLA(coords=["LON", "LAT"]).fit(X, boston.target)
    >>> MapDisplay.from_estimator(model, X, value=("total", "CRIM")).label
    'total impact of CRIM'
    """

    geometry: Any
    values: Array
    label: str

    @classmethod
    @serial_blas()
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: Any = None,
        *,
        value: Any = "prediction",
        kind: str = "conditional",
        geometry: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot a map.

        Parameters
        ----------
        estimator : fitted model
            A classifier's prediction is the probability of its second label.
        X : DataFrame or array
            The rows to draw; for an impact, those of the fit. Of a panel, those of one period.
        y : array-like, optional
            The responses, for residuals.
        value : {"prediction", "sd", "residual"} or (str, str), default="prediction"
            A pair is a column of ``impacts(per_region=True)``.
        kind : str, default="conditional"
            As in ``predict``.
        geometry : GeoSeries, or array of shape (n_rows, 2), optional
            In the order of X. By default its geometry, or the model's ``coords``.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``GeoDataFrame.plot`` or ``ax.scatter``.

        Returns
        -------
        MapDisplay
        """
        (final, rows), table = results_of(estimator, X), Table(X)
        geometry = _places(final, X, rows) if geometry is None else geometry
        if isinstance(value, tuple):
            impacts = final.impacts(per_region=True)[value]
            values = np.asarray(_of_rows(impacts, final, table, Table(rows)))
            value = f"{value[0]} impact of {value[1]}"
        else:
            check_choice(value, ("prediction", "sd", "residual"), "value")
            forecast = final._forecast(rows, kind)
            values = forecast.sd() if value == "sd" else forecast.mean()
            if value == "residual":
                values = final._response(y, table) - values
        if len(geometry) != len(values):
            raise ValueError(
                f"geometry has {len(geometry)} rows, but there are {len(values)} values."
            )
        _require_one_period(final, Table(rows), geometry)
        return cls(geometry, values, value).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        if self.label == "residual":
            reach = np.nanquantile(np.abs(self.values), 0.99)
            style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, **style}
        elif np.nanstd(self.values) < 1e-6 * np.nanmax(np.abs(self.values)):
            # Rounding errors would otherwise fill the whole colour scale.
            low, high = sorted(np.nanmean(self.values) * np.array([0.9, 1.1]))
            style = {"vmin": low, "vmax": high, **style}
        if hasattr(self.geometry, "geom_type"):
            frame = self.geometry.geometry.to_frame().assign(value=self.values)
            own = {"legend": True, "legend_kwds": {"label": self.label, "shrink": 0.7}}
            frame.plot("value", ax=ax, **{"missing_kwds": {"color": "0.8"}, **own, **style})
        else:
            x, y = np.asarray(self.geometry, dtype=float).T
            size = float(np.clip(8000 / len(x), 1, 40))
            ax.scatter(
                x[np.isnan(self.values)], y[np.isnan(self.values)], size, "0.8", linewidths=0
            )
            dots = ax.scatter(x, y, c=self.values, **{"s": size, "linewidths": 0, **style})
            ax.figure.colorbar(dots, ax=ax, label=self.label, shrink=0.7)
            ax.set_aspect("equal")
        ax.set_axis_off()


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
        # A dynamic model does not predict its first period.
        known = known_rows(np.where(np.isnan(forecast.parts[0].mean[0]), np.nan, response))
        extent = forecast.parts[0].likelihood.extent(response[known])
        before, at = (forecast.cdf(end, known) for end in extent)
        edges = np.linspace(0, 1, n_bins + 1)[1:-1, None]
        below = np.clip((edges - before) / np.maximum(at - before, 1e-12), 0, 1).mean(axis=1)
        return cls(n_bins * np.diff([0, *below, 1]), len(known)).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        bins = len(self.density)
        band = np.array(stats.binom.interval(0.95, self.count, 1 / bins)) * bins / self.count
        ax.bar((np.arange(bins) + 0.5) / bins, self.density, **{"width": 0.94 / bins, **style})
        ax.axhspan(*band, color="0.3", alpha=0.2, linewidth=0, label="95% of bins, if calibrated")
        ax.set(xlim=(0, 1), xlabel="predictive probability below the response", ylabel="density")
        ax.set_ylim(0, 1.2 * max(self.density.max(), band[1]))
        ax.legend(frameon=False, loc="upper left")
