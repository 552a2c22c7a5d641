"""A new effect, in one file: an autoregression round a cycle, such as the months of a year.

v_t = phi v_(t-1) + e_t,    e_t ~ N(0, sigma2),    and the last t comes before the first.
"""

from dataclasses import dataclass

import pandas as pd
from scipy import sparse

from sklearn_spatial_bayes._linalg.patterns import Sparse, selector
from sklearn_spatial_bayes._model import priors
from sklearn_spatial_bayes._model.hyperparameters import Correlation, Variance
from sklearn_spatial_bayes._model.terms import SparseTerm
from sklearn_spatial_bayes._storage.kinds import stored
from sklearn_spatial_bayes.effects._effect import Effect


@stored("toy_cycle")
@dataclass(frozen=True, kw_only=True, eq=False)
class CycleTerm(SparseTerm):
    grouping: int  # the column of Features.groups
    length: int
    phi: Correlation
    variance: Variance

    @property
    def parameters(self):
        return self.phi, self.variance

    @property
    def size(self):
        return self.length

    @property
    def pieces(self):
        step = sparse.eye(self.size, k=1) + sparse.eye(self.size, k=1 - self.size)
        return [Sparse(sparse.eye(self.size)), Sparse(step + step.T)]

    def factors(self, values):
        phi, sigma2 = values[self.phi.name], values[self.variance.name]
        return [(1 + phi**2) / sigma2, -phi / sigma2]

    def loading(self, query):
        return selector(query.features.groups[:, self.grouping], self.size)


@stored("toy_cycle_effect")
@dataclass(frozen=True)
class Cycle(Effect):
    """What the user passes in ``effects=``. The column counts from 0 to ``length - 1``."""

    column: str | int
    length: int

    lists_levels = True

    def terms(self, builder):
        column, name = self._named_column(builder)
        label = builder.label(name, "cycle")
        yield CycleTerm(
            label=label,
            grouping=builder.grouping(column, pd.RangeIndex(self.length), closed=True),
            length=self.length,
            phi=priors.correlation(f"phi_{label}", -1.0, 1.0),
            variance=builder.variance(label),
        )
