"""Which rows are of one region, where a region can have several."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._extras import require_extra
from .._linalg.arrays import Array
from .._model.description import Rows
from .keys.ids import Region
from .location import Location
from .points.coordinates import Coordinates
from .polygons.polygon_map import PolygonMap
from .table import Table
from .time.panel_map import PanelMap
from .time.point_panel import PointPanel
from .unplaced import SINGLE_ROUNDING, Unplaced


def _places(table: Table, coordinates: Coordinates, polygons: bool) -> Array:
    """A ring and its core have one centre, so polygons are known by their bounds too."""
    centres = coordinates.read(table)
    if not polygons:
        return centres
    return np.hstack([centres, require_extra("shapely", "geo").bounds(coordinates.shapes(table))])


@dataclass(frozen=True, eq=False)
class PlaceGrouping:
    """A group for each place, in a panel whose regions have no ids."""

    coordinates: Coordinates
    polygons: bool
    places: Array
    levels: pd.Index  # the label of each place's first row

    column: ClassVar[None] = None

    @classmethod
    def of(cls, table: Table, coordinates: Coordinates, polygons: bool) -> "PlaceGrouping":
        places = _places(table, coordinates, polygons)
        first = np.sort(np.unique(places, axis=0, return_index=True)[1])
        levels = pd.Index(first) if table.index is None else table.index[first].to_flat_index()
        return cls(coordinates, polygons, places[first], levels)

    def codes(self, table: Table) -> Rows:
        """Unseen places are numbered after the known ones."""
        places = _places(table, self.coordinates, self.polygons)
        distance, codes = KDTree(self.places).query(places)
        if (new := distance > SINGLE_ROUNDING * np.abs(self.places).max()).any():
            numbers = np.unique(places[new], axis=0, return_inverse=True)[1]
            codes[new] = len(self.levels) + numbers.ravel()
        return np.asarray(codes, dtype=np.intp)


def recurring_regions(location: Location, table: Table) -> Region | PlaceGrouping:
    """The column with the regions' ids, or else their places. None if no region has two rows."""
    if isinstance(location, Unplaced):
        return location.region if location.ids is None else None
    if not isinstance(location, PanelMap | PointPanel):
        return None
    units = location.units if isinstance(location, PanelMap) else location.maps[0]
    if units.region is not None or not hasattr(units, "coordinates"):
        return units.region
    return PlaceGrouping.of(table, units.coordinates, isinstance(units, PolygonMap))
