"""What a surface shows at the cells of a grid: a field, or predictions of the response."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from .._estimators.fit import Fit
from .._inputs.keys.ids import raw_labels
from .._inputs.table import Table, listed
from .._inputs.unplaced import Unplaced
from .._linalg.arrays import Array
from .._model.description import Rows
from .._posterior.marginal import COLUMNS
from ..effects._matern import MaternSeries, Surface
from ._display import fields_of
from ._grid import Area
from ._maps import prediction_title
from ._places import periods_of

LEVELS = {"2.5%": 0.025, "97.5%": 0.975}
# More maps than five by five are too small to read.
_MOST_PANELS = 25
# The sd of an expected response comes from so many draws, which give it to about 3%.
_DRAWS = 500


def _some_fields(fit: Fit) -> list[Surface]:
    if not (fields := fields_of(fit)):
        raise ValueError(
            "The model has no Matérn field to map. Fit SpatialFieldINLA, model='field' or "
            "effects=[Field()]; or map this model's predictions with MapDisplay."
        )
    return fields


def field_of(fit: Fit, name: Any) -> Surface:
    """The first scale of the field with that label, or of the slope of that covariate."""
    fields, positions = _some_fields(fit), fit.labels.positions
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


def _evenly(codes: Rows) -> list[int]:
    """The periods to draw: of many, evenly spaced ones."""
    codes = np.unique(codes)
    return codes[:: -(-len(codes) // _MOST_PANELS)].tolist()


@dataclass(frozen=True)
class FieldValues:
    """A field with its scales added up, or a slope with its coefficient."""

    fit: Fit
    term: Surface

    @property
    def title(self) -> str:
        by = self.term.by
        return f"slope of {self.fit.labels.covariates[by.covariate]}" if by else self.term.label

    def periods(self) -> dict[int, str]:
        """The names of those to draw, by their numbers."""
        if not isinstance(self.term, MaternSeries):
            return {}
        names = self.fit.labels.columns.groupings[self.term.time].levels.astype(str)
        fitted = self.fit.model.data.features.groups[:, self.term.time]
        return {code: names[code] for code in _evenly(fitted)}

    def at(self, area: Area, places: Array, period: int, columns: list[str]) -> Array:
        """A row for each of some of the summary's columns."""
        table = self.fit.effects.surface(self.term.label, area.on_chart(places), True, period)
        return table.T[[list(COLUMNS).index(column) for column in columns]]


@dataclass(frozen=True)
class PredictedValues:
    """Each cell is a new row. It has its own place, and the other columns of the nearest row."""

    final: Any
    rows: Table  # X, as it reaches the model
    of: str

    def __post_init__(self) -> None:
        if not all(isinstance(fit.labels.location, Unplaced) for fit in self.final._fits):
            raise ValueError(
                "This model has a graph, and the cells of a grid are not on it. Map the "
                "predictions of its regions with MapDisplay, or leave out X to map its field."
            )
        validate_data(self.final, self._copies(np.arange(1)), reset=False, skip_check_array=True)

    @property
    def fit(self) -> Fit:
        """The part of the model whose field gives the grid."""
        fits = self.final._fits
        return next((fit for fit in fits if fields_of(fit)), fits[0])

    @property
    def term(self) -> Surface:
        return _some_fields(self.fit)[0]

    @property
    def title(self) -> str:
        return "expected response" if self.of == "mean" else prediction_title(self.final)

    def periods(self) -> dict[int, str]:
        """The names of those to draw, by their numbers."""
        if (periods := periods_of(self.final, self.rows)) is None:
            return {}
        codes, names = periods.codes(self.rows), raw_labels(self.rows, periods.column).astype(str)
        return {code: names[np.argmax(codes == code)] for code in _evenly(codes)}

    def _copies(self, rows: Rows) -> Any:
        table = self.rows.take(rows)
        return table.array.copy() if table.frame is None else table.frame.copy()

    def _cells(self, area: Area, places: Array, period: int) -> Any:
        table, coordinates, names = self.rows, area.source.coordinates, self.fit.labels.column_names
        periods = periods_of(self.final, table)
        rows = (
            np.arange(table.n) if periods is None else np.where(periods.codes(table) == period)[0]
        )
        columns = [table.names.index(names[k]) for k in coordinates.columns]
        points = area.points(table.numbers(columns)) if columns else coordinates.read(table)
        cells = self._copies(rows[area.nearest(places, points[rows])])
        if not columns:
            from geopandas import points_from_xy

            active = getattr(cells, "active_geometry_name", None) or names[table.geometries[0]]
            return cells.assign(**{active: points_from_xy(*places.T, crs=coordinates.crs)})
        if area.turn is not None:  # a margin may reach beyond the longitudes that X may have
            places = np.column_stack([places[:, 0] % area.turn, places[:, 1]])
        if not isinstance(cells, pd.DataFrame):
            cells = cells.astype(np.result_type(cells, float))
            cells[:, columns] = places
            return cells
        for k, values in zip(columns, places.T, strict=True):
            cells.isetitem(k, values)
        return cells

    def at(self, area: Area, places: Array, period: int, columns: list[str]) -> Array:
        """A row for each of some of the summary's columns."""
        cells = self._cells(area, places, period)
        if self.of == "mean" and columns == ["sd"]:
            draws = self.final.sample_predictions(cells, _DRAWS, of="mean", random_state=0)
            return draws.std(axis=0, ddof=1)[None]
        forecast = self.final._forecast(cells, "conditional", columns != ["mean"], self.of)
        quantile = forecast.quantile_of_mean if self.of == "mean" else forecast.quantile
        moments = {"mean": forecast.mean, "sd": forecast.sd}
        return np.array([quantile(LEVELS[c]) if c in LEVELS else moments[c]() for c in columns])
