"""Where rows are in a panel whose regions have one graph: a region, in a period."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._linalg.patterns import Sparse
from ..._model.description import Features, ModelData, Panel, Rows
from ..._posterior.prediction import Request
from ..._warnings import warn
from ..graphs.graph_map import GraphMap, joined
from ..keys.ids import labels_of
from ..points.point_map import PointMap
from ..polygons.polygon_map import PolygonMap
from ..table import Table, listed
from .periods import Periods


def over_periods(graph: Any, panel: Panel) -> Any:
    """The graph of the units, as one of the rows. A unit that a period lacks is cut from it."""
    if graph is None:
        return None
    links, n = graph[panel.unit], len(panel.unit)
    columns = panel.rows_at(np.repeat(panel.period, np.diff(links.indptr)), links.indices)
    result = Sparse((links.data, columns, links.indptr), shape=(n, n))
    if (absent := columns < 0).any():
        result.data[absent], result.indices[absent] = 0.0, 0
        result.eliminate_zeros()
    result.sort_indices()
    return result


def first_absent(panel: Panel) -> tuple[int, int] | None:
    """The period and the unit of the earliest cell that has no row."""
    width = int(panel.unit.max()) + 1
    filled = np.sort(panel.period * width + panel.unit)
    first = int((filled == np.arange(len(filled))).sum())
    return divmod(first, width) if first < len(filled) or first % width else None


def warn_of_new_islands(table: Table, graph: Sparse, rows: Rows, fitted: int) -> None:
    if (alone := (rows >= fitted) & (np.diff(graph.indptr) == 0)[rows]).any():
        warn(
            f"X has rows with no neighbour in their period ({table.where(alone)}), so their "
            "spatial lag is zero. The graph of a new period links only the rows that are "
            "predicted together: pass all of its regions in one call."
        )


@dataclass(frozen=True)
class PanelMap:
    periods: Periods
    units: GraphMap | PolygonMap | PointMap  # where the distinct regions are
    names: pd.Index  # of those, for messages
    graph: Sparse  # between them
    error_graph: Sparse | None
    dynamic: bool  # then the first period is given, and has no rows on the map

    def later_rows(self, table: Table) -> Rows | None:
        """The rows that can be predicted, if some cannot."""
        later = self.periods.codes(table) >= self.dynamic
        return None if later.all() else np.flatnonzero(later)

    def _require_whole(self, table: Table, panel: Panel, units: Rows) -> None:
        if (new := units >= len(self.names)).any():
            labels = labels_of(table, self.units.region)
            which = table.where(new) if labels is None else listed(labels[new].unique())
            raise ValueError(
                f"X has regions that were not fitted ({which}). A dynamic model needs each "
                "region's past, so it predicts only the fitted ones."
            )
        if absent := first_absent(panel):
            raise ValueError(
                f"X lacks region {listed(self.names[[absent[1]]])} in "
                f"{self.periods.name(absent[0] + 1)}. A dynamic model forecasts step by step, so "
                "pass every region in every period up to the last one that you want."
            )

    def requests(self, table: Table, features: Features, fitted: ModelData) -> list[Request]:
        known, periods = fitted.panel, self.periods.codes(table) - self.dynamic
        assert known is not None
        units, graph, errors = self.units.locate(table, self.graph, self.error_graph)
        rows = known.rows_at(periods, units).astype(np.intp)
        if not (new := rows < 0).any():
            return [joined(table, features, fitted, rows, fitted.graph, fitted.error_graph, known)]
        width = int(units.max()) + 1
        added, number = np.unique(periods[new] * width + units[new], return_inverse=True)
        rows[new] = len(fitted) + number
        panel = Panel(
            np.append(known.period, added // width), np.append(known.unit, added % width), False
        )
        if self.dynamic:
            self._require_whole(table, panel, units)
        graphs = over_periods(graph, panel), over_periods(errors, panel)
        linked = np.diff(graph.indptr)[units] > 0
        warn_of_new_islands(table, graphs[0], np.where(linked, rows, 0), len(fitted))
        return [joined(table, features, fitted, rows, *graphs, panel)]
