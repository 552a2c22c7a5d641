"""A small set of nodes that cuts a graph in two, by the method of Karypis and Kumar (1998).

Neighbours are merged in pairs until the graph is small. A cut of that graph is then carried back
through the finer ones, and improved in each by moving one node at a time.
"""

from typing import NamedTuple

import numpy as np

from .jit import kernel
from .symbolic import Integers, repeated

# A node's side is 0, 1, or this.
SEPARATOR = 2
# No side may have more than this share of the nodes.
_HEAVIEST = 0.6
_COARSEST, _STARTS = 100, 8
# The moves that may fail to improve a cut before the search returns to the best one.
_PATIENCE = 200


class Graph(NamedTuple):
    """Symmetric, with no loops."""

    starts: Integers
    ends: Integers
    strengths: Integers  # of the links
    weights: Integers  # of the nodes


@kernel
def _merge(graph: Graph, turns: Integers, heaviest: int, number: Integers, out: Graph) -> int:
    """Pair each node, in ``turns``, along its strongest free link. Gives the number of pairs."""
    starts, ends, strengths, weights = graph
    partner = repeated(-1, len(weights))
    for i in turns:
        if partner[i] < 0:
            best, strongest = i, 0
            for q in range(starts[i], starts[i + 1]):
                j = ends[q]
                if strengths[q] > strongest and partner[j] < 0 and weights[j] <= heaviest:
                    best, strongest = j, strengths[q]
            partner[i], partner[best] = best, i
    count = 0
    for i in range(len(weights)):
        if partner[i] >= i:
            number[i] = number[partner[i]] = count
            count += 1
    slot, filled = repeated(-1, count), 0
    for i in range(len(weights)):
        if partner[i] < i:
            continue
        pair, first = number[i], filled
        out.starts[pair], out.weights[pair] = first, 0
        for k in range(1 + (partner[i] != i)):
            member = partner[i] if k else i
            out.weights[pair] += weights[member]
            for q in range(starts[member], starts[member + 1]):
                j = number[ends[q]]
                if slot[j] >= first:
                    out.strengths[slot[j]] += strengths[q]
                elif j != pair:
                    slot[j], out.ends[filled], out.strengths[filled] = filled, j, strengths[q]
                    filled += 1
    out.starts[count] = filled
    return count


@kernel
def _push(graph: Graph, side: Integers, to: int, patience: int) -> int:
    """Move nodes of the separator to one side, which pulls their far neighbours into it.

    Gives the weight of the best separator on the way, which is the one that is left.
    """
    starts, ends, _, weights = graph
    n = len(side)
    # The separator's nodes, and by how much moving each would make it heavier.
    members, loss = np.empty(n, np.int32), np.empty(n, np.int32)
    changed, totals, count = np.empty(2 * n, np.int32), np.zeros(3, np.int64), 0
    for i in range(n):
        totals[side[i]] += weights[i]
        if side[i] == SEPARATOR:
            members[count], loss[i] = i, -weights[i]
            count += 1
            for q in range(starts[i], starts[i + 1]):
                loss[i] += weights[ends[q]] * (side[ends[q]] == 1 - to)
    most, best = _HEAVIEST * (totals[0] + totals[1] + totals[2]), totals[SEPARATOR]
    n_changed = kept = failed = 0
    while count and failed < patience:
        at = 0
        for k in range(count):
            if loss[members[k]] <= loss[members[at]]:
                at = k
        i = members[at]
        if totals[to] + weights[i] > most:
            break
        count -= 1
        members[at], side[i], changed[n_changed] = members[count], to, i
        n_changed += 1
        totals[to] += weights[i]
        totals[SEPARATOR] += loss[i]
        for q in range(starts[i], starts[i + 1]):
            j = ends[q]
            if side[j] == 1 - to:
                side[j], members[count], changed[n_changed], loss[j] = SEPARATOR, j, j, -weights[j]
                count += 1
                n_changed += 1
                totals[1 - to] -= weights[j]
                for r in range(starts[j], starts[j + 1]):
                    if side[ends[r]] == 1 - to:
                        loss[j] += weights[ends[r]]
                    elif side[ends[r]] == SEPARATOR:
                        loss[ends[r]] -= weights[j]
        failed += 1
        is_fairer = totals[SEPARATOR] == best and totals[to] <= totals[1 - to]
        if totals[SEPARATOR] < best or is_fairer or totals[1 - to] > most:
            best, kept, failed = totals[SEPARATOR], n_changed, 0
    for k in range(n_changed - 1, kept - 1, -1):
        side[changed[k]] = SEPARATOR if side[changed[k]] == to else 1 - to
    return best


def _improve(graph: Graph, side: Integers) -> int:
    weights = [np.inf, np.inf]
    while len(weights) < 12:
        weights.append(_push(graph, side, len(weights) % 2, _PATIENCE))
        if weights[-1] >= weights[-3]:
            break
    return int(weights[-1])


def _grown(graph: Graph, seed: int) -> tuple[int, Integers]:
    """Side 0 starts empty, and takes nodes from a seed outwards until side 1 is light enough."""
    side = np.ones(len(graph.weights), np.int32)
    side[seed] = SEPARATOR
    return _improve(graph, side), side


def cut(graph: Graph, generator: np.random.Generator) -> Integers:
    """The side of each node of a connected graph."""
    n, levels = len(graph.weights), []
    heaviest = int(graph.weights.sum()) // _COARSEST
    while n > _COARSEST:
        out, number = Graph(*map(np.empty_like, graph)), np.empty(n, np.int32)
        count = _merge(graph, generator.permutation(n).astype(np.int32), heaviest, number, out)
        if count > 0.9 * n:
            break
        levels.append((graph, number))
        n, size = count, out.starts[count]
        graph = Graph(out.starts[: n + 1], out.ends[:size], out.strengths[:size], out.weights[:n])
    tried = (_grown(graph, seed) for seed in generator.integers(n, size=_STARTS))
    side = min(tried, key=lambda trial: trial[0])[1]
    for graph, number in reversed(levels):
        side = side[number]
        _improve(graph, side)
    return side
