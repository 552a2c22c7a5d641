"""A Matérn field, by the finite elements of Lindgren, Rue and Lindström (2011).

    Q = (k^4 C + 2 k^2 G + G C^-1 G) / (c(k) sigma2) = B C^-1 B / (c(k) sigma2),   B = k^2 C + G

C is the lumped mass and G the stiffness. On a plane c = 4 pi k^2 and the range is
sqrt(8) / k; on a line c = 4 k^3 and the range is sqrt(12) / k. At one range apart, values
have a correlation of about 0.14. Q's determinant and its slopes need only a factor of B.

An anisotropic field has G in the metric H = exp([[a, b], [b, -a]]), whose determinant is 1. The
length of (a, b) is the log of the longest range over the shortest, and its angle is twice the
longest's.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._linalg.cholesky import analyse
from .._linalg.factor import Factor
from .._linalg.patterns import Pencil, Sparse, diagonal, scaled
from .._meshes import Mesh
from .._model.description import Query
from .._model.hyperparameters import (
    Derived,
    Hyperparameter,
    Range,
    Reported,
    Unbounded,
    Values,
    Variance,
)
from .._model.terms import SparseTerm, Spectrum, Unseen, derivative
from .._model.terms.series import InTime
from .._storage.kinds import stored

# A mesh keeps about half of the variance of a wave that turns so far across a cell.
_RADIANS_PER_CELL = 2.5


@stored("elements")
@dataclass(frozen=True, eq=False)
class Elements:
    """The matrices of a mesh. Fields on one mesh share them."""

    mesh: Mesh
    spacings: Array  # quantiles of the cells' widths at the fitted rows
    anisotropic: bool = False
    # Outside the mesh. Only models that were stored without this part do, and so predict as before.
    adds_whole_variance: bool = True

    @cached_property
    def mass(self) -> Array:
        return self.mesh.mass

    @cached_property
    def _roots(self) -> list[Sparse]:
        """The pieces of B."""
        directed = self.mesh.directed_stiffness if self.anisotropic else []
        return [diagonal(self.mass), self.mesh.stiffness, *directed]

    @cached_property
    def pairs(self) -> list[tuple[int, ...]]:
        return list(combinations_with_replacement(range(len(self._roots)), 2))

    @cached_property
    def pieces(self) -> list[Sparse]:
        """Of B C^-1 B, for each of the ``pairs``."""
        found = []
        for a, b in self.pairs:
            piece = self._roots[a] @ scaled(1 / self.mass, self._roots[b]) if a else self._roots[b]
            found.append(piece if a == b else Sparse(piece + piece.T))
        return found

    @cached_property
    def pencil(self) -> Pencil:
        return Pencil(self._roots)

    @cached_property
    def factor(self) -> Any:
        """Of B, given its factors. The evidence, its gradient and its curvature ask in turn."""
        pencil, analysis = self.pencil, analyse(self.pencil.pattern)
        return lru_cache(4 + 200_000 // self.mesh.size)(
            lambda factors: analysis.factor(pencil.values(factors))
        )


@stored("matern")
@dataclass(frozen=True, kw_only=True, eq=False)
class Matern(SparseTerm):
    elements: Elements
    columns: tuple[int, ...]  # of Features.numbers: the places on the mesh's chart
    range: Range
    variance: Variance
    stretch: tuple[Unbounded, ...] = ()  # a and b
    directions: str | None = None  # how the names of their rows end, if it reports them

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return self.range, self.variance, *self.stretch

    @property
    def reported(self) -> tuple[Reported, ...]:
        if (stem := self.directions) is None:
            return self.range, self.variance
        a, b = (part.name for part in self.stretch)

        def angle(values: Values) -> Any:
            return np.degrees(np.arctan2(values[b], values[a])) / 2

        ratio = Derived(f"ratio_{stem}", lambda v: np.exp(np.hypot(v[a], v[b])), is_headline=False)
        turn = Derived(f"angle_{stem}", angle, is_headline=False, period=180.0)
        return self.range, self.variance, ratio, turn

    @property
    def size(self) -> int:
        return self.elements.mesh.size

    @property
    def _power(self) -> int:
        """Of k in c."""
        return 4 - len(self.columns)

    @property
    def spectrum(self) -> Spectrum:
        cutoffs = _RADIANS_PER_CELL / self.elements.spacings

        def at(values: Values, frequencies: Array) -> Array:
            held = np.mean(1 / (1 + (frequencies[:, None] / cutoffs) ** 4), axis=1)
            return held * self._divisor(values) / (self._k(values) ** 2 + frequencies**2) ** 2

        return Spectrum(self.range, self.variance, at, self.columns, 2 * cutoffs.max())

    def _k(self, values: Values) -> Any:
        return np.sqrt(4 * self._power) * self.elements.mesh.chart.unit / values[self.range.name]

    def _divisor(self, values: Values) -> Any:
        constant = 4 * np.pi if len(self.columns) == 2 else 4.0
        return constant * self._k(values) ** self._power * values[self.variance.name]

    @property
    def pieces(self) -> list[Sparse]:
        return self.elements.pieces

    def _root_factors(self, values: Values) -> list[Any]:
        if not self.stretch:
            return [self._k(values) ** 2, 1.0]
        a, b = (values[part.name] for part in self.stretch)
        length = np.sqrt(a * a + b * b + 1e-8)
        growth = np.sinh(length) / length
        return [self._k(values) ** 2, np.cosh(length), growth * a, growth * b]

    def factors(self, values: Values) -> list[Any]:
        of_root, divisor = self._root_factors(values), self._divisor(values)
        return [of_root[a] * of_root[b] / divisor for a, b in self.elements.pairs]

    def _root(self, values: Values) -> Factor:
        return self.elements.factor(tuple(map(float, self._root_factors(values))))

    def _growth(self, values: Values, name: str) -> float:
        """The derivative of the log of the divisor."""
        return float(derivative(self._divisor, values, name) / self._divisor(values))

    def log_determinant(self, values: Values) -> float:
        constant = np.log(self.elements.mass).sum() + self.size * np.log(self._divisor(values))
        return float(2 * self._root(values).log_determinant - constant)

    def log_determinant_slopes(self, values: Values) -> list[float]:
        traces = self.elements.pencil.traces(self._root(values).selected_inverse())
        return [
            2 * derivative(self._root_factors, values, p.name) @ traces
            - self.size * self._growth(values, p.name)
            for p in self.parameters
        ]

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        if name == self.variance.name:
            return -latent / values[name]
        pencil, root, mass = self.elements.pencil, self._root(values), self.elements.mass[:, None]
        change = pencil.at(derivative(self._root_factors, values, name))
        first = second = root.solve(change @ latent)
        if name != self.range.name:  # whose change is a multiple of C, and so commutes
            inside = pencil.at(self._root_factors(values)) @ latent / mass
            second = root.solve(mass * root.solve(change @ inside))
        return first + second - self._growth(values, name) * latent

    def loading(self, query: Query) -> Sparse:
        return self.elements.mesh.loading(query.features.numbers[:, self.columns])

    def trend_variance(self, values: Values) -> float | None:
        return None if self.by else values[self.variance.name]

    def unseen(self, values: Values, query: Query) -> Unseen:
        """The variance that cells larger than the range lose, and that is lost outside the mesh.

        What is lost at the fitted rows has gone into the noise, so it is not counted again.
        """
        reach = values[self.range.name] / self.elements.mesh.chart.unit

        def kept(spacing: Array) -> Array:
            """Within 0.02 of the share on a square lattice."""
            return 1 / (1 + 4 / np.pi * (spacing / reach) ** 2)

        here = kept(self.elements.mesh.spacing(query.features.numbers[:, self.columns]))
        fitted = kept(self.elements.spacings).mean()
        lost = np.maximum(fitted - here, 0.0) / (fitted if self.elements.adds_whole_variance else 1)
        return Unseen(np.sqrt(lost * values[self.variance.name]))


@stored("matern_series")
@dataclass(frozen=True, kw_only=True, eq=False)
class MaternSeries(InTime):
    """A field for each period."""

    elements: Elements
    columns: tuple[int, ...]
    range: Range
    variance: Variance
    stretch: tuple[Unbounded, ...] = ()
    directions: str | None = None

    @cached_property
    def inner(self) -> Matern:
        names = ["label", "elements", "columns", "range", "variance", "stretch", "directions", "by"]
        return Matern(**{name: getattr(self, name) for name in names})

    @property
    def reported(self) -> tuple[Reported, ...]:
        return *self.inner.reported, *self.outer.reported

    def trend_variance(self, values: Values) -> float | None:
        """A walk has no variance that it returns to, so a trend keeps it."""
        return self.inner.trend_variance(values) if self.stationary else None


# The terms that have a value at every place.
Surface = Matern | MaternSeries
