"""From the location parameters and a long table to the graphs of its rows, period by period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._inference.integration.rule import unique_rows
from ..._linalg.patterns import Sparse
from ..._model.description import Panel, Rows
from ..graphs.graph_map import GraphMap
from ..keys.ids import (
    Region,
    distinct_labels,
    raw_labels,
    source_of,
    unique_labels,
    warn_of_spellings,
)
from ..location import LocationParameters, Placement, on_points, placement_of
from ..points.coordinates import Coordinates
from ..points.point_map import PointMap
from ..polygons.contiguity import polygon_coordinates, read_polygons, rule_of
from ..polygons.polygon_map import PolygonMap, as_wkb
from ..table import Table, listed
from .panel_map import PanelMap, first_absent, over_periods
from .periods import Periods, read_periods
from .point_panel import PointPanel, rows_by_period, stacked_graph
from .split_periods import warn_of_split


def _region(table: Table, where: LocationParameters, time: Region, n_periods: int) -> Region:
    """Without ``region``, a named index holds the ids: a level beside the periods, or its own."""
    if where.region is not None or table.index is None:
        return where.region
    others = [name for name in table.index.names if name != time]
    if len(others) != 1 or not isinstance(others[0], str) or others[0] in table.names:
        return None
    recurs = n_periods == 1 or not table.index.get_level_values(others[0]).is_unique
    return others[0] if recurs else None


def _units(table: Table, where: LocationParameters) -> tuple[Rows, pd.Index | None]:
    """Each row's region, numbered as they first occur; and their ids, if they have any."""
    if where.region is not None:
        unit, ids = distinct_labels(raw_labels(table, where.region))
        if where.weights is None or rule_of(where.weights):  # a given graph checks its own ids
            warn_of_spellings(ids, source_of(table, where.region))
        return unit, ids
    if where.uses_points(table):
        places = unique_rows(Coordinates.of(table, where.coords, where.metric).read(table))[1]
        return pd.factorize(places)[0], None
    given = [form for form in (where.weights, where.error_weights) if form is not None]
    if given and all(map(rule_of, given)):
        shapes = read_polygons(table, polygon_coordinates(table, str(rule_of(given[0]))))
        return pd.factorize(as_wkb(shapes))[0], None
    raise ValueError(
        "With time=, the model must know each row's region. Put the ids in a column or a named "
        "index level and pass region=, with the graph of the regions as weights=; or give "
        "coordinates, as coords=['x', 'y'] or a GeoDataFrame."
    )


def _require_single(table: Table, panel: Panel, names: pd.Index, periods: Periods) -> None:
    if (repeated := panel.repeated).any():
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
        missing = len(periods.levels) * len(names) - len(panel.unit)
        raise ValueError(
            f"X lacks region {listed(names[[absent[1]]])} in {periods.name(absent[0])}, and a "
            f"dynamic model needs every region in every period ({missing} "
            "missing in all). Add those rows, with NaN in y, or drop such regions. To "
            "cross-validate, use PeriodSplit."
        )
    later = np.flatnonzero(panel.period > 0)
    return Panel(panel.period[later] - 1, panel.unit[later], True), later


def _on_units(
    table: Table, where: LocationParameters, periods: Periods, codes: Rows, dynamic: bool
) -> Placement:
    unit, ids = _units(table, where)
    panel = Panel(codes, unit, table.n == len(periods.levels) * (unit.max() + 1))
    first = np.empty(unit.max() + 1, dtype=np.intp)
    first[unit[::-1]] = np.arange(table.n)[::-1]
    names = pd.Index([f"of row {row}" for row in first]) if ids is None else ids
    _require_single(table, panel, names, periods)
    once = placement_of(table.take(first), where)
    assert isinstance(once.location, GraphMap | PolygonMap | PointMap)
    if isinstance(once.location, PointMap):
        once.location.require_still(table, unit)
    location = PanelMap(periods, once.location, names, once.graph, once.error_graph, dynamic)
    kept, given = None, None
    if dynamic:
        whole, (panel, kept) = panel, _after_first(panel, names, periods)
        given = whole.cells[0]
    graph = over_periods(once.graph, panel)
    warn_of_split(panel, periods, source_of(table, periods.column), graph, once.graph)
    return Placement(
        location,
        graph,
        over_periods(once.error_graph, panel),
        panel=panel,
        units=(once, first),
        kept=kept,
        given=given,
    )


def _on_points(table: Table, where: LocationParameters, periods: Periods, codes: Rows) -> Placement:
    if where.error_weights is not None:
        raise ValueError(
            "With time= and coordinates, each period has its own neighbours, which "
            "error_weights cannot follow. Give weights as a graph too, or drop error_weights."
        )
    unit, ids = _units(table, where)
    panel = Panel(codes, unit, False)
    if ids is not None:
        _require_single(table, panel, ids, periods)
    coordinates = Coordinates.of(table, where.coords, where.metric)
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
        section = table.take(members[-1])
        if (
            maps
            and np.array_equal(unit[members[-1]], unit[members[-2]])
            and np.array_equal(coordinates.read(section), maps[-1].points)
        ):
            maps.append(replace(maps[-1], ids=unique_labels(section, where.region)))
            graphs.append(graphs[-1])
            continue
        once, same = on_points(section, coordinates, where), not maps
        assert isinstance(once.location, PointMap)
        maps.append(once.location)
        graphs.append(once.graph)
    balanced = same and len(members[0]) == unit.max() + 1
    location = PointPanel(periods, tuple(maps), tuple(members), int(where.n_neighbors))
    graph = stacked_graph(graphs, members)
    panel = replace(panel, balanced=balanced)
    warn_of_split(panel, periods, source_of(table, periods.column), graph)
    return Placement(location, graph, None, panel=panel)


def place_in_time(
    table: Table, where: LocationParameters, time: Region, dynamic: bool
) -> Placement:
    periods = read_periods(table, time, "dynamic=True" if dynamic else None)
    where = replace(where, region=_region(table, where, time, len(periods.levels)))
    if where.region == time:
        raise ValueError("region and time name the same column. Give each its own.")
    codes = periods.codes(table)
    if where.uses_points(table) and not dynamic:
        return _on_points(table, where, periods, codes)
    return _on_units(table, where, periods, codes, dynamic)
