"""A Matérn field, by the finite elements of Lindgren, Rue and Lindström (2011).

    Q = (k^4 C + 2 k^2 G + G C^-1 G) / (c(k) sigma2) = B C^-1 B / (c(k) sigma2),   B = k^2 C + G

C is the lumped mass and G the stiffness. On a plane c = 4 pi k^2 and the range is
sqrt(8) / k; on a line c = 4 k^3 and the range is sqrt(12) / k. At one range apart, values
have a correlation of about 0.14. All but the system itself needs only B to be factored.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._linalg.cholesky import analyse
from .._linalg.factor import Factor
from .._linalg.patterns import Pencil, Sparse, diagonal, scaled
from .._meshes import Mesh
from .._model.description import Query
from .._model.hyperparameters import Hyperparameter, Range, Values, Variance
from .._model.terms import Fresh, SparseTerm
from .._storage.kinds import stored


@stored("elements")
@dataclass(frozen=True, eq=False)
class Elements:
    """The matrices of a mesh. Fields on one mesh share them."""

    mesh: Mesh
    spacings: Array  # quantiles of the cells' widths at the fitted rows

    @cached_property
    def mass(self) -> Array:
        return self.mesh.mass

    @cached_property
    def pieces(self) -> list[Sparse]:
        stiffness = self.mesh.stiffness
        return [diagonal(self.mass), stiffness, stiffness @ scaled(1 / self.mass, stiffness)]

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self.pieces[:2])

    @cached_property
    def factor(self) -> Any:
        """Of B, given k^2. The evidence, its gradient and its curvature ask for it in turn."""
        pencil, analysis = self.pencil, analyse(self.pencil.pattern)
        return lru_cache(4 + 200_000 // self.mesh.size)(
            lambda k2: analysis.factor(pencil.values([k2, 1.0]))
        )


@stored("matern")
@dataclass(frozen=True, kw_only=True, eq=False)
class Matern(SparseTerm):
    elements: Elements
    columns: tuple[int, ...]  # of Features.numbers: the places on the mesh's chart
    range: Range
    variance: Variance

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return self.range, self.variance

    @property
    def size(self) -> int:
        return self.elements.mesh.size

    @property
    def _power(self) -> int:
        """Of k in c."""
        return 4 - len(self.columns)

    @property
    def ridge(self) -> tuple[Hyperparameter, Hyperparameter, int]:
        return self.range, self.variance, self._power

    def _k(self, values: Values) -> Any:
        return np.sqrt(4 * self._power) * self.elements.mesh.chart.unit / values[self.range.name]

    def _divisor(self, values: Values) -> Any:
        constant = 4 * np.pi if len(self.columns) == 2 else 4.0
        return constant * self._k(values) ** self._power * values[self.variance.name]

    @property
    def pieces(self) -> list[Sparse]:
        return self.elements.pieces

    def factors(self, values: Values) -> list[Any]:
        k2, divisor = self._k(values) ** 2, self._divisor(values)
        return [k2**2 / divisor, 2 * k2 / divisor, 1 / divisor]

    def _root(self, values: Values) -> Factor:
        return self.elements.factor(float(self._k(values) ** 2))

    def log_determinant(self, values: Values) -> float:
        constant = np.log(self.elements.mass).sum() + self.size * np.log(self._divisor(values))
        return float(2 * self._root(values).log_determinant - constant)

    def log_determinant_slopes(self, values: Values) -> list[float]:
        trace = self.elements.pencil.traces(self._root(values).selected_inverse())[0]
        in_log_k = 4 * self._k(values) ** 2 * trace - self._power * self.size
        return [-in_log_k / values[self.range.name], -self.size / values[self.variance.name]]

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        if name == self.variance.name:
            return -latent / values[name]
        solved = self._root(values).solve(self.elements.mass[:, None] * latent)
        return (self._power * latent - 4 * self._k(values) ** 2 * solved) / values[name]

    def loading(self, query: Query) -> Sparse:
        return self.elements.mesh.loading(query.features.numbers[:, self.columns])

    def trend_variance(self, values: Values) -> float | None:
        return None if self.by else values[self.variance.name]

    def fresh(self, values: Values, query: Query) -> Fresh:
        """The variance that cells larger than the range lose; outside the mesh, all of it.

        What is lost at the fitted rows has gone into the noise, so it is not counted again.
        """
        reach = values[self.range.name] / self.elements.mesh.chart.unit

        def kept(spacing: Array) -> Array:
            """Within 0.02 of the share on a square lattice."""
            return 1 / (1 + 4 / np.pi * (spacing / reach) ** 2)

        own = kept(self.elements.mesh.spacing(query.features.numbers[:, self.columns]))
        lost = np.maximum(1 - own / kept(self.elements.spacings).mean(), 0.0)
        return Fresh(np.sqrt(lost * values[self.variance.name]))
