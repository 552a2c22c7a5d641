"""The polygons or points at which a map draws the rows of X."""

from typing import Any

import numpy as np
import pandas as pd

from .._estimators.base import SpatialEstimator
from .._extras import require_extra
from .._inputs.keys.ids import canonical, require
from .._inputs.table import Table, as_columns
from .._inputs.time.periods import Periods


def first_model(final: Any) -> Any:
    """The model itself, or one of those that it is made of."""
    return final if isinstance(final, SpatialEstimator) else final._on_rows(None)[0][0]


def is_polygons(geometry: Any) -> bool:
    return bool(geometry.geom_type.isin(["Polygon", "MultiPolygon"]).any())


def _geometry_of(table: Table) -> Any:
    """The active geometry, unless only another column holds polygons."""
    active = getattr(table.frame, "active_geometry_name", None)
    series = require_extra("geopandas", "geo").GeoSeries
    columns = [series(table.series(k)) for k in table.geometries]
    return max(columns, key=lambda column: (is_polygons(column), column.name == active))


def _by_id(geometry: Any, table: Table) -> Any:
    """A row for each row of X, if its index is named like a column of X or a level of its index."""
    if not isinstance(geometry, pd.Series | pd.DataFrame) or not geometry.index.is_unique:
        return geometry
    name = geometry.index.name
    if name is not None and table.index is not None and name in table.index.names:
        ids = table.index.get_level_values(name)
    elif name in table.names:
        ids = pd.Index(table.series(table.names.index(name)))
    else:
        return geometry
    codes, distinct = ids.factorize(use_na_sentinel=False)
    fix = "Give it a row for each id, or reset its index to match its rows by position."
    rows = require(canonical(geometry.index), canonical(distinct), repr(name), "geometry", fix)
    return geometry.iloc[rows[codes]]


def places_of(final: Any, X: Any, rows: Any, geometry: Any) -> Any:
    """The given geometry, or that of X, or the coordinates that the model or a field reads.

    ``rows`` is X as it reaches the model. None if there are no places.
    """
    if geometry is not None:
        return _by_id(geometry, Table(X))
    if (given := Table(X)).geometries:
        return _geometry_of(given)
    model = first_model(final)
    table, coords = Table(rows), as_columns(model.coords)
    if len(coords) != 2:
        of_effects = (
            as_columns(getattr(effect, "coords", None)) for effect in as_columns(model.effects)
        )
        coords = next((pair for pair in of_effects if len(pair) == 2), coords)
    if len(coords) != 2:
        return None
    positions = [table.position(column, "coords") for column in coords]
    # These names tell a map to shorten the degrees of longitude.
    names = ["longitude", "latitude"] if model.metric == "haversine" else ["x", "y"]
    return pd.DataFrame(table.numbers(positions), columns=names)


def periods_of(final: Any, table: Table) -> Periods | None:
    """The model's periods, if X has several."""
    labels = first_model(final)._fitted.labels
    for grouping in getattr(labels.location, "periods", None), *labels.columns.groupings:
        if isinstance(grouping, Periods) and np.ptp(grouping.codes(table)):
            return grouping
    return None


def stacked_periods(final: Any, table: Table, geometry: Any) -> Periods | None:
    """The periods, if they would hide each other. In repeated cross-sections they do not."""
    if (periods := periods_of(final, table)) is None:
        return None
    places = geometry.geometry.to_wkb() if hasattr(geometry, "geom_type") else geometry
    repeated = pd.DataFrame(np.asarray(places)).duplicated(keep=False)
    return periods if repeated.mean() > 0.5 else None
