"""The evidence when every response is observed exactly, and nothing is latent but z.

The residual u is a sum of fixed columns and its precision a sum of fixed pieces, so after
one pass over the data only the log-determinants depend on n.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from .conditional import Conditional
from .engine import Engine
from .form import Evidence, least_squares
from .prior import LOG_2PI
from .sites import Solution
from .system import paired_factors, pairs_of


def factor_table(factors: list[Any], count: int) -> Array:
    return np.column_stack([np.broadcast_to(factor, count) for factor in factors])


class ClosedForm(Engine):
    is_free = True

    def _columns(self) -> tuple[Array, Array]:
        """The distinct columns C that the residual is made of, and its maps as C @ picks[a]."""
        model, term, width = self.model, self.model.row_term, self.model.n_coefficients + 1
        assert term is not None
        y, first = model.working[:, None], len(model.specification.basis.precision)
        # x is y less the dense terms, so it has these last columns of [z, 1].
        x = y
        if model.dense_terms:
            x = np.hstack([-model.outer_for(model.data.features)[:, first:-1], y])
        parts = [f.matrix @ (x if f.on == "field" else y) for f in term.filters]
        ends = np.cumsum([width, *(part.shape[1] for part in parts)])
        columns, picks = np.empty((model.n, ends[-1])), np.zeros((len(ends), ends[-1], width))
        np.negative(model.inner, out=columns[:, :width])
        columns[:, first:width] += x
        picks[0, :width] = np.eye(width)
        for pick, end, part, f in zip(picks[1:], ends[1:], parts, term.filters, strict=True):
            count = part.shape[1]
            part[:, -1] += 0.0 if f.known is None else f.known
            columns[:, end - count : end], pick[end - count : end, -count:] = part, np.eye(count)
        return columns, picks

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """The cross-products of each pair of maps under each piece, and their centres."""
        assert self.model.row_term is not None
        columns, picks = self._columns()
        size, sides = picks.shape[2] - 1, picks[:, :, -1].argmax(axis=1)
        gram = columns.T @ columns
        centres = -least_squares(gram[:size, :size], gram[:size, sides]).T
        shifts = picks[0, :, :-1] @ centres.T
        # Dense terms are filtered too, so with them only a fixed centre is exact.
        if self.model.dense_terms:
            centres[1:], shifts = 0.0, (picks[:, :, :-1] @ centres[0]).T
        for side, shift in zip(sides, (columns @ shifts).T, strict=True):
            columns[:, side] += shift
        self._reduce(columns, picks)
        grams = []
        for whole in self.model.row_term.cross_products(columns):
            for a, b in pairs_of(len(picks)):
                block = picks[a].T @ whole @ picks[b]
                grams.append(block if a == b else block + block.T)
        return np.array(grams), centres

    def _reduce(self, columns: Array, picks: Array) -> None:
        """A subclass may change the centred columns in place."""

    def at_costly(self, points: Array) -> Evidence:
        term, values, count = self.model.row_term, self.model.values(points), len(points)
        assert term is not None
        self.count(count)
        grams, centres = self._products
        gram = np.tensordot(factor_table(paired_factors(term, values), count), grams, 1)
        centre = factor_table(term.map_factors(values), count) @ centres
        constant = 0.5 * (
            term.log_determinants(values, "interpolated", self.n_threads) - term.rank * LOG_2PI
        )
        return Evidence(gram, centre, constant + np.full(count, self.model.log_jacobian))

    def solve(self, points: Array, slack: float | None = None) -> list[Solution | None]:
        return [
            Solution(self.at_costly(point[None, : self.n_costly]), self.conditional(point))
            for point in points
        ]

    def conditional(self, point: Array) -> Conditional:
        return Conditional(self.prior(self.system, point))
