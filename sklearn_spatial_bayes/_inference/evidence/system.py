"""The sparse system of a model: what does not depend on the hyperparameters.

The unknowns v are the effects' values. With a row term, they begin with the linear
predictors that no response reveals. Each sparse term adds r' Q r to minus twice the
log density, with r = S v + Y [z, 1]; for the row term, r is u. So v given z is normal, with
a sparse precision K and a mean that is linear in z, which keeps z out of the sparse matrix.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.factor import Analysis
from ..._linalg.iterative import Unanalysed
from ..._linalg.patterns import (
    Pencil,
    Sparse,
    cliques,
    ones_on,
    outer_products,
    product,
    scaled,
    selector,
)
from ..._model.description import Rows
from ..._model.hyperparameters import Values
from ..._model.latent import Model
from ..._model.terms import Combination, Filter, SparseTerm

if TYPE_CHECKING:
    from ..._linalg.quadratic_forms import QuadraticForms


@dataclass(frozen=True)
class Affine:
    """rows @ v + known @ [z, 1]."""

    rows: Sparse
    known: Array | None = None

    def of(self, latent: Array, coefficients: Array | None = None) -> Array:
        """For columns of v, and the same columns of [z, 1]; by default the identity's."""
        result = self.rows @ latent
        if self.known is not None:
            result += self.known if coefficients is None else self.known @ coefficients
        return result

    def take(self, rows: Rows) -> "Affine":
        return Affine(self.rows[rows], None if self.known is None else self.known[rows])

    def after(self, matrix: Sparse) -> "Affine":
        return Affine(matrix @ self.rows, None if self.known is None else matrix @ self.known)

    @cached_property
    def transposed(self) -> Sparse:
        return Sparse(self.rows.T)


def pairs_of(count: int) -> list[tuple[int, ...]]:
    return list(combinations_with_replacement(range(count), 2))


def paired_factors(term: SparseTerm, values: Values) -> list[Any]:
    """In r' Q r, the factor of each piece of Q between each pair of the maps of r."""
    g = term.map_factors(values)
    return [f * g[a] * g[b] for f in term.factors(values) for a, b in pairs_of(len(g))]


@dataclass(frozen=True)
class Block:
    """A sparse term in the system. Its r is the sum of ``maps``, times its ``map_factors``."""

    term: SparseTerm
    maps: list[Affine]

    def pieces(self) -> list[Sparse]:
        """Of S' Q S."""
        found = []
        for piece in self.term.pieces if self.term.has_fixed_pieces else ():
            weighted = [product(piece, part.rows) for part in self.maps]
            for a, b in pairs_of(len(self.maps)):
                cross = product(self.maps[a].transposed, weighted[b])
                found.append(cross if a == b else Sparse(cross + cross.T))
        return found

    def factors(self, values: Values) -> list[Any]:
        return paired_factors(self.term, values) if self.term.has_fixed_pieces else []

    def room(self) -> list[Sparse]:
        """The pattern of S' Q S, if that is no sum of fixed pieces."""
        if self.term.has_fixed_pieces:
            return []
        rows = Sparse(sum(ones_on(part.rows) for part in self.maps))
        return [product(rows.T, product(sum(map(ones_on, self.term.pieces)), rows))]

    @cached_property
    def products(self) -> tuple[Array, Array] | None:
        """S' T Y and Y' T Y, where Q is a multiple of one fixed T and nothing is filtered."""
        pieces, (target, *filtered) = self.term.pieces, self.maps
        if filtered or len(pieces) > 1 or target.known is None or not self.term.has_fixed_pieces:
            return None
        weighted = pieces[0] @ target.known
        return target.transposed @ weighted, target.known.T @ weighted


