"""Piecewise linear functions on a mesh: their mass, their stiffness and their values at points.

With basis functions f_i, the stiffness is ``G_ij = integral of grad f_i . grad f_j``. The mass
C_i is the area that is nearer to node i than to the other nodes of its elements. Unlike a third
of each triangle, that does not depend on which diagonal cuts a square.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, diagonal
from .chart import Chart
from .morton import encode
from .quadtree import Leaves, Root
from .triangulation import Triangulation, sector_of


@dataclass(frozen=True, eq=False)
class Mesh:
    """Right triangles, or segments, that fill a square of a chart. All is in chart units."""

    chart: Chart
    root: Root
    leaves: Leaves
    triangulation: Triangulation

    @property
    def size(self) -> int:
        return len(self.triangulation.nodes)

    @property
    def nodes(self) -> Array:
        return self.root.corner + self.root.step * self.triangulation.nodes

    @property
    def mass(self) -> Array:
        """The diagonal of C, in the sphere's own metric on the sphere. Computed at each call."""
        elements = self.triangulation.elements
        dimension = elements.shape[1] - 1
        shares = np.array([1 / 2] + [1 / (2 * dimension)] * dimension)
        volumes = self._leg_lengths() ** dimension / dimension
        vertices = self.nodes[elements]
        # The metric is taken near the middle of each node's share.
        middles = 0.4 * vertices + 0.6 * vertices.mean(axis=1, keepdims=True)
        masses = volumes[:, None] * shares * self.chart.length_factor(middles) ** dimension
        return np.bincount(elements.ravel(), masses.ravel(), self.size)

    @property
    def stiffness(self) -> Sparse:
        """G, in which only the legs of the triangles join nodes. Computed at each call."""
        elements = self.triangulation.elements
        dimension = elements.shape[1] - 1
        weights = self._leg_lengths() ** (dimension - 2) / dimension
        ends = (elements[:, 0].repeat(dimension), elements[:, 1:].ravel())
        links = Sparse((weights.repeat(dimension), ends), shape=(self.size, self.size))
        links = links + links.T
        return diagonal(links.sum(axis=1)) - links

    @property
    def directed_stiffness(self) -> list[Sparse]:
        """What G would gain from the metrics [[1, 0], [0, -1]] and [[0, 1], [1, 0]], on a plane."""
        elements = self.triangulation.elements
        vertices = self.triangulation.nodes[elements].astype(float)
        legs = vertices[:, 1:] - vertices[:, :1]
        # Each basis function's gradient, times the root of its triangle's area.
        legs /= np.sqrt(2) * np.linalg.norm(legs, axis=2, keepdims=True)
        x, y = np.concatenate([-legs.sum(axis=1, keepdims=True), legs], axis=1).transpose(2, 0, 1)
        ends = elements.repeat(3, axis=1).ravel(), np.tile(elements, 3).ravel()

        def paired(a: Array, b: Array) -> Array:
            return (a[:, :, None] * b[:, None]).ravel()

        parts = paired(x, x) - paired(y, y), paired(x, y) + paired(y, x)
        return [Sparse((part, ends), shape=(self.size, self.size)) for part in parts]

    def loading(self, chart_points: Array) -> Sparse:
        """Row i holds the barycentric weights of point i, or nothing if it is outside."""
        inside, cells = self._locate(chart_points)
        steps = (chart_points[inside] - self.root.corner) / self.root.step
        centres = self.leaves.corners + self.leaves.widths[:, None] / 2
        sectors = sector_of(steps - centres.take(cells, axis=0))
        found = self.triangulation.sectors[cells, sectors]
        columns = self.triangulation.elements.take(found, axis=0)
        vertices = self.triangulation.nodes.take(columns, axis=0).astype(float)
        # The legs are perpendicular, so a weight is a projection on one of them.
        legs = vertices[:, 1:] - vertices[:, :1]
        along = np.einsum("ijk,ik->ij", legs, steps - vertices[:, 0])
        along /= np.einsum("ijk,ijk->ij", legs, legs)
        weights = np.column_stack([1 - along.sum(axis=1), along])
        indptr = np.zeros(len(inside) + 1, np.int32)
        np.cumsum(inside * columns.shape[1], out=indptr[1:])
        loading = Sparse((weights.ravel(), columns.ravel(), indptr), (len(inside), self.size))
        loading.sort_indices()
        return loading

    def spacing(self, chart_points: Array) -> Array:
        """The true width of the cell at each point; infinite outside the mesh."""
        inside, cells = self._locate(chart_points)
        spacing = np.full(len(inside), np.inf)
        factors = self.chart.length_factor(chart_points[inside])
        spacing[inside] = self.root.step * self.leaves.widths[cells] * factors
        return spacing

    def _locate(self, chart_points: Array) -> tuple[Array, Array]:
        """Which points are inside, and the cells of those."""
        inside = self.root.holds(chart_points)
        codes = self.root.codes(chart_points[inside])
        return inside, np.searchsorted(encode(self.leaves.corners), codes, side="right") - 1

    def _leg_lengths(self) -> Array:
        ends = self.triangulation.nodes[self.triangulation.elements[:, :2]]
        return self.root.step * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
