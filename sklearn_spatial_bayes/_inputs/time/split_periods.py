"""Periods that split a map which the user meant to be whole.

Links join only the rows of one period. So where some regions report a day or a second after the
others, the links between the two sets are lost, and rho is underestimated.
"""

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, entry_rows
from ..._model.description import Panel, Rows
from ..._warnings import warn
from ..keys.categories import moments_of
from .panel_map import over_periods
from .periods import NEAR, ONE_LABEL, Periods

# Where no region recurs, near periods span this share of the wider gaps. Days in a month do,
# but not the days on either side of a holiday.
_NEAR_AMONG_GAPS = 1 / 20
# The share of the links that may join regions with no period in common, as some enter and leave.
_MOST_LOST = 0.2


def _merged(panel: Panel, times: Array) -> Rows:
    """For each period, the first of the near ones that share no region with it."""
    order, row_times = np.argsort(times), times[panel.period]
    gaps, rows = np.diff(times[order]), np.lexsort((row_times, panel.unit))
    waits = np.diff(row_times[rows])[np.diff(panel.unit[rows]) == 0]
    recur = 2 * len(waits) >= len(rows)
    reach = NEAR * np.median(waits) if recur else _NEAR_AMONG_GAPS * np.quantile(gaps, 0.75)
    starts = np.append(True, gaps > reach)
    if starts.all():
        return np.arange(len(times))
    first = np.empty_like(order)
    first[order] = order[starts][np.cumsum(starts) - 1]
    joint = Panel(first[panel.period], panel.unit, False)
    apart = np.append(first[times - times[first] > reach], joint.period[joint.repeated])
    return np.where(np.isin(first, apart), np.arange(len(times)), first)


def _near_periods(panel: Panel, periods: Periods, graph: Sparse | None, kept: int) -> str | None:
    if (times := moments_of(periods.levels)) is None:
        return None
    first = _merged(panel, times)
    if not len(later := np.flatnonzero(first != np.arange(len(first)))):
        return None
    joint = Panel(first[panel.period], panel.unit, False)
    if graph is not None and over_periods(graph, joint).nnz == kept:
        return None
    return (
        f"periods that are close together and have different regions, such as "
        f"{periods.name(first[later[0]])} and {periods.name(later[0])}"
    )


def _lost_links(panel: Panel, graph: Sparse, of_rows: Sparse) -> str | None:
    if np.bincount(panel.period, np.diff(of_rows.indptr)).max() >= (1 - _MOST_LOST) * graph.nnz:
        return None  # one period has enough of them
    used = pd.unique(panel.unit[entry_rows(of_rows)] * graph.shape[0] + panel.unit[of_rows.indices])
    if (lost := graph.nnz - len(used)) <= _MOST_LOST * graph.nnz:
        return None
    return (
        f"periods that split the map: {lost} of the graph's {graph.nnz} links join regions "
        "with no period in common"
    )


def warn_of_split(
    panel: Panel, periods: Periods, source: str, of_rows: Sparse, graph: Sparse | None = None
) -> None:
    """``graph`` is that of the regions, if they have one; ``of_rows`` is the one in use."""
    if panel.balanced or len(periods.levels) < 2:
        return
    cause = _near_periods(panel, periods, graph, of_rows.nnz)
    if cause is None and graph is not None:
        cause = _lost_links(panel, graph, of_rows)
    if cause:
        warn(f"{source} has {cause}. Only rows of the same period are neighbours. {ONE_LABEL}")
