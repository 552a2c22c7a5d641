"""From the columns of X to the linear covariates. One column may give several."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.levels import Levels
from .._posterior.changes import Change
from .._storage.kinds import stored
from .factors import Factor, holds_levels, refuse_other_text
from .table import Mask, Table, as_columns, listed


@stored("filled_column")
@dataclass(frozen=True)
class Filled:
    """A numeric column whose gaps read as ``fill``. A latent term models the true values."""

    column: int
    fill: float

    def read(self, table: Table) -> Array:
        return np.nan_to_num(table.numbers([self.column], gaps=True), nan=self.fill)


Part = int | Factor | Filled


def _width(part: Part) -> int:
    return len(part.levels) - 1 if isinstance(part, Factor) else 1


def _position(part: Part) -> int:
    """The position of a part's column in X; -1 for a level of the index."""
    column = part.column if isinstance(part, Factor | Filled) else part
    return -1 if isinstance(column, str) or column is None else column


def _name(part: Part, columns: Sequence[str]) -> str:
    return columns[k] if (k := _position(part)) >= 0 else str(getattr(part, "column", ""))


@dataclass(frozen=True)
class Covariates:
    """The covariates of each part, and then the ``products`` of a dummy and another covariate."""

    parts: tuple[Part, ...]
    products: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of(cls, table: Table, positions: Iterable[int]) -> "Covariates":
        def part(position: int) -> Part:
            if not holds_levels(table, position):
                return position
            refuse_other_text(table, position)
            return Factor.of(table, position)

        return cls(tuple(map(part, positions)))

    def __len__(self) -> int:
        return self.n_plain + len(self.products)

    @cached_property
    def spans(self) -> list[Rows]:
        """The covariates of each part."""
        ends = np.cumsum([0, *map(_width, self.parts)])
        return list(map(np.arange, ends[:-1], ends[1:]))

    @property
    def n_plain(self) -> int:
        return sum(map(_width, self.parts))

    @cached_property
    def sources(self) -> Rows:
        """The column of each covariate. That of a product is its second factor's."""
        plain = [_position(part) for part in self.parts for _ in range(_width(part))]
        return np.array(plain + [plain[k] for _, k in self.products], dtype=np.intp)

    @property
    def uncertain(self) -> Mask:
        return np.isin(self.sources, [p.column for p in self.parts if isinstance(p, Filled)])

    def names(self, columns: Sequence[str]) -> list[str]:
        """The name of each covariate, given the names of the columns of X."""
        plain: list[str] = []
        for part in self.parts:
            name = _name(part, columns)
            plain += part.names(name) if isinstance(part, Factor) else [name]
        return plain + [f"{plain[a]}:{plain[b]}" for a, b in self.products]

    def named(self, table: Table, given: Any, argument: str) -> Rows:
        """The covariates that an argument names. A column's name stands for all that it gives."""
        names, chosen = self.names(table.names), np.zeros(len(self), dtype=bool)
        for column in as_columns(given):
            if (name := table.name(column, argument)) in table.deselected:
                continue
            if name not in table.names and name in names:
                chosen[names.index(name)] = True
            elif (position := table.position(name, argument)) in map(_position, self.parts):
                chosen |= self.sources == position
            else:
                raise ValueError(
                    f"{argument} refers to {listed([name])}, which is not a linear covariate but a "
                    "location, exposure, trials or effect column. Give X a copy of it under "
                    "another name."
                )
        return np.flatnonzero(chosen)

    def made_from(self, columns: Sequence[str], name: str) -> Rows:
        """The covariates that come from a column, and the products that they are in."""
        pairs = zip(self.parts, self.spans, strict=True)
        plain = [k for part, span in pairs if _name(part, columns) == name for k in span]
        return np.array(plain + [j for k in plain for j in self._partners(k)[0]], dtype=np.intp)

    def with_part(self, part: Part) -> "Covariates":
        """A copy in which ``part`` replaces the part of the same column, or else comes last."""
        column, positions, parts = _position(part), [*map(_position, self.parts)], [*self.parts]
        k = positions.index(column) if column >= 0 and column in positions else len(parts)
        parts[k : k + 1] = [part]
        return replace(self, parts=tuple(parts))

    def read(self, table: Table) -> tuple[Array, Rows]:
        """The covariates' values, and a column of codes for each factor."""
        plain = [k for k, part in enumerate(self.parts) if not isinstance(part, Factor | Filled)]
        # By column, since the statistics of a long, narrow table are far quicker so.
        numbers = table.numbers([_position(self.parts[k]) for k in plain], "F")
        codes = np.empty((table.n, 0), dtype=np.intp)
        if len(plain) == len(self.parts):
            return numbers, codes
        values = np.empty((table.n, len(self)), order="F")
        values[:, [self.spans[k][0] for k in plain]] = numbers
        for part, span in zip(self.parts, self.spans, strict=True):
            if isinstance(part, Factor):
                codes = np.column_stack([codes, part.codes(table)])
                values[:, span] = part.dummies(codes[:, -1])
            elif isinstance(part, Filled):
                values[:, span] = part.read(table)
        for k, (a, b) in enumerate(self.products, self.n_plain):
            values[:, k] = values[:, a] * values[:, b]
        return values, codes

    def _partners(self, k: int) -> tuple[list[int], list[int]]:
        """The products that have a covariate, and what it is multiplied by in each."""
        pairs = enumerate(self.products, self.n_plain)
        found = [(j, a + b - k) for j, (a, b) in pairs if k in (a, b)]
        return [j for j, _ in found], [other for _, other in found]

    def levels(self, first_code: int) -> tuple[Levels, ...]:
        """The levels of each factor. In ``Features.groups`` their codes start at ``first_code``."""
        pairs = zip(self.parts, self.spans, strict=True)
        factors = [(part, span) for part, span in pairs if isinstance(part, Factor)]
        found = []
        for k, (part, span) in enumerate(factors, first_code):
            partners = [self._partners(j) for j in span]
            columns = [[j, *products] for j, (products, _) in zip(span, partners, strict=True)]
            if len(span):
                times = np.array(partners[0][1], dtype=np.intp)
                found.append(Levels(k, np.array(columns, dtype=np.intp), times, part.shares))
        return tuple(found)

    def changes(self, values: Array) -> list[Change]:
        """What each plain covariate's impact is of: a unit more, or a move from the first level."""
        found = []
        for part, span in zip(self.parts, self.spans, strict=True):
            moved = np.array([j for k in span for j in (k, *self._partners(k)[0])], dtype=np.intp)
            start = -values[:, moved] if isinstance(part, Factor) else None
            for k in span:
                products, others = self._partners(k)
                step = np.zeros((len(values) if products else 1, len(moved)))
                first = int(np.argmax(moved == k))
                step[:, first] = 1.0
                step[:, first + 1 : first + 1 + len(products)] = values[: len(step), others]
                found.append(Change(moved, step, start))
        return found
