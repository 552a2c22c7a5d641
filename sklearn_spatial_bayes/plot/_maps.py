"""Predictions, residuals and impacts on the map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.parameters import public
from .._inputs.choices import check_choice
from .._inputs.table import Table, as_columns, listed
from .._inputs.time.panel_map import PanelMap
from .._inputs.time.periods import Periods
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from ._display import MODULE, Display, impact_title, results_of
from ._text import as_typed


def _first(final: Any) -> Any:
    """The model itself, or one of those that it is made of."""
    if hasattr(final, "presence_"):
        return final._parts["presence"]
    return final._finals[0] if hasattr(final, "estimators_") else final


def places_of(final: Any, X: Any, rows: Any) -> Any:
    """The geometry of X, or else the coordinates that the model or one of its fields reads.

    None if there are neither.
    """
    if Table(X).geometries:
        return X.geometry
    model = _first(final)
    table, coords = Table(rows), as_columns(model.coords)
    if len(coords) != 2:
        own = (as_columns(getattr(effect, "coords", None)) for effect in as_columns(model.effects))
        coords = next((pair for pair in own if len(pair) == 2), coords)
    if len(coords) != 2:
        return None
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


def stacked_periods(final: Any, table: Table, geometry: Any) -> Periods | None:
    """The periods, if they would hide each other. In repeated cross-sections they do not."""
    labels = _first(final)._fitted.labels
    for own in getattr(labels.location, "periods", None), *labels.columns.groupings:
        if isinstance(own, Periods) and np.ptp(own.codes(table)):
            places = geometry.to_wkb() if hasattr(geometry, "geom_type") else geometry
            repeated = pd.DataFrame(np.asarray(places)).duplicated(keep=False)
            return own if repeated.mean() > 0.5 else None
    return None


def _impact(final: Any, key: tuple[Any, ...]) -> pd.Series:
    impacts = final.impacts(per_region=True)
    if key not in list(impacts):
        raise ValueError(
            f"The model has no impact {key!r}. Name a column of impacts(per_region=True): "
            f"{listed(list(impacts), 3)}."
        )
    return impacts[key]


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
            A classifier's labels count as 0, 1, and so on. So with two, its prediction is the
            probability of the second.
        X : DataFrame or array
            The rows to draw; for an impact, those of the fit. Of a panel, those of one period.
        y : array-like, optional
            The responses, for residuals.
        value : {"prediction", "sd", "residual"} or tuple, default="prediction"
            A tuple is a column of ``impacts(per_region=True)``, such as ``("total", "CRIM")``.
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
        geometry = places_of(final, X, rows) if geometry is None else geometry
        if geometry is None:
            raise ValueError(
                "A map needs a GeoDataFrame, a model with two coords, or geometry=: a GeoSeries, "
                "or an array with two columns."
            )
        if isinstance(value, tuple):
            values = np.asarray(_of_rows(_impact(final, value), final, table, Table(rows)))
            value = impact_title(value)
        else:
            check_choice(value, ("prediction", "sd", "residual"), "value")
            forecast = final._forecast(rows, kind)
            values = forecast.sd() if value == "sd" else forecast.mean()
            if value == "residual":
                values = final._response(y, table) - values
            elif value == "prediction" and len(getattr(final, "classes_", ())) > 2:
                value = "mean label, counted from 0"
        if len(geometry) != len(values):
            raise ValueError(
                f"geometry has {len(geometry)} rows, but there are {len(values)} values."
            )
        if stacked_periods(final, Table(rows), geometry):
            raise ValueError(
                "X has the same places in several periods, which would hide each other on a map. "
                "Pass the rows of one period."
            )
        return cls(geometry, values, value).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        if self.label in ("residual", "residual, in sds"):
            reach = np.nanquantile(np.abs(self.values), 0.99)
            style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, **style}
        elif np.nanstd(self.values) < 1e-6 * np.nanmax(np.abs(self.values)):
            # Rounding errors would otherwise fill the whole colour scale.
            low, high = sorted(np.nanmean(self.values) * np.array([0.9, 1.1]))
            style = {"vmin": low, "vmax": high, **style}
        if hasattr(self.geometry, "geom_type"):
            frame = self.geometry.geometry.to_frame().assign(value=self.values)
            own = {"legend": True, "legend_kwds": {"label": as_typed(self.label), "shrink": 0.7}}
            frame.plot("value", ax=ax, **{"missing_kwds": {"color": "0.8"}, **own, **style})
        else:
            x, y = np.asarray(self.geometry, dtype=float).T
            size = float(np.clip(8000 / len(x), 1, 40))
            ax.scatter(
                x[np.isnan(self.values)], y[np.isnan(self.values)], size, "0.8", linewidths=0
            )
            dots = ax.scatter(x, y, c=self.values, **{"s": size, "linewidths": 0, **style})
            ax.figure.colorbar(dots, ax=ax, label=as_typed(self.label), shrink=0.7)
            ax.set_aspect("equal")
        ax.set_axis_off()
