"""The role of each column of X, fixed at fit and applied to every later table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._linalg.arrays import Array
from .._meshes import Chart
from .._model.description import Features, Rows
from .covariates import Covariates, Part
from .keys.ids import (
    Region,
    canonical,
    distinct_labels,
    name_of,
    numbered,
    raw_labels,
    require,
    source_of,
)
from .points.coordinates import Coordinates
from .region_groups import PlaceGrouping
from .standard_errors import StandardErrors
from .table import Table, listed
from .time.periods import Periods


@dataclass(frozen=True)
class Grouping:
    column: Region
    levels: pd.Index
    closed: bool  # the levels are those of a graph, so there can be no others
    fixed: bool = False  # nothing is known of the level of another group

    def codes(self, table: Table) -> Rows:
        """Unseen groups are numbered after the known ones."""
        rows, labels = distinct_labels(raw_labels(table, self.column))
        source = source_of(table, self.column)
        if self.closed:
            fix = (
                "The graph of a CAR effect must have every group, and a Custom one's matrix a row."
            )
            return require(self.levels, labels, source, "the graph of its effect", fix)[rows]
        codes = numbered(canonical(self.levels), labels, source)
        if self.fixed and (new := codes >= len(self.levels)).any():
            raise ValueError(
                f"Fixed({name_of(table, self.column)!r}) knows nothing of a new group or period, "
                f"and X has {listed(labels[new])}. To predict new groups fit IID "
                "in its place, and for new periods AR1."
            )
        return codes[rows]


@dataclass(frozen=True, eq=False)
class Nested:
    """A group for each combination of the groups of several columns."""

    parts: tuple[Grouping, ...]
    combinations: Rows  # a row of the parts' codes for each level
    fixed: bool = False

    column = None

    @classmethod
    def of(cls, parts: tuple[Grouping, ...], table: Table, fixed: bool) -> "Nested":
        codes = np.column_stack([part.codes(table) for part in parts])
        return cls(parts, np.unique(codes, axis=0), fixed)

    @cached_property
    def levels(self) -> pd.Index:
        names = (
            part.levels[k].astype(str)
            for part, k in zip(self.parts, self.combinations.T, strict=True)
        )
        return pd.Index(list(map("/".join, zip(*names, strict=True))), dtype=object)

    def codes(self, table: Table) -> Rows:
        """Unseen combinations are numbered after the known ones."""
        known = len(self.combinations)
        both = np.vstack([self.combinations, np.column_stack([p.codes(table) for p in self.parts])])
        codes = pd.MultiIndex.from_arrays(list(both.T)).factorize()[0][known:]
        if self.fixed and (new := codes >= known).any():
            name = "/".join(name_of(table, part.column) for part in self.parts)
            raise ValueError(
                f"Fixed({name!r}) knows nothing of a new combination, and X has some in "
                f"{table.where(new)}. To predict new groups fit IID in its place."
            )
        return np.asarray(codes, dtype=np.intp)


@dataclass(frozen=True, eq=False)
class Charted:
    """Where rows lie on the chart of a field."""

    coordinates: Coordinates
    chart: Chart

    def read(self, table: Table) -> Array:
        # The point opposite the centre of a globe's chart is nowhere on it.
        return np.nan_to_num(self.chart(self.coordinates.read(table)), nan=1e12)


@dataclass(frozen=True)
class Columns:
    parts: tuple[Part, ...]  # of the covariates
    numbers: tuple[int | Charted | StandardErrors, ...]  # the other numbers that terms read
    groupings: tuple[Grouping | Nested | Periods | PlaceGrouping, ...]
    exposure: int | None
    products: tuple[tuple[int, int], ...] = ()  # among the covariates

    @cached_property
    def covariates(self) -> Covariates:
        return Covariates(self.parts, self.products)

    def read(self, table: Table, plain: Features | None = None) -> Features:
        """``plain`` has the covariates of this table, if they have been read already."""
        groups = np.empty((table.n, len(self.groupings)), dtype=np.intp)
        for k, grouping in enumerate(self.groupings):
            groups[:, k] = grouping.codes(table)
        exposure = np.ones(table.n)
        if self.exposure is not None:
            exposure = table.numbers([self.exposure])[:, 0]
            if (bad := exposure < 0).any():
                raise ValueError(
                    f"The exposure, column {table.names[self.exposure]!r}, must be positive or "
                    f"zero, but is negative in {table.where(bad)}. Give the exposure itself, "
                    "not its log."
                )
        values, codes = (plain.covariates, plain.groups) if plain else self.covariates.read(table)
        parts = [
            k.read(table) if isinstance(k, Charted | StandardErrors) else table.numbers([k])
            for k in self.numbers
        ]
        numbers = np.hstack([np.empty((table.n, 0)), *parts])
        return Features(values, numbers, np.hstack([groups, codes]), exposure)
