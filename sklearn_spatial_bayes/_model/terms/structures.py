"""Precision structures R(lambda) of a latent term, whose precision is R / sigma2.

Each is a fixed set of sparse pieces with factors that depend on lambda.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.log_determinant import LogDeterminant
from ..._linalg.patterns import (
    Pencil,
    Sparse,
    diagonal,
    entry_rows,
    identity,
    on_pattern,
    ones_on,
    product,
    row_standardised,
    selector,
)
from ..._linalg.spectrum import invertible_interval
from ..description import Rows, as_used


class Structure(ABC):
    size: int
    # Orthonormal rows C, with C u = 0.
    constraints: Sparse | None = None

    @property
    def graph(self) -> LogDeterminant | None:
        """What ``log_determinant`` is made from, if it depends on lambda."""
        return None

    @property
    @abstractmethod
    def pieces(self) -> list[Sparse]: ...

    def factors(self, correlation: Any) -> list[Any]:
        """Of the pieces."""
        return [1.0]

    def cross_products(self, columns: Array) -> list[Array]:
        """C' T C for each piece T."""
        return [columns.T @ (piece @ columns) for piece in self.pieces]

    @abstractmethod
    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        """Of R, on the space that the constraints leave."""

    @abstractmethod
    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        """New nodes given their neighbours: regression rows, and variances / sigma2."""

    @abstractmethod
    def whiten(self, correlation: float, values: Array) -> Array:
        """The independent innovations, where the structure is built from such."""

    def valid_interval(self) -> tuple[float, float]:
        """The values of lambda around 0 for which R is positive definite."""
        return -np.inf, np.inf


class Independent(Structure):
    """R = diag(weights)."""

    def __init__(self, weights: Array) -> None:
        self.size, self._weights = len(weights), weights

    @property
    def pieces(self) -> list[Sparse]:
        return [diagonal(self._weights)]

    def _weighted(self, columns: Array) -> Array:
        return columns if (self._weights == 1).all() else self._weights[:, None] * columns

    def cross_products(self, columns: Array) -> list[Array]:
        return [columns.T @ self._weighted(columns)]

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        return np.full(len(correlation), self._log_weights)

    @cached_property
    def _log_weights(self) -> float:
        return float(np.log(self._weights).sum())

    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        return Sparse(links.shape), np.ones(links.shape[0])

    def whiten(self, correlation: float, values: Array) -> Array:
        return np.sqrt(self._weights)[:, None] * values


class Simultaneous(Independent):
    """u = lambda M u + e, so R = (I - lambda M)' diag(weights) (I - lambda M)."""

    def __init__(self, weights: Array, graph: LogDeterminant, standardise: bool) -> None:
        super().__init__(weights)
        self._graph, self._standardise = graph, standardise

    @property
    def graph(self) -> LogDeterminant:
        return self._graph

    @cached_property
    def pieces(self) -> list[Sparse]:
        root = diagonal(np.sqrt(self._weights))
        scaled = root @ self.graph.weights
        cross = root @ scaled
        return [diagonal(self._weights), Sparse(cross + cross.T), product(scaled.T, scaled)]

    def factors(self, correlation: Any) -> list[Any]:
        return [1.0, -correlation, correlation**2]

    def cross_products(self, columns: Array) -> list[Array]:
        """Without forming M' M, which would cost more than all the rest of a fit."""
        lagged = self.graph.weights @ columns
        cross = columns.T @ (weighted := self._weighted(lagged))
        return [*super().cross_products(columns), cross + cross.T, lagged.T @ weighted]

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        return self._log_weights + 2 * self.graph(correlation, method, n_threads)

    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        return correlation * as_used(links, self._standardise), np.ones(links.shape[0])

    def whiten(self, correlation: float, values: Array) -> Array:
        lagged = self.graph.weights @ values
        return super().whiten(correlation, values - correlation * lagged)

    def valid_interval(self) -> tuple[float, float]:
        return invertible_interval(self.graph.weights)


