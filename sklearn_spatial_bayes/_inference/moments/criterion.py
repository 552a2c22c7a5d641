"""The Anderson-Rubin statistic g' V^-1 g, where g = Z'e and e = y - rho W y - D delta.

The exogenous columns X and any fixed effects are partialled out. With E = [y, W y, D] and
a = [1, -theta], e is E a. So g is linear in a and V is quadratic, and one pass over the rows serves
every theta.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.patterns import Pencil, Sparse, diagonal, identity, ones_on, scaled, selector
from ..._model.description import ModelData
from ..._model.latent import Model

COVARIANCES = "classical", "robust", "spatial"
# A column is collinear with others if they leave less than this share of its sum of squares.
COLLINEAR = 1e-10
# The entries of B that are held at once.
_AT_ONCE = 2e7


def without_levels(model: Model, columns: Array, weight: Array) -> tuple[Array, int]:
    """Less the fixed effects, but for their mean if there is an intercept; and their number."""
    if not model.effects:
        return columns, 0
    parts = [term.loading(model.whole_map) for term in model.effects]
    dummies = Sparse(sparse.hstack(parts))
    weighted = Sparse(scaled(weight, dummies).T)
    counts = (gram := Sparse(weighted @ dummies)).diagonal()
    # Two sets of levels can trade a constant. The ridge settles that, and a second pass undoes it.
    pencil = Pencil([gram + diagonal(1e-9 * counts + (counts == 0))])
    factor = analyse(pencil.pattern).factor(pencil.values([1.0]))
    levels = factor.solve(weighted @ columns)
    levels += factor.solve(weighted @ (columns - dummies @ levels))
    used = np.split(counts > 0, np.cumsum([part.shape[1] for part in parts])[:-1])
    mean = np.concatenate([mask / mask.sum() for mask in used]) @ levels
    intercept = model.specification.basis.intercept
    count = int((counts > 0).sum()) - len(parts) + (not intercept)
    return columns - dummies @ levels + intercept * mean, count


def independent(gram: Array, sizes: Array) -> list[int]:
    """The columns that the earlier ones do not explain, given the sums of squares they had."""
    left, kept = gram.copy(), []
    for k, size in enumerate(sizes):
        if left[k, k] > COLLINEAR * size:
            kept.append(k)
            left -= np.outer(left[k], left[k] / left[k, k])
    return kept


def _near_sums(graph: Sparse, rows: Array) -> Array:
    """B'M."""
    steps = ones_on(Sparse(graph + identity(len(rows))))
    sizes = np.cumsum(np.minimum(steps @ np.diff(steps.indptr), len(rows)))
    ends = np.searchsorted(sizes, np.arange(_AT_ONCE, sizes[-1], _AT_ONCE))

    def part(run: slice) -> Array:
        near = steps[run] @ steps
        counts = np.diff(near.indptr)
        near.data = np.repeat(counts**-0.5, counts)
        return near.T @ rows[run]

    return reduce(np.add, map(part, map(slice, [0, *ends], [*ends, len(rows)])))


def _products(E: Array, Z: Array) -> Array:
    return np.einsum("ni,nj->nij", E, Z, order="C").reshape(len(E), -1)


def _spatial_products(data: ModelData, E: Array, Z: Array) -> Array:
    """In a panel a region's rows are added up first, which leaves M'B B'M as it is."""
    if data.panel is not None:
        units = selector(data.panel.unit, data.panel.shape[1])
        return _near_sums(Sparse(units.T @ data.graph @ units), units.T @ _products(E, Z))
    # With neighbours near each other in memory, the sums take a third of the time.
    order = reverse_cuthill_mckee(data.graph, symmetric_mode=True)
    return _near_sums(data.graph[order][:, order], _products(E[order], Z[order]))


def _variances(
    covariance: str, data: ModelData, E: Array, sets: list[Array], n: int
) -> list[Array]:
    """For each set of columns Z, the T for which Var(Z'e) is the sum of a_i a_j T_ij."""
    if covariance == "classical":
        return [np.multiply.outer(E.T @ E / n, Z.T @ Z) for Z in sets]
    both = np.hstack(sets)
    rows = _spatial_products(data, E, both) if covariance == "spatial" else _products(E, both)
    whole = (rows.T @ rows).reshape([E.shape[1], both.shape[1]] * 2).transpose(0, 2, 1, 3)
    ends = np.cumsum([0, *(Z.shape[1] for Z in sets)])
    return [whole[:, :, run, run].copy() for run in map(slice, ends[:-1], ends[1:])]


