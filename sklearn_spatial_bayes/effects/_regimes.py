"""Regimes: an intercept and slopes of its own for each level of a column."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._inputs.covariates import Covariates
from .._inputs.factors import Factor
from .._inputs.table import Table, listed
from .._model.terms import Term
from .._storage.kinds import stored
from ._builder import Builder
from ._effect import Effect


@stored("regimes_effect")
@dataclass(frozen=True)
class Regimes(Effect):
    """Each level after the first gets its own departure in the intercept and in the slopes.

    The departures are covariates, so they spill over. Their rows are ``<column>[<level>]`` and
    ``<column>[<level>]:<covariate>``. A covariate's impacts and ``local_coef`` include them, and
    ``diagnostics.joint_test(model, column)`` is Chow's test of whether any is needed.

    Parameters
    ----------
    column : str or int
        The column of X, or the level of its index, that holds the regimes.
    by : str, int or list of them, optional
        The covariates whose slopes differ between the regimes. By default, all.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Regimes
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[Regimes("CHAS")])
    >>> list(model.fit(boston.frame[["RM", "CHAS"]], boston.target).summary().index)
    ['intercept', 'RM', 'CHAS[1]', 'CHAS[1]:RM', 'rho', 'sigma2']
    """

    column: str | int
    by: str | int | Sequence[str | int] | None = None

    joins_slopes = True

    def recode(self, covariates: Covariates, table: Table) -> Covariates:
        column = self._column(table)
        if any(getattr(part, "column", None) == column for part in covariates.parts):
            raise ValueError(f"effects has Regimes twice on {self.column!r}. Drop one.")
        return covariates.with_part(Factor.of(table, column))

    def products(self, covariates: Covariates, table: Table) -> list[tuple[int, int]]:
        columns = [getattr(part, "column", None) for part in covariates.parts]
        dummies = covariates.spans[columns.index(self._column(table))]
        others = np.arange(covariates.n_plain)
        if self.by is not None:
            others = covariates.named(table, self.by, "by")
        others = others[~np.isin(others, dummies)]
        if uncertain := [k for k in others if covariates.uncertain[k]]:
            names = covariates.names(table.names)
            raise ValueError(
                f"An Uncertain covariate has one slope, so {listed(names[k] for k in uncertain)} "
                "cannot differ between regimes. Name the exact covariates in the by= of Regimes."
            )
        return [(int(dummy), int(k)) for dummy in dummies for k in others]

    def terms(self, builder: Builder) -> Iterator[Term]:
        """It has only covariates."""
        return iter(())
