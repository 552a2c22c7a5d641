"""Maps of a Matérn field, and of a slope that varies with one."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from .._estimators.fit import Fit
from .._estimators.parameters import public
from .._extras import require_extra
from .._inputs.choices import check_choice
from .._inputs.table import listed
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._posterior.marginal import COLUMNS
from ..effects._matern import MaternSeries, Surface
from ._display import MODULE, Display, chart_of, fields_of, fit_of
from ._grid import Area, aspect
from ._text import as_typed, label_axes

_MOST_PANELS = 25


def _field(fit: Fit, name: Any) -> Surface:
    """The first scale of the field with that label, or of the slope of that covariate."""
    fields = fields_of(fit)
    if not fields:
        raise ValueError(
            "The model has no Matérn field to map. Fit SpatialFieldINLA, model='field' or "
            "effects=[Field()]; or map this model's predictions with MapDisplay."
        )
    positions = fit.labels.positions
    if isinstance(name, Integral) and -len(positions) <= int(name) < len(positions):
        name = positions[int(name)]
    choices: dict[Any, Surface] = {}
    for term in fields:
        choices.setdefault(term.label, term)
    # A field in time comes first, since it has more to show.
    for term in sorted(fields, key=lambda term: not isinstance(term, MaternSeries)):
        choices.setdefault(fit.labels.covariates[term.by.covariate] if term.by else None, term)
    if name in choices:
        return choices[name]
    if name is None:
        cause = "The model's only fields are slopes."
    elif name in fit.labels.covariates:
        cause = f"No field varies the slope of {name!r}: add it to vary=, or use Field(by=)."
    else:
        cause = f"The model has no field or covariate called {name!r}."
    labels = dict.fromkeys(term.label for term in fields)
    raise ValueError(f"{cause} Name one of its fields: {listed(labels, 20)}.")


def _axis_names(fit: Fit, area: Area) -> tuple[str, ...]:
    if columns := area.source.coordinates.columns:
        return tuple(fit.labels.column_names[k] for k in columns)
    return ("x", "y") if area.turn is None else ("longitude", "latitude")


@public(MODULE)
@dataclass(eq=False)
class SurfaceDisplay(Display):
    """A map of a Matérn field, of a slope that varies over space, or of the sd of either.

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
        value: str = "mean",
        extent: Any = None,
        grid_resolution: int = 150,
        max_distance: float | None = None,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot a field, with its scales added up, on the scale of the linear predictor.

        Parameters
        ----------
        estimator : fitted model
            With a field. In a pipeline, coordinates and slopes are in the units that reach the
            model; ``make_spatial_pipeline`` leaves the coordinates as they are.
        name : str or int, optional
            By default the plain field; that of each period, if there is one, and then ``"field"``
            is the lasting one. A covariate gives its slope: the coefficient plus its
            field, without any curve from ``smooth``. A field's name in ``effect``, such as
            ``"field:age"``, also works.
        value : {"mean", "sd"}, default="mean"
            Of the posterior.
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
        check_choice(value, ("mean", "sd"), "value")
        if not isinstance(grid_resolution, Integral) or grid_resolution < 2:
            raise ValueError(
                f"grid_resolution must be an integer of 2 or more; got {grid_resolution!r}."
            )
        if max_distance is not None and not (isinstance(max_distance, Real) and max_distance > 0):
            raise ValueError(f"max_distance must be a positive number; got {max_distance!r}.")
        fit = fit_of(estimator)
        term = _field(fit, name)
        fitted = np.unique(fit.model.regions.features.numbers[:, term.columns], axis=0)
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
        periods = _periods(fit, term)
        table, charted = (
            np.full((len(COLUMNS), len(periods) or 1, len(places)), np.nan),
            area.on_chart(places[near]),
        )
        for k, code in enumerate(periods or [0]):
            table[:, k, near] = fit.effects.surface(term.label, charted, True, code).T
        shape = [len(periods)] * bool(periods) + [len(axis) for axis in axes[::-1]]
        has_band = on_line and value == "mean" and not periods
        found = dict(zip(COLUMNS, table, strict=True))
        label = f"slope of {fit.labels.covariates[term.by.covariate]}" if term.by else term.label
        return cls(
            x=axes[0],
            y=None if on_line else axes[1],
            values=found[value].reshape(shape),
            label=label if value == "mean" else f"sd of the {label}",
            names=_axis_names(fit, area),
            band=np.vstack([found["2.5%"], found["97.5%"]]) if has_band else None,
            turn=area.turn,
            periods=list(periods.values()) or None,
        ).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        if self.periods is not None:
            return self._draw_periods(ax, style, self.periods)
        if self.y is None:
            (line,) = ax.plot(self.x, self.values, **style)
            if self.band is not None:
                ax.fill_between(self.x, *self.band, color=line.get_color(), alpha=0.2, linewidth=0)
            label_axes(ax, self.names[0], self.label)
            return
        style = {"shading": "nearest", "rasterized": True, **style}
        cells = ax.pcolormesh(self.x, self.y, np.ma.masked_invalid(self.values), **style)
        label_axes(ax, *self.names)
        ax.set_aspect(aspect(self.y, self.turn))
        ax.figure.colorbar(cells, ax=ax, label=as_typed(self.label), shrink=0.7)
        ax.ticklabel_format(useOffset=False)
        if self.turn is not None and self.x[0] < self.turn / 2 < self.x[-1]:
            ax.xaxis.set_major_formatter(_wrapped(self.turn))

    def _draw_periods(self, ax: Any, style: dict[str, Any], periods: list[str]) -> None:
        if self.y is None:
            lines = ax.plot(self.x, self.values.T, **style)
            ax.legend(lines, list(map(as_typed, periods)), frameon=False)
            return label_axes(ax, self.names[0], self.label)
        ends = {"vmin": np.nanmin(self.values), "vmax": np.nanmax(self.values)}
        style = {
            "shading": "nearest",
            "rasterized": True,
            **(ends if "norm" not in style else {}),
            **style,
        }
        across = int(np.ceil(np.sqrt(len(periods))))
        down = -(-len(periods) // across)
        for k, (period, values) in enumerate(zip(periods, self.values, strict=True)):
            corner = k % across / across, 1 - (k // across + 1) / down
            panel = ax.inset_axes([*corner, 0.96 / across, 0.82 / down], xticks=[], yticks=[])
            cells = panel.pcolormesh(self.x, self.y, np.ma.masked_invalid(values), **style)
            panel.set_aspect(aspect(self.y, self.turn))
            panel.set_title(as_typed(period), fontsize="small", pad=2)
        ax.set_axis_off()
        ax.figure.colorbar(cells, ax=ax, label=as_typed(self.label), shrink=0.7)


def _periods(fit: Fit, term: Surface) -> dict[int, str]:
    """The names of the periods to draw, by their numbers. Of many, evenly spaced ones."""
    if not isinstance(term, MaternSeries):
        return {}
    names = fit.labels.columns.groupings[term.time].levels.astype(str)
    codes = np.unique(fit.model.regions.features.groups[:, term.time])
    return {code: names[code] for code in codes[:: -(-len(codes) // _MOST_PANELS)].tolist()}


def _wrapped(turn: float) -> Any:
    """Tick labels that call longitude 190 by its usual name, -170."""
    ticker = require_extra("matplotlib.ticker", "plot")
    return ticker.FuncFormatter(
        lambda x, _: ticker.Formatter.fix_minus(f"{x - turn * (x > turn / 2):.8g}")
    )