class Filtered(Simultaneous):
    """The same, for a term that applies I - lambda M itself: these pieces are those of e."""

    @cached_property
    def pieces(self) -> list[Sparse]:
        return [diagonal(self._weights)]

    def factors(self, correlation: Any) -> list[Any]:
        return [1.0]

    def whiten(self, correlation: float, values: Array) -> Array:
        return Independent.whiten(self, correlation, values)


def symmetrised(graph: Sparse) -> Sparse:
    """Linked where either region lists the other, with a mean weight of 1.

    Rows of equal weights count as binary, so standardising a binary graph beforehand
    makes no difference. Otherwise a link takes the larger of its two weights.
    """
    if graph.nnz == 0:
        return graph
    if np.allclose(graph.data, graph.data[graph.indptr[entry_rows(graph)]], 1e-6, 0):
        graph = ones_on(graph)
    graph = Sparse(graph.maximum(graph.T))
    return graph / graph.data.mean()


class ConditionalAutoregression(Structure):
    """A conditional autoregression on the symmetrised graph, with row weights.

    An island has degree 1 and no neighbours, which makes it independent.
    """

    def __init__(self, weights: Array, graph: Sparse, repeat: Rows | None = None) -> None:
        self.size, self._root, self._repeat = len(weights), np.sqrt(weights), repeat
        self._log_weights = float(np.log(weights).sum())
        self._adjacency = symmetrised(graph)
        sums = self._adjacency.sum(axis=1)
        self._degree = np.where(sums > 0, sums, 1.0)
        self._laplacian = diagonal(self._degree) - self._adjacency

    def _weighted(self, *pieces: Sparse) -> list[Sparse]:
        return [diagonal(self._root) @ piece @ diagonal(self._root) for piece in pieces]

    def _attached(self, links: Sparse, pull: float, precision: Array) -> tuple[Sparse, Array]:
        rows = diagonal(pull / precision) @ links @ diagonal(self._root)
        return rows, 1 / precision

    def whiten(self, correlation: float, values: Array) -> Array:
        return self._root[:, None] * values


class Leroux(ConditionalAutoregression):
    """R = (1 - lambda) I + lambda (D - W), for lambda in (0, 1)."""

    @cached_property
    def pieces(self) -> list[Sparse]:
        return self._weighted(identity(self.size), self._laplacian)

    def factors(self, correlation: Any) -> list[Any]:
        return [1 - correlation, correlation]

    @cached_property
    def graph(self) -> LogDeterminant:
        walk = identity(self.size) - self._laplacian / self._degree.max()
        return LogDeterminant(walk, repeat=self._repeat)

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        # R is a multiple of I - rho V, with V the lazy random walk on the graph.
        # Below 0, where only a user's prior or a derivative reaches, rho can pass -1.
        method = "exact" if correlation.min() < 0 else method
        multiple = 1 - correlation + correlation * self._degree.max()
        walk = self.graph(1 - (1 - correlation) / multiple, method, n_threads)
        return self._log_weights + self.size * np.log(multiple) + walk

    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        precision = 1 - correlation + correlation * np.maximum(links.sum(axis=1), 1)
        return self._attached(links, correlation, precision)

    def valid_interval(self) -> tuple[float, float]:
        # R is singular where (1 - lambda) / lambda is minus an eigenvalue of D - W.
        largest = self._degree.max() * (1 - 1 / invertible_interval(self.graph.weights)[0])
        return 1 / (1 - largest) if largest > 1 else -np.inf, 1.0


class Proper(ConditionalAutoregression):
    """R = D - lambda W, for lambda in (-1, 1)."""

    @cached_property
    def pieces(self) -> list[Sparse]:
        return self._weighted(diagonal(self._degree), self._adjacency)

    def factors(self, correlation: Any) -> list[Any]:
        return [1.0, -correlation]

    @cached_property
    def graph(self) -> LogDeterminant:
        return LogDeterminant(row_standardised(self._adjacency), repeat=self._repeat)

    @cached_property
    def _log_diagonal(self) -> float:
        return self._log_weights + float(np.log(self._degree).sum())

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        # Only a user's prior reaches below -1, where the walk is not interpolated.
        method = "exact" if correlation.min() <= -1 else method
        return self._log_diagonal + self.graph(correlation, method, n_threads)

    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        return self._attached(links, correlation, np.maximum(links.sum(axis=1), 1))

    def valid_interval(self) -> tuple[float, float]:
        return invertible_interval(self.graph.weights)


