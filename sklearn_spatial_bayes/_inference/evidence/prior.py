"""The system at one value of the hyperparameters, before any site."""

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, aligned, on_pattern, product, selector, times
from ..._model.description import Rows
from ..._model.hyperparameters import Values
from .system import Affine, Block, System

LOG_2PI = np.log(2 * np.pi)


class Part:
    """One term: r = S v + Y [z, 1] has the precision Q."""

    def __init__(self, block: Block, values: Values) -> None:
        self.block, self.term, self._values = block, block.term, values
        self._maps = list(zip(block.term.map_factors(values), block.maps, strict=True))
        self._precision: Sparse | None = None

    @property
    def precision(self) -> Sparse:
        # Not a cached_property, whose lock in Python 3.11 would serialise all instances.
        if self._precision is None:
            self._precision = self.term.precision(self._values)
        return self._precision

    def design(self) -> Array | None:
        """Y; None where it is zero."""
        known = [(g, part.known) for g, part in self._maps if part.known is not None]
        return sum((g * array for g, array in known[1:]), known[0][1]) if known else None

    def linear_terms(self) -> tuple[Array, Array] | None:
        """-S' Q Y and Y' Q Y; None where Y is zero."""
        if (products := self.block.products) is not None:
            (factor,) = self.term.factors(self._values)
            return -factor * products[0], factor * products[1]
        if (design := self.design()) is None:
            return None
        weighted = times(self.precision, design)
        linear = self.pulled(weighted)
        return np.negative(linear, out=linear), design.T @ weighted

    def residual(self, latent: Array, coefficients: Array | None = None) -> Array:
        """r, for columns as in ``Affine.of``."""
        (_, first), *rest = self._maps
        others = (g * part.of(latent, coefficients) for g, part in rest if g)
        return sum(others, first.of(latent, coefficients))

    def pulled(self, columns: Array) -> Array:
        """S' columns."""
        (_, first), *rest = self._maps
        others = (g * (part.transposed @ columns) for g, part in rest)
        return sum(others, first.transposed @ columns)

    def rows_after(self, matrix: Sparse) -> Sparse:
        """matrix @ S."""
        first, *rest = (g * (matrix @ part.rows) for g, part in self._maps)
        return sum(rest, first)

    def rows(self, factors: Array | None = None) -> Sparse:
        """S; or its derivative, given those of the ``map_factors``."""
        used = [g for g, _ in self._maps] if factors is None else factors
        first, *rest = (g * part.rows for g, part in zip(used, self.block.maps, strict=True))
        return sum(rest, first)

    def after(self, matrix: Sparse) -> Affine:
        """matrix @ r."""
        known = [g * (matrix @ part.known) for g, part in self._maps if part.known is not None]
        return Affine(self.rows_after(matrix), sum(known[1:], known[0]) if known else None)


class PriorSystem:
    def __init__(self, system: System, values: Values, n_threads: int = 1) -> None:
        self.system, self.model, self.values = system, system.model, values
        self.n_threads = n_threads  # for its factorisations
        self.parts = [Part(block, values) for block in system.blocks]
        # C v + c [z, 1] = 0. The row term's come first.
        found = [p.after(p.term.constraints) for p in self.parts if p.term.constraints is not None]
        self.constraints = self._stacked(found) if found else None

    def _stacked(self, parts: list[Affine]) -> Affine:
        width = self.model.n_coefficients + 1
        known = [np.zeros((p.rows.shape[0], width)) if p.known is None else p.known for p in parts]
        rows = [part.rows for part in parts]
        return Affine(Sparse(sparse.vstack(rows)) if len(rows) > 1 else rows[0], np.vstack(known))

    def precision(self) -> Array:
        """The entries of K."""
        factors = [f for block in self.system.blocks for f in block.factors(self.values)]
        entries = self.system.precision.values(factors)
        for part in self.parts:
            if not part.term.has_fixed_pieces:
                matrix = product(part.rows().T, part.rows_after(part.precision))
                entries += aligned(matrix, self.system.precision.pattern)
        return entries

    def linear_terms(self) -> tuple[Array, Array]:
        """The sums of -S' Q Y and of Y' Q Y."""
        width = self.model.n_coefficients + 1
        if not (found := [pair for part in self.parts if (pair := part.linear_terms())]):
            return np.zeros((self.system.size, width)), np.zeros((width, width))
        (linear, gram), *rest = found
        return sum((pair[0] for pair in rest), linear), sum((pair[1] for pair in rest), gram)

    def energy(self, latent: Array, coefficients: Array) -> Array:
        """The sum of r' Q r, for columns of v and [z, 1]."""
        total = np.zeros((latent.shape[1],) * 2)
        for part in self.parts:
            residual = part.residual(latent, coefficients)
            total += residual.T @ times(part.precision, residual)
        return total

    def energy_slopes(self, latent: Array, coefficients: Array) -> Array:
        """Half the derivatives of that sum in z, then the sum, for one column.

        At the mean of v given z, with no constraints, they are the last row of the gram.
        """
        total = np.zeros(len(coefficients))
        for part in self.parts:
            residual = part.residual(latent, coefficients)
            weighted = times(part.precision, residual)[:, 0]
            total[-1] += weighted @ residual[:, 0]
            if (design := part.design()) is not None:
                total[:-1] += (weighted @ design)[:-1]
        return total

    @property
    def log_normaliser(self) -> float:
        terms = (part.term for part in self.parts)
        return 0.5 * sum(term.log_determinant(self.values) - term.rank * LOG_2PI for term in terms)

    def filtered_columns(self, rows: Rows) -> Sparse:
        """How some linear predictors enter u: the columns ``rows`` of the filter, as rows."""
        factors = self.parts[0].term.map_factors(self.values)[1:]
        pairs = zip(factors, self.system.transposed_filters, strict=True)
        is_all = len(rows) == self.model.n and (np.diff(rows) == 1).all()
        parts = (g * (matrix if is_all else matrix[rows]) for g, matrix in pairs if g)
        return sum(parts, selector(rows, self.model.n))

    def local_precision(self, rows: Rows) -> tuple[Array, Sparse]:
        """The precision of some linear predictors given all else; its rows, as they act on u."""
        filtered = self.filtered_columns(rows)
        if (precision := self.parts[0].precision).nnz == precision.shape[0]:
            weighted = on_pattern(filtered, filtered.data * precision.data[filtered.indices])
            return on_pattern(filtered, filtered.data * weighted.data).sum(axis=1), weighted
        weighted = product(filtered, precision)
        return weighted.multiply(filtered).sum(axis=1), weighted
