"""Maps of a Matérn field, of a slope that varies with one, or of its model's predictions."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from .._estimators.fit import Fit
from .._estimators.parameters import public
from .._extras import require_extra
from .._inputs.choices import check_choice
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from ._display import MODULE, Display, chart_of, draw_curve, fit_of, results_of
from ._grid import Area, aspect
from ._sizes import colour_bar, drawn_size, extent_of, ratio_of, size_for_map, usual_size
from ._surface_values import LEVELS, FieldValues, PredictedValues, field_of
from ._text import as_typed, label_axes

# The room for a panel's title, as a share of its height.
_TITLE = 0.18


def _source(estimator: Any, name: Any, X: Any, of: str) -> FieldValues | PredictedValues:
    check_choice(of, ("response", "mean"), "of")
    if X is None:
        if isinstance(name, np.ndarray) or hasattr(name, "columns"):
            raise ValueError("name is a table. To map predictions, pass it by keyword, as X=.")
        fit = fit_of(estimator)
        return FieldValues(fit, field_of(fit, name))
    if name is not None:
        raise ValueError(f"name={name!r} maps a field, and X maps predictions. Pass only one.")
    final, rows = results_of(estimator, X)
    return PredictedValues(final, Table(rows), of)


def _axis_names(fit: Fit, area: Area) -> tuple[str, ...]:
    if columns := area.source.coordinates.columns:
        return tuple(fit.labels.column_names[k] for k in columns)
    return ("x", "y") if area.turn is None else ("longitude", "latitude")


@public(MODULE)
@dataclass(eq=False)
class SurfaceDisplay(Display):
    """A map of a field, of a slope that varies over space, or of a field model's predictions.

    A field over one coordinate is drawn as a line, and its mean has a 95% band. The plain
    field leaves out the intercept. The data hardly tell the level of a long-range field from
    the intercept, so its sd can be much larger than that of a prediction.

    Parameters
    ----------
    x : ndarray of shape (n_x,)
        The grid's first coordinate. Across the date line, longitudes go on beyond 180.
    y : ndarray of shape (n_y,), or None
        Its second coordinate, if there is one.
    values : ndarray of shape (n_y, n_x) or (n_x,)
        What is drawn; NaN is left blank. With ``periods``, it has a first axis for them.
    label : str
        Of the values.
    names : tuple of str
        Of the coordinates.
    band : ndarray of shape (2, n_x), optional
        The lower and upper edge of a line's band.
    turn : float, optional
        If x and y are longitude and latitude, a full circle in their units: 360 for degrees.
    periods : list of str, optional
        Of a field in time. Its maps are drawn side by side on one scale.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.effects import Field
    >>> from sklearn_spatial_bayes.plot import SurfaceDisplay
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((60, 2))
    >>> y = np.sin(6 * X[:, 0]) + 0.2 * rng.normal(size=60)
    >>> model = SpatialEffectsINLA(effects=[Field([0, 1], scales=1)]).fit(X, y)
    >>> SurfaceDisplay.from_estimator(model, value="sd", grid_resolution=30).label
    'sd of the field'
    >>> SurfaceDisplay.from_estimator(model, X=X, value="97.5%", grid_resolution=30).label
    '97.5% point of the prediction'
    """

    x: Array
    y: Array | None
    values: Array
    label: str
    names: tuple[str, ...]
    band: Array | None = None
    turn: float | None = None
    periods: list[str] | None = None

    @classmethod
    @serial_blas()
    def from_estimator(
        cls,
        estimator: Any,
        name: Any = None,
        *,
        X: Any = None,
        value: str = "mean",
        of: str = "response",
        extent: Any = None,
        grid_resolution: int = 150,
        max_distance: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot a field on the scale of the linear predictor or, given X, predictions of y.

        Parameters
        ----------
        estimator : fitted model
            With a field. In a pipeline, coordinates and slopes are in the units that reach the
            model; ``make_spatial_pipeline`` leaves the coordinates as they are.
        name : str or int, optional
            By default the plain field, with its scales added up. A model with a field in time shows
            that one, and ``"field"`` names its lasting one. A covariate gives its slope: the
            coefficient plus its field, without any curve from ``smooth``. A field's name in
            ``effect``, such as ``"field:age"``, also works.
        X : DataFrame or array, optional
            With it, the map shows predictions. Each cell takes its covariates, groups and exposure
            from the nearest row of X, so a single row holds them fixed over the whole map. If X
            has several of the model's periods, each gets a panel.
        value : {"mean", "sd", "2.5%", "97.5%"}, default="mean"
            The posterior's mean, its sd, or an end of its 95% interval.
        of : {"response", "mean"}, default="response"
            With X, as in ``predict_interval``: ``"mean"`` leaves out a new response's own noise.
            Its sd then comes from 500 fixed draws.
        extent : tuple of float, optional
            (left, right, bottom, top), or (low, high) for one coordinate. By default that of
            the fitted places, but for far outliers. Longitudes then start between -180 and
            180; give an extent to count them from 0 to 360.
        grid_resolution : int, default=150
            The number of cells along the longer side.
        max_distance : float, optional
            Cells farther than this from every fitted place are blank. It is in the units of the
            coordinates, or in kilometres on the globe; ``np.inf`` draws everything. By default
            it suits the gaps between the places, and a line is drawn whole.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.pcolormesh``, or ``ax.plot`` for a line.

        Returns
        -------
        SurfaceDisplay
        """
        check_choice(value, ("mean", "sd", *LEVELS), "value")
        if not isinstance(grid_resolution, Integral) or grid_resolution < 2:
            raise ValueError(
                f"grid_resolution must be an integer of 2 or more; got {grid_resolution!r}."
            )
        if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
            raise ValueError(f"max_distance must be a positive number; got {max_distance!r}.")
        source = _source(estimator, name, X, of)
        fit, term = source.fit, source.term
        fitted = np.unique(fit.model.data.features.numbers[:, term.columns], axis=0)
        area = Area(chart_of(fit, term), fitted)
        axes = area.axes(area.bounds() if extent is None else area.checked(extent), grid_resolution)
        places, on_line = np.stack(np.meshgrid(*axes), -1).reshape(-1, len(axes)), len(axes) == 1
        if max_distance is None:
            max_distance = np.inf if on_line else area.reach
        if not (near := area.distance(places) <= max_distance).any():
            raise ValueError(
                f"No cell of the grid is within {max_distance:.3g} of a fitted place. Check "
                "extent, or raise max_distance or grid_resolution."
            )
        periods = source.periods()
        columns = [value, *LEVELS] if on_line and value == "mean" and not periods else [value]
        table = np.full((len(columns), len(periods) or 1, len(places)), np.nan)
        for k, code in enumerate(periods or [0]):
            table[:, k, near] = source.at(area, places[near], code, columns)
        shape = [len(periods)] * bool(periods) + [len(axis) for axis in axes[::-1]]
        part = f"{value} point" if value in LEVELS else value
        return cls(
            x=axes[0],
            y=None if on_line else axes[1],
            values=table[0].reshape(shape),
            label=source.title if value == "mean" else f"{part} of the {source.title}",
            names=_axis_names(fit, area),
            band=table[1:, 0] if len(columns) > 1 else None,
            turn=area.turn,
            periods=list(periods.values()) or None,
        ).plot(ax, **style)

    @property
    def _ratio(self) -> float:
        """One map's height over its width."""
        assert self.y is not None
        return ratio_of(np.ptp(self.x), np.ptp(self.y) * aspect(self.y, self.turn))

    def _panels(self, width: float, height: float) -> tuple[int, int, float]:
        """The rows and columns that show the periods largest, and their height over their width."""
        count, ratio = len(self.periods or ()), self._ratio * (1 + _TITLE)
        shapes = [(-(-count // across), across) for across in range(1, count + 1)]
        down, across = max(
            shapes, key=lambda shape: min(width / shape[1], height / shape[0] / ratio)
        )
        return down, across, ratio * down / across

    def _figure_size(self) -> tuple[float, float]:
        if self.y is None:
            return usual_size()
        return size_for_map(self._panels(*usual_size())[2] if self.periods else self._ratio)

    def _draw_cells(self, ax: Any, values: Array, style: dict[str, Any]) -> Any:
        assert self.y is not None
        ax.set_aspect(aspect(self.y, self.turn))
        style = {"shading": "nearest", "rasterized": True, **style}
        return ax.pcolormesh(self.x, self.y, np.ma.masked_invalid(values), **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        if self.periods is not None:
            return self._draw_periods(ax, style, self.periods)
        if self.y is None:
            draw_curve(ax, self.x, self.values, self.band, style)
            return label_axes(ax, self.names[0], self.label)
        cells = self._draw_cells(ax, self.values, style)
        label_axes(ax, *self.names)
        ax.figure.colorbar(cells, ax=ax, **colour_bar(ax, self._ratio, self.label))
        ax.ticklabel_format(useOffset=False, style="plain")
        if self.turn is not None and self.x[0] < self.turn / 2 < self.x[-1]:
            ax.xaxis.set_major_formatter(_wrapped(self.turn))

    def _draw_periods(self, ax: Any, style: dict[str, Any], periods: list[str]) -> None:
        if self.y is None:
            lines = ax.plot(self.x, self.values.T, **style)
            ax.legend(lines, list(map(as_typed, periods)), frameon=False)
            return label_axes(ax, self.names[0], self.label)
        if "norm" not in style:
            style = {"vmin": np.nanmin(self.values), "vmax": np.nanmax(self.values), **style}
        down, across, ratio = self._panels(*extent_of(ax))
        bar, height = colour_bar(ax, ratio, self.label), drawn_size(ax, ratio)[1] / down
        ax.set_box_aspect(ratio)
        for k, (period, values) in enumerate(zip(periods, self.values, strict=True)):
            corner = k % across / across, 1 - (k // across + 1) / down
            panel = ax.inset_axes(
                [*corner, 0.96 / across, 1 / (1 + _TITLE) / down], xticks=[], yticks=[]
            )
            cells = self._draw_cells(panel, values, style)
            panel.set_title(as_typed(period), fontsize=np.clip(0.7 * _TITLE * height, 6, 12), pad=2)
        ax.set_axis_off()
        ax.figure.colorbar(cells, ax=ax, **bar)


def _wrapped(turn: float) -> Any:
    """Tick labels that call longitude 190 by its usual name, -170."""
    ticker = require_extra("matplotlib.ticker", "plot")
    return ticker.FuncFormatter(
        lambda x, _: ticker.Formatter.fix_minus(f"{x - turn * (x > turn / 2):.8g}")
    )