class System:
    def __init__(self, model: Model) -> None:
        self.model = model
        is_unknown = ~model.revealed & (model.row_term is not None)
        self._unknown_of = np.where(is_unknown, np.cumsum(is_unknown) - 1, -1)
        ends = np.cumsum([is_unknown.sum(), *(term.size for term in model.effects)])
        self.size = int(ends[-1])
        # Each effect's values among the unknowns.
        self.picks = [selector(run, self.size) for run in map(np.arange, ends[:-1], ends[1:])]

    def _effects(self, spilling: bool = False) -> Sparse:
        model, total = self.model, Sparse((self.model.n, self.size))
        for term, pick in zip(model.effects, self.picks, strict=True):
            if term.spills == spilling and not term.explains:
                loading = term.loading(model.whole_map) @ pick
                total = total + scaled(term.scaling(model.data.features), loading)
        return total

    def predictor(self, rows: Rows) -> Affine:
        """The linear predictors of some rows."""
        model = self.model
        if model.row_term is None:
            return self._sum_of_terms.take(rows)
        unknowns, revealed = selector(self._unknown_of[rows], self.size), model.revealed[rows]
        if not revealed.any():
            return Affine(unknowns)
        known = np.zeros((len(rows), model.n_coefficients + 1))
        known[revealed, -1] = model.working[rows[revealed]]
        return Affine(unknowns, known)

    @cached_property
    def _sum_of_terms(self) -> Affine:
        model = self.model
        return Affine(self._effects(), model.inner + model.outer_for(model.data.features))

    @cached_property
    def row_values(self) -> Affine:
        """x: what the effects leave of the linear predictor."""
        model = self.model
        known = model.outer_for(model.data.features)
        known *= -1
        known[model.revealed, -1] = model.working[model.revealed]
        unknowns = selector(self._unknown_of, self.size)
        return Affine(unknowns - self._effects() if model.effects else unknowns, known)

    def _filtered(self, step: Filter, source: Affine | None = None) -> Affine:
        """Of the linear predictors, unless there is another ``source``."""
        result = (source or self.predictor(np.arange(self.model.n))).after(step.matrix)
        if step.known is None:
            return result
        known = result.known
        if known is None:
            known = np.zeros((len(step.known), self.model.n_coefficients + 1))
        known[:, -1] += step.known
        return Affine(result.rows, known)

    @cached_property
    def pick_of(self) -> dict[str, Sparse]:
        return {t.label: pick for t, pick in zip(self.model.effects, self.picks, strict=True)}

    def effect_at_rows(self, label: str) -> Affine:
        loading = self.model.term_of[label].loading(self.model.whole_map)
        return Affine(loading @ self.pick_of[label])

    def _combined(self, combination: Combination, pick: Sparse) -> Affine:
        first, *rest = (
            matrix @ (pick if label is None else self.pick_of[label])
            for label, matrix in combination.effects.items()
        )
        return Affine(sum(rest, first), combination.known)

    def _effect_block(self, term: SparseTerm, pick: Sparse) -> Block:
        if (prior := term.prior_on_predictor) is None:
            return Block(term, [self._combined(part, pick) for part in term.maps(self.model)])
        rest = self._filtered(prior[1])
        return Block(term, [Affine(prior[0] @ pick + rest.rows, rest.known)])

    @cached_property
    def blocks(self) -> list[Block]:
        """The row term's comes first."""
        model = self.model
        blocks = list(map(self._effect_block, model.effects, self.picks))
        if model.row_term is None:
            return blocks
        x = self.row_values
        assert x.known is not None
        residual = Affine(x.rows, x.known - model.inner)
        sources = {"field": x, "residual": residual, "predictor": None}
        filtered = [
            self._filtered(f, self.effect_at_rows(f.effect) if f.effect else sources[f.on])
            for f in model.row_term.filters
        ]
        if any(term.spills for term in model.effects):
            residual = Affine(x.rows - self._effects(spilling=True), residual.known)
        return [Block(model.row_term, [residual, *filtered]), *blocks]

    @cached_property
    def transposed_filters(self) -> list[Sparse]:
        """As they act on the linear predictors."""
        assert self.model.row_term is not None
        filters = self.model.row_term.filters
        return [Sparse(f.matrix.shape if f.effect else f.matrix.T) for f in filters]

    @cached_property
    def at_sites(self) -> Affine:
        return self.predictor(self.model.site_rows)

    @cached_property
    def precision(self) -> Pencil:
        """K, but for the sites."""
        pieces = [piece for block in self.blocks for piece in block.pieces()]
        room = [pattern for block in self.blocks for pattern in block.room()]
        return Pencil(pieces, room if self.model.row_term else [*room, cliques(self.at_sites.rows)])

    @cached_property
    def site_products(self) -> Sparse:
        return outer_products(self.at_sites.rows, self.precision.pattern)

    @cached_property
    def spread_sites(self) -> Sparse:
        return self.site_products.T

    @cached_property
    def analysis(self) -> Analysis:
        try:
            return analyse(self.precision.pattern)
        except MemoryError as refusal:
            return Unanalysed(self.precision.pattern, str(refusal))

    @cached_property
    def quadratic_forms(self) -> "QuadraticForms":
        from ..._linalg.quadratic_forms import QuadraticForms

        return QuadraticForms(self.precision.pattern)
