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
    for matrix in matrices:
        total = total + ones_on(matrix)
    # Transposing twice is the cheapest way to sort.
    flipped = total.T.tocsr()
    return flipped + flipped.T.tocsr()


def aligned(matrix: Sparse, pattern: Sparse) -> Array:
    """The values of ``matrix`` at each entry of a sorted pattern that covers it."""
    if not matrix.has_canonical_format:
        # Transposing twice sorts in linear time.
        matrix = matrix.T.tocsr().T.tocsr()
        matrix.sum_duplicates()
    if matrix.nnz == pattern.nnz:
        return matrix.data
    places = on_pattern(pattern, np.arange(1.0, pattern.nnz + 1)).multiply(ones_on(matrix))
    values = np.zeros(pattern.nnz)
    values[places.data.astype(np.intp) - 1] = matrix.data
    return values


class Pencil:
    """Linear combinations of fixed square matrices, on one symmetric pattern."""

    def __init__(self, terms: Sequence[Sparse]) -> None:
        self.pattern = symmetric_union(terms)
        self._terms = np.stack([aligned(term, self.pattern) for term in terms])

    def values(self, factors: ArrayLike) -> Array:
        return np.asarray(factors) @ self._terms

    def times(self, factors: ArrayLike, columns: Array) -> Array:
        if self.pattern.nnz == self.pattern.shape[0]:
            return self.values(factors)[:, None] * columns
        return self.at(factors) @ columns

    def at(self, factors: ArrayLike) -> Sparse:
        return on_pattern(self.pattern, self.values(factors))


def row_standardised(weights: Sparse) -> Sparse:
    """Each row divided by its sum; empty rows stay empty."""
    return on_pattern(weights, weights.data / weights.sum(axis=1)[entry_rows(weights)])


def selector(columns: NDArray[np.intp], width: int) -> Sparse:
    """Row i picks ``columns[i]``, or nothing where that is out of range."""
    valid = (columns >= 0) & (columns < width)
    indptr = np.concatenate([[0], np.cumsum(valid)]).astype(np.int32)
    parts = (np.ones(indptr[-1]), columns[valid].astype(np.int32), indptr)
    return Sparse(parts, shape=(len(columns), width))
