"""A value for each group, or for each region: independent, or a conditional autoregression."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._linalg.patterns import Sparse, selector
from ..description import Query, Rows
from ..hyperparameters import Values
from .base import Unseen
from .structured import Structured
from .structures import CONDITIONAL, Independent, Structure


@dataclass(frozen=True, kw_only=True, eq=False)
class Groups(Structured):
    grouping: int | None  # the column of Features.groups; None: each row of the map is a group
    n_levels: int
    graph: Sparse | None = None  # of the levels; None: the regions' own

    def _levels(self, query: Query) -> Rows | None:
        return query.rows if self.grouping is None else query.features.groups[:, self.grouping]

    @cached_property
    def _matrix(self) -> Structure:
        data, size = self.data, len(self.data)
        if self.grouping is not None:
            size = max(self.n_levels, data.features.groups[:, self.grouping].max() + 1)
        if self.structure == "iid":
            return Independent(np.ones(size))
        graph = data.graph_of_errors if self.graph is None else self.graph
        return CONDITIONAL[self.structure](np.ones(size), graph)

    def loading(self, query: Query) -> Sparse:
        levels = self._levels(query)
        return Sparse((len(query), self.size)) if levels is None else selector(levels, self.size)

    def loading_at(self, values: Values, query: Query) -> Sparse:
        if self._levels(query) is None:
            return super().loading_at(values, query)
        return self.loading(query)

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        if (levels := self._levels(query)) is None:
            return super().unseen(values, query)
        if not (unseen := levels >= self.size).any():
            return None
        return Unseen(unseen * np.sqrt(self._sigma2(values)), np.maximum(levels - self.size, 0))
