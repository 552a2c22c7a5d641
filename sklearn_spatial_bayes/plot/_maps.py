"""Predictions, residuals and impacts on the map."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.parameters import public
from .._inputs.choices import check_choice
from .._inputs.points.coordinates import angle_order
from .._inputs.table import Table, listed
from .._inputs.time.panel_map import PanelMap
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from ._display import MODULE, Display, impact_title, results_of
from ._grid import aspect
from ._places import first_model, is_polygons, places_of, stacked_periods
from ._sizes import colour_bar, dot_size, ratio_of, size_for_map

RESIDUAL, STANDARD_RESIDUAL = "residual", "residual, in sds"
# With more polygons, their borders would hide their colours.
_MOST_OUTLINED = 1500


def prediction_title(final: Any) -> str:
    return "mean label, counted from 0" if len(getattr(final, "classes_", ())) > 2 else "prediction"


def _of_rows(impacts: pd.Series, final: Any, given: Table, table: Table) -> Any:
    """``table`` is ``given`` as it reaches the model."""
    fit = first_model(final)._fitted
    if not isinstance(fit.labels.location, PanelMap):
        return impacts if given.index is None else impacts.loc[given.index]
    # The index of a long table need not tell its rows apart.
    (request,) = fit.requests(fit.predictable(table))
    if (new := request.rows >= fit.model.n).any():
        raise ValueError(f"Only fitted rows have impacts, and X has others ({table.where(new)}).")
    return impacts.iloc[request.rows]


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
        The places. Columns named like longitude and latitude are drawn true to scale.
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
            By default the polygons of X, or else its points or the model's ``coords``. If its
            index has the name of a column or an index level of X, rows are matched by those ids.
            Otherwise it is in the order of X.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``GeoDataFrame.plot`` or ``ax.scatter``.

        Returns
        -------
        MapDisplay
        """
        (final, rows), table = results_of(estimator, X), Table(X)
        geometry = places_of(final, X, rows, geometry)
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
            elif value == "prediction":
                value = prediction_title(final)
        if len(geometry) != len(values):
            raise ValueError(
                f"geometry has {len(geometry)} rows, but there are {len(values)} values. Give a "
                "row for each row of X, or index it by a column of ids that X has."
            )
        if stacked_periods(final, Table(rows), geometry):
            raise ValueError(
                "X has the same places in several periods, which would hide each other on a map. "
                "Pass the rows of one period."
            )
        return cls(geometry, values, value).plot(ax, **style)

    @property
    def _has_shapes(self) -> bool:
        return hasattr(self.geometry, "geom_type")

    def _proportions(self) -> tuple[float, float]:
        """The length of a unit of y in units of x, and the map's height over its width."""
        if self._has_shapes:
            corners, crs = self.geometry.total_bounds.reshape(2, 2), self.geometry.crs
            in_degrees = crs is not None and crs.is_geographic
        else:
            points = np.asarray(self.geometry, dtype=float)
            corners = np.array([np.nanmin(points, axis=0), np.nanmax(points, axis=0)])
            names = list(map(str, getattr(self.geometry, "columns", ())))
            in_degrees = angle_order(names) == [0, 1]
        in_degrees = in_degrees and np.abs(corners[:, 1]).max() < 90
        stretch = aspect(corners[:, 1], 360 if in_degrees else None)
        return stretch, ratio_of(*(corners[1] - corners[0]) * [1, stretch])

    def _figure_size(self) -> tuple[float, float]:
        return size_for_map(self._proportions()[1])

    def _colours(self) -> dict[str, Any]:
        if self.label in (RESIDUAL, STANDARD_RESIDUAL):
            # The middle of this scale is grey. A white one would vanish on the page.
            reach = np.nanquantile(np.abs(self.values), 0.99)
            return {"cmap": "coolwarm", "vmin": -reach, "vmax": reach}
        if np.nanstd(self.values) < 1e-6 * np.nanmax(np.abs(self.values)):
            # Rounding errors would otherwise fill the whole colour scale.
            low, high = sorted(np.nanmean(self.values) * np.array([0.9, 1.1]))
            return {"vmin": low, "vmax": high}
        return {}

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        stretch, ratio = self._proportions()
        colours, size = self._colours(), dot_size(ax, ratio, len(self.values))
        grey = "0.35" if "cmap" in colours else "0.8"
        if "norm" in style:
            colours = {key: value for key, value in colours.items() if key == "cmap"}
        style, bar = colours | style, colour_bar(ax, ratio, self.label)
        below = np.nanmin(self.values) < (-np.inf if style.get("vmin") is None else style["vmin"])
        above = np.nanmax(self.values) > (np.inf if style.get("vmax") is None else style["vmax"])
        bar["extend"] = ["neither", "min", "max", "both"][int(below) + 2 * int(above)]
        if self._has_shapes:
            self._draw_shapes(ax, {"missing_kwds": {"color": grey}, **style}, size, bar)
        else:
            x, y = np.asarray(self.geometry, dtype=float).T
            missing = np.isnan(self.values)
            ax.scatter(x[missing], y[missing], size / 2, grey, linewidths=0)
            dots = ax.scatter(x, y, c=self.values, **{"s": size, "linewidths": 0, **style})
            ax.figure.colorbar(dots, ax=ax, **bar)
            ax.set_aspect(stretch)
        ax.set_axis_off()

    def _draw_shapes(
        self, ax: Any, style: dict[str, Any], size: float, bar: dict[str, Any]
    ) -> None:
        # A scheme of classes gets a legend, which has other options than a colour bar.
        is_binned = style.get("scheme") or style.get("categorical")
        marks = {"legend": True, "legend_kwds": {"title": bar["label"]} if is_binned else bar}
        if not is_polygons(self.geometry):
            marks["markersize"] = size
        elif not any(key.startswith(("edgecolor", "ec", "linewidth", "lw")) for key in style):
            outlined = len(self.values) <= _MOST_OUTLINED
            marks |= {"edgecolor": "white" if outlined else "face", "linewidth": 0.25}
        frame = self.geometry.geometry.to_frame().assign(value=self.values)
        frame.plot("value", ax=ax, **marks | style)
