"""The sparse Gaussian prior of the latent values, given z and the hyperparameters.

The unknowns v are the linear predictors that are not observed exactly, then the group
effects. Each latent term contributes r' R r / sigma2 to minus twice the log density,
with r = S v - Y [z, 1]; for the field, r is u. So v given z is normal, with a sparse
precision K and a mean that is linear in z, which keeps z out of the sparse matrix.
"""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from .._linalg.arrays import Array
from .._linalg.cholesky import Analysis, analyse
from .._linalg.patterns import Pencil, Sparse, entry_rows, product, selector
from .._model.description import Rows
from .._model.latent import Model
from .._model.structures import Structure

if TYPE_CHECKING:
    from .._linalg.quadratic_forms import QuadraticForms

LOG_2PI = np.log(2 * np.pi)


class System:
    """What does not depend on the hyperparameters."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.free = np.flatnonzero(~model.exact)
        self.unknown_of = np.where(model.exact, -1, np.cumsum(~model.exact) - 1)
        sizes = [len(self.free), *(effect.structure.size for effect in model.effects)]
        starts = np.cumsum(sizes)
        self.size = int(starts[-1])
        self.pick_effect = [
            selector(np.arange(start, start + size), self.size)
            for start, size in zip(starts[:-1], sizes[1:], strict=True)
        ]
        # x = pick_field v - model.field_offset [z, 1]
        self.pick_field = self.pick(np.arange(model.n))
        for effect, pick in zip(model.effects, self.pick_effect, strict=True):
            self.pick_field = self.pick_field - pick[effect.levels]
        # S and Y of the field, as polynomials in -rho.
        self.maps = [self.pick_field]
        self.designs = [model.inner + model.field_offset]
        if model.specification.lag:
            self.maps.append(model.weights @ self.pick_field)
            self.designs.append(model.weights @ model.field_offset)

    def pick(self, rows: Rows) -> Sparse:
        """The unknown linear predictors of some regions."""
        return selector(self.unknown_of[rows], self.size)

    @cached_property
    def spread_field(self) -> Sparse:
        return Sparse(self.pick_field.T)

    @cached_property
    def transposed(self) -> Sparse:
        return Sparse(self.model.weights.T)

    @cached_property
    def structure(self) -> Pencil:
        return Pencil(self.model.structure.terms)

    @cached_property
    def precision(self) -> Pencil:
        terms = []
        for term in self.model.structure.terms:
            weighted = [product(term, part) for part in self.maps]
            terms.append(product(self.maps[0].T, weighted[0]))
            if len(weighted) == 2:
                cross = product(self.maps[0].T, weighted[1])
                terms += [Sparse(cross + cross.T), product(self.maps[1].T, weighted[1])]
        for effect, pick in zip(self.model.effects, self.pick_effect, strict=True):
            terms += [Sparse(pick.T @ term @ pick) for term in effect.structure.terms]
        return Pencil(terms)

    @cached_property
    def analysis(self) -> Analysis:
        return analyse(self.precision.pattern)

    @cached_property
    def diagonal_entries(self) -> Rows:
        pattern = self.precision.pattern
        return np.flatnonzero(entry_rows(pattern) == pattern.indices)

    @cached_property
    def quadratic_forms(self) -> "QuadraticForms":
        from .._linalg.quadratic_forms import QuadraticForms

        return QuadraticForms(self.precision.pattern)


class Prior:
    """The system at one value of the hyperparameters, before any site."""

    def __init__(self, system: System, values: dict[str, float]) -> None:
        self.system, self.model, self.values = system, system.model, values
        self.rho = values["rho"]

    def _factors(self, structure: Structure, correlation: str, variance: str) -> Array:
        factors = structure.factors(np.array([self.values[correlation]]))
        return factors[0] / self.values[variance]

    @cached_property
    def _field_factors(self) -> Array:
        return self._factors(self.model.structure, "lambda", "sigma2")

    @cached_property
    def _effect_factors(self) -> list[Array]:
        return [
            self._factors(effect.structure, effect.term.correlation, effect.term.variance)
            for effect in self.model.effects
        ]

    def structure(self) -> Sparse:
        """The precision of u."""
        return self.system.structure.at(self._field_factors)

    def precision(self) -> Array:
        """The entries of K."""
        powers = (-self.rho) ** np.arange(2 * len(self.system.maps) - 1)
        field = np.outer(self._field_factors, powers).ravel()
        return self.system.precision.values(np.concatenate([field, *self._effect_factors]))

    def map(self, rows: Sparse) -> Sparse:
        """rows @ S, so that rows @ u = map(rows) v - design(rows) [z, 1]."""
        first, *rest = (rows @ part for part in self.system.maps)
        return first - self.rho * rest[0] if rest else first

    def design(self, rows: Sparse | None = None) -> Array:
        """rows @ Y."""
        first, *rest = (part if rows is None else rows @ part for part in self.system.designs)
        return first - self.rho * rest[0] if rest else first

    def apply_map(self, latent: Array) -> Array:
        """S @ latent."""
        field = self.system.pick_field @ latent
        return field - self.rho * (self.model.weights @ field) if self.rho else field

    def linear_terms(self) -> tuple[Array, Array]:
        """S' R Y and Y' R Y."""
        design = self.design()
        weighted = self.system.structure.times(self._field_factors, design)
        gram = design.T @ weighted
        if self.rho:
            weighted -= self.rho * (self.system.transposed @ weighted)
        return self.system.spread_field @ weighted, gram

    @cached_property
    def constraints(self) -> tuple[Sparse, Array] | None:
        """C and c, with C v = c [z, 1]. The field's come first."""
        rows, targets = [], []
        if (own := self.model.structure.constraints) is not None:
            rows.append(self.map(own))
            targets.append(self.design(own))
        for effect, pick in zip(self.model.effects, self.system.pick_effect, strict=True):
            if (own := effect.structure.constraints) is not None:
                rows.append(own @ pick)
                targets.append(np.zeros((own.shape[0], self.model.n_coefficients + 1)))
        return (Sparse(sparse.vstack(rows)), np.vstack(targets)) if rows else None

    def effect_energy(self, latent: Array) -> Array:
        """The effects' part of the quadratic form, for columns of latent values."""
        total = np.zeros((latent.shape[1],) * 2)
        parts = zip(self.model.effects, self.system.pick_effect, self._effect_factors, strict=True)
        for effect, pick, factors in parts:
            own = pick @ latent
            for factor, term in zip(factors, effect.structure.terms, strict=True):
                total += factor * own.T @ (term @ own)
        return total

    @property
    def log_normaliser(self) -> float:
        model, values = self.model, self.values
        total = model.log_determinant.exact(self.rho) if model.specification.lag else 0.0
        terms = [(model.structure, "lambda", "sigma2")]
        terms += [(e.structure, e.term.correlation, e.term.variance) for e in model.effects]
        for structure, correlation, variance in terms:
            fixed = 0 if structure.constraints is None else structure.constraints.shape[0]
            total += 0.5 * structure.log_determinant(np.array([values[correlation]]), "exact")[0]
            total -= 0.5 * (structure.size - fixed) * (LOG_2PI + np.log(values[variance]))
        return total

    def filtered_columns(self, rows: Rows) -> Sparse:
        """The columns ``rows`` of I - rho W, as rows."""
        picked = selector(rows, self.model.n)
        return picked - self.rho * self.system.transposed[rows] if self.rho else picked

    def local_precision(self, rows: Rows) -> tuple[Array, Sparse]:
        """The precision of some linear predictors given all else, and their A' R."""
        filtered = self.filtered_columns(rows)
        weighted = product(filtered, self.structure())
        return weighted.multiply(filtered).sum(axis=1), weighted
