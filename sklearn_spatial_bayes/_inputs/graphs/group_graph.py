"""The graph of a CAR effect, over the groups in a column of X."""

from dataclasses import replace
from typing import Any

from ..keys.ids import (
    Region,
    ascending,
    canonical,
    find,
    name_of,
    raw_labels,
    source_of,
    warn_of_spellings,
)
from ..polygons.contiguity import group_contiguity, rule_of
from ..table import Table
from .weights import Graph, read_weights, warn_of_unlinked


def group_graph(weights: Any, table: Table, column: Region) -> Graph:
    labels, name = canonical(raw_labels(table, column)), name_of(table, column)
    groups = labels.unique()
    if rule := rule_of(weights):
        warn_of_spellings(groups, source_of(table, column))
        groups = groups[ascending(groups)]
        return Graph(group_contiguity(table, groups.get_indexer(labels), rule), groups, False)
    argument = f"The graph of the CAR effect on {name!r}"
    given, source = read_weights(weights, argument), source_of(table, column)
    graph = given.covering(groups, source, argument)
    warn_of_unlinked(graph.ids[len(given) :], source, argument)
    if graph.ids.dtype != groups.dtype and len(graph) == len(groups):
        # A file's ids are text; the effect's levels read better as the column has them.
        order = find(groups, graph.ids)
        return replace(graph, ids=groups[order]) if (order >= 0).all() else graph
    return graph
