"""From the location parameters and a long table to the graphs of its rows, period by period."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.rule import unique_rows
from .._linalg.patterns import Sparse
from .._model.description import Panel, Rows
from .contiguity import polygon_coordinates, read_polygons, rule_of
from .coordinates import Coordinates
from .graph_map import GraphMap
from .ids import Region, labels_of, region_of
from .location import Layout, Placement, on_points, placed
from .panel_map import PanelMap, first_absent, over_periods
from .periods import Periods, read_periods
from .point_map import PointMap
from .point_panel import PointPanel, rows_by_period, stacked_graph
from .polygon_map import PolygonMap, as_wkb
from .table import Table, listed


def _region(table: Table, layout: Layout, time: Region, n_periods: int) -> Region:
    """Without ``region``, a named index holds the ids: a level beside the periods, or its own."""
    if layout.region is not None or table.index is None:
        return region_of(table, layout.region)
    others = [name for name in table.index.names if name != time]
    if len(others) != 1 or not isinstance(others[0], str) or others[0] in table.names:
        return None
    recurs = n_periods == 1 or not table.index.get_level_values(others[0]).is_unique
    return others[0] if recurs else None


def _units(table: Table, layout: Layout) -> tuple[Rows, pd.Index | None]:
    """Each row's region, numbered as they first occur; and their ids, if they have any."""
    if layout.region is not None:
        return labels_of(table, layout.region).factorize()  # type: ignore[union-attr]
    if layout.uses_points(table):
        places = unique_rows(Coordinates.of(table, layout.coords, layout.metric).read(table))[1]
        return pd.factorize(places)[0], None
    given = [form for form in (layout.weights, layout.error_weights) if form is not None]
    if given and all(map(rule_of, given)):
        shapes = read_polygons(table, polygon_coordinates(table, str(rule_of(given[0]))))
        return pd.factorize(as_wkb(shapes))[0], None
    raise ValueError(
        "With time=, the model must know each row's region. Put the ids in a column or a named "
        "index level and pass region=, with the graph of the regions as weights=; or give "
        "coordinates, as coords=['x', 'y'] or a GeoDataFrame."
    )


def _require_single(table: Table, panel: Panel, names: pd.Index, periods: Periods) -> None:
    rows = np.arange(table.n)
    if (repeated := panel.cells[panel.period, panel.unit] != rows).any():
        row = int(np.argmax(repeated))
        raise ValueError(
            f"Region {listed(names[[panel.unit[row]]])} has more than one row in "
            f"{periods.name(panel.period[row])} ({table.where(repeated)}). Each region can have "
            "one row in a period: aggregate or drop the repeats, or give time= finer periods."
        )


def _after_first(panel: Panel, names: pd.Index, periods: Periods) -> tuple[Panel, Rows]:
    """The panel of a dynamic model, and its rows in the table."""
    if len(periods.levels) < 3:
        raise ValueError(
            f"dynamic=True needs at least 3 periods, and X has {len(periods.levels)}. The first "
            "only provides the lags of the second."
        )
    if absent := first_absent(panel):
        raise ValueError(
            f"X lacks region {listed(names[[absent[1]]])} in {periods.name(absent[0])}, and a "
            f"dynamic model needs every region in every period ({(panel.cells < 0).sum()} "
            "missing in all). Add those rows, with NaN in y, or drop such regions."
        )
    later = np.flatnonzero(panel.period > 0)
    return Panel(panel.period[later] - 1, panel.unit[later], True), later


def _on_units(
    table: Table, layout: Layout, periods: Periods, codes: Rows, dynamic: bool
) -> Placement:
    unit, ids = _units(table, layout)
    panel = Panel(codes, unit, table.n == len(periods.levels) * (unit.max() + 1))
    first = np.empty(unit.max() + 1, dtype=np.intp)
    first[unit[::-1]] = np.arange(table.n)[::-1]
    names = pd.Index([f"of row {row}" for row in first]) if ids is None else ids
    _require_single(table, panel, names, periods)
    once = placed(table.take(first), layout)
    assert isinstance(once.location, GraphMap | PolygonMap | PointMap)
    if isinstance(once.location, PointMap):
        once.location.require_still(table, unit)
    location = PanelMap(periods, once.location, names, once.graph, once.error_graph, dynamic)
    kept, given = None, panel.cells[0]
    if dynamic:
        panel, kept = _after_first(panel, names, periods)
    return Placement(
        location,
        over_periods(once.graph, panel),
        over_periods(once.error_graph, panel),
        panel=panel,
        units=(once, first),
        kept=kept,
        given=given if dynamic else None,
    )


def _on_points(table: Table, layout: Layout, periods: Periods, codes: Rows) -> Placement:
    if layout.error_weights is not None:
        raise ValueError(
            "With time= and coordinates, each period has its own neighbours, which "
            "error_weights cannot follow. Give weights as a graph too, or drop error_weights."
        )
    unit, ids = _units(table, layout)
    panel = Panel(codes, unit, False)
    if ids is not None:
        _require_single(table, panel, ids, periods)
    coordinates = Coordinates.of(table, layout.coords, layout.metric)
    maps: list[PointMap] = []
    graphs: list[Sparse] = []
    members, same = [], True
    for period, rows in rows_by_period(codes):
        if len(rows) < 2:
            raise ValueError(
                f"X has a single row in {periods.name(period)}, so it has no neighbour. Use "
                "longer periods, such as months or years, or drop that row."
            )
        members.append(rows[np.argsort(unit[rows], kind="stable")])
        own = table.take(members[-1])
        if (
            maps
            and np.array_equal(unit[members[-1]], unit[members[-2]])
            and np.array_equal(coordinates.read(own), maps[-1].points)
        ):
            ids_now = maps[-1].ids if ids is not None else labels_of(own, None)
            unique = ids_now is not None and ids_now.is_unique
            maps.append(replace(maps[-1], ids=ids_now if unique else None))
            graphs.append(graphs[-1])
            continue
        once, same = on_points(own, coordinates, layout), not maps
        assert isinstance(once.location, PointMap)
        maps.append(once.location)
        graphs.append(once.graph)
    balanced = same and len(members[0]) == unit.max() + 1
    location = PointPanel(periods, tuple(maps), tuple(members), int(layout.n_neighbors))
    graph = stacked_graph(graphs, members)
    return Placement(location, graph, None, panel=replace(panel, balanced=balanced))


def place_in_time(table: Table, layout: Layout, time: Any, dynamic: bool) -> Placement:
    column = region_of(table, time, "time")
    periods = read_periods(table, column, "dynamic=True" if dynamic else None)
    layout = replace(layout, region=_region(table, layout, column, len(periods.levels)))
    if layout.region == column:
        raise ValueError("region and time name the same column. Give each its own.")
    codes = periods.codes(table)
    if layout.uses_points(table) and not dynamic:
        return _on_points(table, layout, periods, codes)
    return _on_units(table, layout, periods, codes, dynamic)
