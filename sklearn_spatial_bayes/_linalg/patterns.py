"""Sparse matrices that share one pattern, so that they can share its analysis."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from .arrays import Array
from .memory import require_memory

Sparse: TypeAlias = sparse.csr_array


def identity(n: int) -> Sparse:
    return diagonal(np.ones(n))


def diagonal(values: Array) -> Sparse:
    steps = np.arange(len(values) + 1, dtype=np.int32)
    return Sparse((values, steps[:-1], steps), shape=(len(values), len(values)))


def on_pattern(pattern: Sparse, values: Array) -> Sparse:
    return Sparse((values, pattern.indices, pattern.indptr), shape=pattern.shape)


def ones_on(matrix: Sparse) -> Sparse:
    return on_pattern(matrix, np.ones(matrix.nnz))


def entry_rows(matrix: Sparse) -> NDArray[np.int64]:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def product(left: Sparse, right: Sparse) -> Sparse:
    """``left @ right``, refused if it cannot fit and done by BLAS if it is dense."""
    left, right = Sparse(left), Sparse(right)
    (m, k), n = left.shape, right.shape[1]
    work = float(np.bincount(left.indices, minlength=k) @ np.diff(right.indptr))
    if work > 1e8:
        # Many terms add up in one entry, so count the entries of a sample of rows.
        sample = left[:: max(1, m // 100)]
        require_memory(100.0 * m * (sample @ right).nnz / sample.shape[0], m)
    if work > 0.02 * m * k * n:
        return Sparse(left.toarray() @ right.toarray())
    return left @ right


def symmetric_union(matrices: Sequence[Sparse]) -> Sparse:
    """The sorted pattern of the matrices, their transposes and the diagonal."""
    total = identity(matrices[0].shape[0])
    for matrix in sorted(matrices, key=lambda matrix: matrix.nnz):
        total = total + ones_on(matrix)
    # Transposing twice is the cheapest way to sort.
    flipped = total.T.tocsr()
    return flipped + flipped.T.tocsr()


def entry_keys(matrix: Sparse) -> NDArray[np.int64]:
    """A number for each stored entry; they increase along a sorted pattern."""
    return entry_rows(matrix) * matrix.shape[1] + matrix.indices


def _canonical(matrix: Sparse) -> Sparse:
    if not matrix.has_canonical_format:
        # Transposing twice sorts in linear time.
        matrix = matrix.T.tocsr().T.tocsr()
        matrix.sum_duplicates()
    return matrix


def _places(matrix: Sparse, pattern: Sparse) -> Array:
    """Where the entries of a sorted matrix lie in a sorted pattern that covers it."""
    if matrix.nnz == pattern.nnz:
        return np.arange(matrix.nnz, dtype=pattern.indptr.dtype)
    numbers = on_pattern(pattern, np.arange(1.0, pattern.nnz + 1))
    return numbers.multiply(ones_on(matrix)).data.astype(pattern.indptr.dtype) - 1


def aligned(matrix: Sparse, pattern: Sparse) -> Array:
    """The values of ``matrix`` at each entry of a sorted pattern that covers it."""
    matrix, values = _canonical(matrix), np.zeros(pattern.nnz)
    values[_places(matrix, pattern)] = matrix.data
    return values


class Pencil:
    """Linear combinations of fixed square matrices, on one symmetric pattern.

    The pattern also covers the matrices in ``room``, which are not combined.
    """

    def __init__(self, pieces: Sequence[Sparse], room: Sequence[Sparse] = ()) -> None:
        self.pattern = symmetric_union([*pieces, *room])
        pieces, none = [_canonical(piece) for piece in pieces], self.pattern.indptr[:0]
        values = np.concatenate([none, *(piece.data for piece in pieces)], dtype=float)
        places = np.concatenate([none, *(_places(piece, self.pattern) for piece in pieces)])
        starts = np.cumsum([0, *(piece.nnz for piece in pieces)])
        starts = starts.astype(places.dtype if starts[-1] < 2**31 else np.int64)
        self._rows = Sparse((values, places, starts), shape=(len(pieces), self.pattern.nnz))
        self._columns = self._rows.T

    def values(self, factors: ArrayLike) -> Array:
        return self._columns @ np.asarray(factors, dtype=float)

    def traces(self, values: Array) -> Array:
        """tr(piece S) for each piece, where S is symmetric and has ``values`` on the pattern."""
        return self._rows @ values

    def at(self, factors: ArrayLike) -> Sparse:
        return on_pattern(self.pattern, self.values(factors))


def times(matrix: Sparse, columns: Array) -> Array:
    """``matrix @ columns``, for a pattern that has its diagonal."""
    return matrix.data[:, None] * columns if matrix.nnz == matrix.shape[0] else matrix @ columns


def scaled(factors: Array, matrix: Sparse) -> Sparse:
    """Each row times its factor."""
    return on_pattern(matrix, matrix.data * np.repeat(factors, np.diff(matrix.indptr)))


def runs(starts: Array, counts: Array) -> Array:
    """The runs start, start + 1, ... of the given lengths, end to end."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def cliques(rows: Sparse) -> Sparse:
    """The pattern of rows' rows."""
    return product(ones_on(rows).T, ones_on(rows))


def outer_products(rows: Sparse, pattern: Sparse) -> Sparse:
    """Row i holds a_i a_i', for row a_i of ``rows``, on a pattern that covers them all.

    So ``weights @`` it is A' diag(weights) A, and it ``@ inverse`` is diag(A K^-1 A').
    """
    keys, counts, parts = entry_keys(pattern), np.diff(rows.indptr), []
    step = max(1, 4_000_000 // max(int(counts.max()), 1) ** 2)
    for start in range(0, len(counts), step):
        some, lengths = rows[start : start + step], counts[start : start + step].astype(np.int64)
        first = np.repeat(np.arange(some.nnz), np.repeat(lengths, lengths))
        second = runs(np.repeat(some.indptr[:-1], lengths), np.repeat(lengths, lengths))
        wanted = some.indices[first].astype(np.int64) * rows.shape[1] + some.indices[second]
        entries = np.searchsorted(keys, wanted).astype(pattern.indptr.dtype)
        starts = np.append(0, np.cumsum(lengths**2)).astype(entries.dtype)
        products = some.data[first] * some.data[second]
        parts.append(Sparse((products, entries, starts), shape=(len(lengths), pattern.nnz)))
    return parts[0] if len(parts) == 1 else Sparse(sparse.vstack(parts, format="csr"))


def row_standardised(weights: Sparse) -> Sparse:
    """Each row divided by its sum; empty rows stay empty."""
    return on_pattern(
        weights, weights.data / np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    )


def selector(columns: NDArray[np.intp], width: int) -> Sparse:
    """Row i picks ``columns[i]``, or nothing where that is out of range."""
    valid = (columns >= 0) & (columns < width)
    indptr = np.concatenate([[0], np.cumsum(valid)]).astype(np.int32)
    parts = (np.ones(indptr[-1]), columns[valid].astype(np.int32), indptr)
    return Sparse(parts, shape=(len(columns), width))
