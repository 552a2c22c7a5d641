"""Weights that are distances, so that the farthest neighbour counts the most."""

import numpy as np

from ..._linalg.patterns import Sparse
from ..._model.description import Rows
from ..._warnings import warn
from ..points.coordinates import Places
from .mismatch import sampled_links

# A fork is two links from one region. So many are sampled, and a verdict needs so many usable
# ones: by their places, or else by the triangles that they close.
_FORKS, _LEAST_PLACED, _LEAST_TRIANGLES = 2000, 30, 50
_NEARLY_ALWAYS = 0.85


def _forks(graph: Sparse) -> tuple[Rows, Rows, Rows]:
    """Some rows, each with two of its entries."""
    rows, first = sampled_links(graph, _FORKS)
    second = np.random.default_rng(1).integers(graph.indptr[rows], graph.indptr[rows + 1])
    differ = ~np.isclose(graph.data[first], graph.data[second], rtol=1e-6, atol=0)
    return rows[differ], first[differ], second[differ]


def _grow_with_distance(graph: Sparse, places: Places) -> bool:
    """Whether the farther of two neighbours nearly always has the larger weight.

    That is so more often than not for good weights too, such as the length of a border.
    """
    rows, first, second = _forks(graph)
    origin = places(rows)
    a, b = (np.linalg.norm(places(graph.indices[k]) - origin, axis=1) for k in (first, second))
    agreement = ((a - b) * (graph.data[first] - graph.data[second]))[np.abs(a - b) > 1e-6 * a]
    return len(agreement) >= _LEAST_PLACED and bool(np.mean(agreement > 0) > _NEARLY_ALWAYS)


def form_triangles(graph: Sparse) -> bool:
    """Whether the weights among three neighbours could be the sides of a triangle.

    With distances the longest side is often near the sum of the others, and never above it.
    Other weights pass that limit freely, or stay well away from it.
    """
    _, first, second = _forks(graph)
    if not len(first):
        return False
    third = graph[graph.indices[first], graph.indices[second]]
    sides = np.sort(np.array([graph.data[first], graph.data[second], third])[:, third > 0], axis=0)
    if sides.shape[1] < _LEAST_TRIANGLES:
        return False
    flatness = sides[2] / (sides[0] + sides[1])
    impossible, nearly_flat = flatness > 1.001, (flatness > 0.9) & (flatness < 0.999)
    return bool(impossible.mean() < 0.01 and nearly_flat.mean() > 0.15)


def warn_of_distances(graph: Sparse, places: Places | None, argument: str) -> None:
    """``graph`` is in the order of the rows."""
    if form_triangles(graph) if places is None else _grow_with_distance(graph, places):
        warn(
            f"The values in {argument} behave as distances, so the farthest neighbours count "
            "the most. A weight says how close two regions are: use 1 / distance, a kernel, "
            "or 1 for every link."
        )
