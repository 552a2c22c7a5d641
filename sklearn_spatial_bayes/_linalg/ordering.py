"""The order in which a sparse matrix is eliminated: minimum degree, dissection, or a band."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from .memory import memory_limit, require_memory
from .minimum_degree import hub_degree, minimum_degree
from .patterns import Sparse
from .separators import SEPARATOR, Graph, cut
from .symbolic import Integers, Offsets, elimination_tree

# Two sets of panels (factor and inverse, or L and U), padding and the update block.
BYTES_PER_ENTRY = 36
# Dissection takes as long as 10,000 flops for each entry of the matrix, and saves about a third of
# a factor's. A fit's dozen factors and inverses repay it from this many flops for each entry.
_FLOPS_PER_ENTRY = 1000
# With fewer flops in all, there is no wait to shorten.
_LEAST_FLOPS = 3e7
# The first separators make most of the flops. Minimum degree orders parts of this share of the
# nodes, or of this many.
_SMALLEST_PART = 1 / 40, 300
# A lesser hub has this many times the usual number of links.
_HUB = 10


def _tree(indptr: Offsets, indices: Integers, order: Integers) -> tuple[float, Integers]:
    tree = np.empty((3, len(order)), np.int32)
    elimination_tree(indptr, indices, order, tree)
    return float(np.square(tree[2], dtype=float).sum()), tree


def _depths(indptr: Offsets, indices: Integers) -> Integers:
    """For each node of a separator, the number of cuts above it, from 1; else 0."""
    n, generator = len(indptr) - 1, np.random.default_rng(0)
    links = Sparse((np.ones(len(indices), np.int8), indices.copy(), indptr.astype(np.int32)))
    links.setdiag(0)
    links.eliminate_zeros()
    # The first separator has the hubs that minimum degree knows, and any few lesser ones: the level
    # of a group links all its rows' nodes, and would hide which of them are far apart.
    degrees = np.diff(indptr)
    lesser = degrees > _HUB * degrees.mean()
    is_hub = (degrees > hub_degree(n)) | (lesser & (lesser.sum() < np.sqrt(n)))
    depths = is_hub.astype(np.int32)
    smallest = max(_SMALLEST_PART[0] * n, _SMALLEST_PART[1])
    pending = [(links, np.arange(n), depths == 0, 2)]
    while pending:
        links, nodes, rest, depth = pending.pop()
        # Between the sides of a cut there is no link, so components alone tell them apart.
        links, nodes = links[rest][:, rest], nodes[rest]
        part = connected_components(links, connection="strong")[1]
        for k in np.flatnonzero(np.bincount(part) > smallest):
            piece = links[inside := part == k][:, inside]
            ones = (np.ones(size, np.int32) for size in (piece.nnz, piece.shape[0]))
            ends = piece.indptr.astype(np.int32), piece.indices.astype(np.int32)
            rest = cut(Graph(*ends, *ones), generator) != SEPARATOR
            depths[nodes[inside][~rest]] = depth
            pending.append((piece, nodes[inside], rest, depth + 1))
    return depths


def _nested_dissection(indptr: Offsets, indices: Integers) -> Integers:
    depths = _depths(indptr, indices)
    held, order = np.flatnonzero(depths), np.empty(len(depths), np.int32)
    minimum_degree(indptr, indices, depths > 0, np.inf, order)
    order[len(order) - len(held) :] = held[np.argsort(-depths[held], kind="stable")]
    return order


def _band(indptr: Offsets, indices: Integers) -> tuple[Integers, float]:
    """The given order with its hubs last, which suits many periods; and a bound on its entries."""
    degrees = np.diff(indptr)
    order = np.argsort(degrees > _HUB * np.median(degrees), kind="stable").astype(np.int32)
    rank = np.argsort(order)
    return order, float((rank + 1 - np.minimum.reduceat(rank[indices], indptr[:-1])).sum())


def best_tree(indptr: Offsets, indices: Integers) -> Integers:
    """As ``elimination_tree`` fills it, for a symmetric pattern with its diagonal."""
    n = len(indptr) - 1
    most = memory_limit() / BYTES_PER_ENTRY if n > 2000 else np.inf
    order = np.empty(n, np.int32)
    entries = minimum_degree(indptr, indices, np.zeros(n, dtype=bool), most, order)
    trees = []
    if entries <= most:
        trees.append(_tree(indptr, indices, order))
        # A nearly full factor, as of a random network, has no small separator.
        is_cheap = trees[0][0] < max(_FLOPS_PER_ENTRY * len(indices), _LEAST_FLOPS)
        if is_cheap or entries > 0.2 * n**2:
            return trees[0][1]
        trees.append(_tree(indptr, indices, _nested_dissection(indptr, indices)))
    order, in_band = _band(indptr, indices)
    require_memory(min(entries, in_band) * BYTES_PER_ENTRY, n)
    if in_band < entries:
        trees.append(_tree(indptr, indices, order))
    return min(trees, key=lambda tree: tree[0])[1]
