"""A new term, in one file: a stationary AR(1) over a column of the integers 0, 1, ...

v_t = phi v_(t-1) + e_t,    e_t ~ N(0, sigma2)
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from sklearn_spatial_bayes._linalg.patterns import Sparse, selector
from sklearn_spatial_bayes._model import priors
from sklearn_spatial_bayes._model.hyperparameters import Correlation, Variance
from sklearn_spatial_bayes._model.terms import SparseTerm


@dataclass(frozen=True, kw_only=True, eq=False)
class Series(SparseTerm):
    column: int  # of Features.numbers
    n_periods: int
    phi: Correlation
    variance: Variance

    @property
    def parameters(self):
        return self.phi, self.variance

    @property
    def size(self):
        return self.n_periods

    @property
    def pieces(self):
        steps, inner = sparse.eye(self.size, k=1), np.pad(np.ones(self.size - 2), 1)
        return [Sparse(p) for p in (sparse.eye(self.size), steps + steps.T, sparse.diags(inner))]

    def factors(self, values):
        phi, sigma2 = values[self.phi.name], values[self.variance.name]
        return [1 / sigma2, -phi / sigma2, phi**2 / sigma2]

    def loading(self, query):
        return selector(query.features.numbers[:, self.column].astype(np.intp), self.size)


@dataclass(frozen=True)
class Serial:
    """What the user passes in ``effects=``."""

    column: str | int


def read_serial(effect, builder):
    column = builder.table.position(effect.column, "The Serial effect")
    label = builder.label(builder.table.names[column], "serial")
    yield Series(
        label=label,
        column=builder.number(column),
        n_periods=int(builder.table.numbers([column]).max()) + 1,
        phi=priors.correlation(f"phi_{label}", -1.0, 1.0),
        variance=builder.variance(label),
    )


READERS = {Serial: read_serial}
SCHEMA = {
    "serial_effect": (Serial, "column"),
    "series": (Series, "label by column n_periods phi variance"),
}