def with_one(theta: Array) -> Array:
    """The rows a."""
    return np.column_stack([np.ones(len(theta)), -theta])


def quadratic(tensor: Array, a: Array) -> Array:
    """The sum of a_i a_j T_ij, for each row a."""
    pairs = (a[:, :, None] * a[:, None]).reshape(len(a), -1)
    sums = pairs @ tensor.reshape(pairs.shape[1], tensor[0, 0].size)
    return sums.reshape(len(a), *tensor.shape[2:])


@dataclass(frozen=True)
class Moments:
    """All that the criterion needs of the rows. Z and the axes of X are orthonormal."""

    products: Array  # Z'E
    variance: Array  # of Z'e, as for ``quadratic``
    squares: Array  # E'E
    on_exogenous: Array  # the axes of X, times E before they were partialled out
    exogenous_variance: Array
    left: int  # the degrees of freedom, before Z

    @classmethod
    def of(
        cls,
        covariance: str,
        data: ModelData,
        E: Array,
        axes: Array,
        Z: Array,
        counts: tuple[int, int],
    ) -> "Moments":
        """``counts`` are those of the rows that are not zero, and of the fixed levels."""
        (n, levels), on_exogenous = counts, axes.T @ E
        E = E - axes @ on_exogenous
        # Levels shrink the residuals. Summing over a region's rows undoes that.
        growth = 1.0 if covariance == "spatial" and data.panel else n / (n - levels)
        of_z, of_axes = (growth * T for T in _variances(covariance, data, E, [Z, axes], n))
        return cls(Z.T @ E, of_z, E.T @ E, on_exogenous, of_axes, n - levels - axes.shape[1])

    def _variance_at(self, a: Array) -> Array:
        """With a ridge at the level of rounding, for a perfect fit."""
        ridge = 1e-14 * (self.variance[0, 0].trace() or 1.0)
        return quadratic(self.variance, a) + ridge * np.eye(len(self.products))

    def statistic(self, theta: Array) -> Array:
        count, found = len(self.products), []
        for a in np.array_split(with_one(theta), 1 + len(theta) * count**2 // 1_000_000):
            variance, g = self._variance_at(a), a @ self.products.T
            found.append((g * np.linalg.solve(variance, g[:, :, None])[:, :, 0]).sum(axis=1))
        return np.concatenate(found)

    def linearised(self, precision: Array, mean: Array) -> tuple[Array, Array]:
        """The mean and covariance of theta under a normal prior, with V held at an estimate."""
        side, slopes, theta = self.products[:, 0], self.products[:, 1:], mean
        variance = (self.squares[0, 0] or 1.0) / self.left * np.eye(len(side))
        for _ in range(3):
            weighted = slopes.T @ np.linalg.inv(variance)
            covariance = np.linalg.inv(precision + weighted @ slopes)
            theta = covariance @ (precision @ mean + weighted @ side)
            variance = self._variance_at(with_one(theta[None]))[0]
        return theta, covariance

    def first_stage(self) -> tuple[Array, Array]:
        """For each endogenous column: F, and Sanderson and Windmeijer's (2016) given the others."""
        (count, width), explained = self.products.shape, (self.products.T @ self.products)[1:, 1:]
        rest = (self.squares[1:, 1:] - explained) / (self.left - count)
        # In columns: each one less its regression on the others, by two-stage least squares.
        alone = np.linalg.inv(explained + np.diag(1e-13 * self.squares.diagonal()[1:] + 1e-100))
        with np.errstate(all="ignore"):
            plain = explained.diagonal() / np.abs(rest.diagonal()) / count
            given = (alone @ explained @ alone).diagonal() / np.abs(alone @ rest @ alone).diagonal()
        df = count - width + 2
        return np.fmax(plain, 0.0), np.fmax(given / df, 0.0) if df > 0 else np.zeros(width - 1)
