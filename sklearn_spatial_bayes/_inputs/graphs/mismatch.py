"""Whether the data agree with the way that rows were matched to a graph.

Ids can be positions in disguise, so a match can be complete and wrong. Under the right one,
neighbours are close on the map, and their values tend to be alike. Every statistic here is
taken over a sample of links, so its cost does not grow with the map.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.description import Rows
from ..._warnings import warn
from ..points.coordinates import Places

_LINKS, _COVARIATES = 2000, 10
# The chance that a match which is no better than random looks convincing.
_FALSE_ALARM = 1e-3
# The lengths of links say nothing with fewer rows or links, or on a graph as dense as this.
_LEAST_SAMPLE, _TOO_DENSE = 20, 0.25


@dataclass(frozen=True)
class Rival:
    """Another way to match the same rows to the whole graph."""

    nodes: Rows  # of each row
    warning: str


@dataclass(frozen=True)
class Match:
    argument: str
    matrix: Sparse  # the whole graph
    nodes: Rows  # of each row
    rivals: tuple[Rival, ...]


def sampled_links(matrix: Sparse, count: int) -> tuple[Rows, Rows]:
    """The starts and the entries of some links."""
    entries = np.random.default_rng(0).choice(matrix.nnz, min(count, matrix.nnz), replace=False)
    return np.searchsorted(matrix.indptr, entries, side="right") - 1, entries


def _rows_at(nodes: Rows, size: int) -> Rows:
    """The row at each node, or -1."""
    rows = np.full(size, -1)
    rows[nodes] = np.arange(len(nodes))
    return rows


def _pairs(matrix: Sparse) -> Rows:
    """Some linked pairs of nodes, each once, as two rows."""
    starts, entries = sampled_links(matrix, _LINKS)
    return np.unique(np.sort([starts, matrix.indices[entries]], axis=0), axis=1)


def _z(terms: Array) -> Array:
    """Each column's sum in standard errors, were its terms uncorrelated with mean zero."""
    return terms.sum(axis=0) / np.sqrt(np.maximum((terms**2).sum(axis=0), 1e-300))


def _closer(places: Places, chosen: Rows, rival: Rows) -> bool:
    """Whether the rival's pairs of rows are clearly the closer ones."""
    ours, theirs = (np.linalg.norm(places(a) - places(b), axis=1) for a, b in (chosen, rival))
    known = np.isfinite(ours + theirs)
    ours, theirs = ours[known], theirs[known]
    sure = _z(np.sign(ours - theirs)) > -special.ndtri(_FALSE_ALARM)
    return bool(sure and ours.mean() > 1.5 * theirs.mean())


def _scores(covariates: Array, response: Array, rows: Rows) -> Array:
    """Centred ranks of y, its residuals and the covariates at ``rows``; 0 where unknown."""
    distinct, number = np.unique(rows.ravel(), return_inverse=True)
    x, y = covariates[distinct, :_COVARIATES], response[distinct]
    known = ~np.isnan(y)
    design = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])
    residual = y - design @ np.linalg.lstsq(design[known], y[known])[0]
    scores = np.zeros((len(x), x.shape[1] + 2))
    for k, values in enumerate([y, residual, *x.T]):
        present = ~np.isnan(values)
        scores[present, k] = stats.rankdata(values[present]) - (present.sum() + 1) / 2
    return scores[number.reshape(rows.shape)]


def _runs_over_map(matrix: Sparse, pairs: Rows) -> bool:
    """Whether the nodes' order is geographic: a walk from neighbour to neighbour, or a sweep.

    A sort by a variable puts neighbours this near only if their correlation is about 0.9.
    """
    size = matrix.shape[0]
    walk = np.count_nonzero(matrix.diagonal(1)) > size / 10
    return bool(walk or np.median(pairs[1] - pairs[0]) < size / 12)


def _more_alike(
    covariates: Array, response: Array, chosen: Rows, rival: Rows, between: Rows, swept: bool
) -> bool:
    """Whether the rival's pairs of rows are clearly the more alike, in any variable.

    Sorting a table also makes nearby rows alike, and in many graphs nearby nodes are linked.
    But then the row halfway ``between`` two is at least as like the first as the second is.
    """
    a, b, start, end, middle = _scores(covariates, response, np.vstack([chosen, rival, between]))
    ours, theirs = _z(a * b).max(), _z(start * end)
    hint, proof = -special.ndtri(np.array([0.05, _FALSE_ALARM]) / a.shape[1])
    better = theirs > max(proof, ours + 2)
    # A graph that fits sorted rows, and follows neither the map nor our match, was built on them.
    if swept or ours > hint:
        better &= _z((start - middle) ** 2 - (start - end) ** 2) > hint
    return bool(better.any())


def _favoured(
    match: Match, places: Places | None, covariates: Array, response: Array
) -> Rival | None:
    size, pairs = match.matrix.shape[0], _pairs(match.matrix)
    chosen = _rows_at(match.nodes, size)
    for rival in match.rivals:
        other = _rows_at(rival.nodes, size)
        moved = pairs[:, (chosen[pairs] != other[pairs]).any(axis=0)]
        if not moved.size:
            continue
        if places is not None:
            better = _closer(places, chosen[moved], other[moved])
        else:
            between = other[(moved.sum(axis=0) + 1) // 2]
            swept = _runs_over_map(match.matrix, pairs)
            better = _more_alike(covariates, response, chosen[moved], other[moved], between, swept)
        if better:
            return rival
    return None


def _scattered(match: Match, places: Places) -> bool:
    """Whether links are far longer than those of a map with this many neighbours.

    If each region is linked to its nearest, a share d of the others, then about d / 2 of
    random pairs are closer than the median link. Under a random match, half of them are.
    """
    size = match.matrix.shape[0]
    pairs = _rows_at(match.nodes, size)[_pairs(match.matrix)]
    pairs, density = pairs[:, (pairs >= 0).all(axis=0)], match.matrix.nnz / size**2
    starts, ends = places(pairs[0]), places(pairs[1])
    known = np.isfinite(starts + ends).all(axis=1)
    if min(len(match.nodes), known.sum()) < _LEAST_SAMPLE or density >= _TOO_DENSE:
        return False
    starts, ends = starts[known], ends[known]
    strangers = np.random.default_rng(0).permutation(ends)
    linked, random = (np.linalg.norm(starts - other, axis=1) for other in (ends, strangers))
    return bool(np.mean(random < np.median(linked)) > np.clip(4 * density, 0.05, 0.35))


def warn_of_mismatch(
    match: Match, places: Places | None, covariates: Array, response: Array
) -> None:
    if not match.matrix.nnz:
        return
    if match.rivals and (rival := _favoured(match, places, covariates, response)):
        how = "more alike" if places is None else "closer on the map"
        warn(rival.warning.replace("{how}", how))
    elif places is not None and _scattered(match, places):
        warn(
            f"Neighbours in {match.argument} are little or no closer on the map than random "
            "pairs of rows. If X was sorted or merged after the graph was built, or its ids "
            "are not the graph's, its rows match the wrong regions: rebuild the graph, put the "
            "right ids in a column and pass region=, or for polygons pass weights='queen'."
        )