class Besag(ConditionalAutoregression):
    """R = D - W, summing to zero on each component.

    Each component is scaled to a geometric mean variance of 1 (Sørbye and Rue 2014).
    An exact constraint costs a dense column, so in a map of many fragments the small
    ones are held by a stiff penalty, which keeps their block sparse.
    """

    _MOST_EXACT, _SMALL, _STIFFNESS = 16, 64, 1e7

    def __init__(self, weights: Array, graph: Sparse, repeat: Rows | None = None) -> None:
        super().__init__(weights, graph)
        n_parts, part = connected_components(self._adjacency, directed=False)
        sizes = np.bincount(part)
        scales, self._log_determinant = self._scale(part, sizes)
        self._scales = scales[part]
        largest = np.argsort(np.argsort(-sizes, kind="stable")) < self._MOST_EXACT
        exact = (sizes > 1) & (largest | (sizes > self._SMALL))
        stiff = (sizes > 1) & ~exact
        sums = diagonal(sizes**-0.5) @ Sparse(selector(part, n_parts).T)
        penalty = sums[np.flatnonzero(stiff)]
        # The jitter keeps R factorisable. Under the constraint it changes the largest
        # variance by about 1e-4 of itself.
        jitter = np.where(exact, 1e-4 / sizes, 0.0)[part]
        self._pieces = self._weighted(
            diagonal(self._scales) @ self._laplacian
            + diagonal(jitter)
            + self._STIFFNESS * product(penalty.T, penalty)
        )
        self._log_determinant += stiff.sum() * np.log(self._STIFFNESS) + self._log_weights
        if exact.any():
            self.constraints = sums[np.flatnonzero(exact)] @ diagonal(self._root)

    def _scale(self, part: Array, sizes: Array) -> tuple[Array, float]:
        """Each component's scale, and the log pseudo-determinant once scaled.

        Pinning one node of each component gives a proper field with the same contrasts.
        """
        linked = sizes > 1
        pins = np.zeros(self.size)
        pins[np.unique(part, return_index=True)[1]] = linked
        pencil = Pencil([self._laplacian + diagonal(pins)])
        factor = analyse(pencil.pattern).factor(pencil.values([1.0]))
        pinned = on_pattern(pencil.pattern, factor.selected_inverse()).diagonal()
        with_mean = factor.solve(np.ones((self.size, 1)))[:, 0] / sizes[part]
        centred = pinned - 2 * with_mean + (np.bincount(part, with_mean) / sizes)[part]
        variances = np.where(linked[part], centred, 1.0)
        log_scales = np.bincount(part, np.log(variances)) / sizes
        total = factor.log_determinant + np.log(sizes).sum() + (sizes - 1) @ log_scales
        return np.exp(log_scales), float(total)

    @property
    def pieces(self) -> list[Sparse]:
        return self._pieces

    def log_determinant(self, correlation: Array, method: str, n_threads: int = 1) -> Array:
        return np.full(len(correlation), self._log_determinant)

    def attach(self, correlation: float, links: Sparse) -> tuple[Sparse, Array]:
        sums = links @ self._scales
        return self._attached(links @ diagonal(self._scales), 1.0, np.where(sums > 0, sums, 1.0))


CONDITIONAL: dict[str, type[ConditionalAutoregression]] = {
    "leroux": Leroux,
    "proper": Proper,
    "besag": Besag,
}
# The lower end of lambda's interval, for the structures that have a lambda.
LOWEST_CORRELATION = {"leroux": 0.0, "proper": -1.0, "bym2": 0.0}
