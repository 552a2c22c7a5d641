"""A level and slopes for each group, with a full covariance.

Each of them is a term of its own, whose prior is its regression on the earlier ones. So a slope
reaches ``local_coef`` and the impacts as any other does. The covariance is L L', where L follows
from the sds and the partial correlations (Lewandowski, Kurowicka and Joe 2009).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from .._inputs.table import as_columns
from .._linalg.patterns import identity
from .._model import priors
from .._model.description import Query
from .._model.hyperparameters import (
    Correlation,
    Derived,
    Hyperparameter,
    Reported,
    Values,
    Variance,
)
from .._model.latent import Model
from .._model.terms import Combination, Slope, Term, Unseen
from .._model.terms.groups import Groups
from .._storage.kinds import stored
from ._builder import Builder
from ._effect import Effect


@stored("covariance")
@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of a group's level, taken at the covariates' centres, and its slopes."""

    labels: tuple[str, ...]
    slopes: tuple[Slope, ...]
    variances: tuple[Variance, ...]
    partials: tuple[tuple[Correlation, ...], ...]  # of each with the earlier ones

    def root(self, values: Values) -> list[list[Any]]:
        """The rows of L."""
        rows = []
        for variance, partials in zip(self.variances, self.partials, strict=True):
            row, left = [], np.sqrt(values[variance.name])
            for correlation in (values[parameter.name] for parameter in partials):
                row.append(left * correlation)
                left = left * np.sqrt(1 - correlation**2)
            rows.append([*row, left, *[0 * left] * (len(self.labels) - len(row) - 1)])
        return rows

    def _at_zero(self, first: int, second: int, values: Values) -> Any:
        """A variance or a correlation, with the level at the covariates' zero."""
        rows = np.array(self.root(values))
        rows[0] -= np.tensordot([slope.centre for slope in self.slopes], rows[1:], 1)
        a, b = rows[first], rows[second]
        cross = (a * b).sum(axis=0)
        return (
            cross if first == second else cross / np.sqrt((a**2).sum(axis=0) * (b**2).sum(axis=0))
        )

    @property
    def reported(self) -> tuple[Reported, ...]:
        def row(name: str, first: int, second: int) -> Derived:
            return Derived(name, partial(self._at_zero, first, second), is_headline=False)

        level = self.labels[0]
        ends = [label[len(level) :] for label in self.labels]  # "", then ":<by>" for each slope
        pairs = combinations(range(len(ends)), 2)
        correlations = (row(f"corr_{level}{ends[a]}{ends[b]}", a, b) for a, b in pairs)
        return row(f"sigma2_{level}", 0, 0), *self.variances[1:], *correlations


@stored("correlated_groups")
@dataclass(frozen=True, kw_only=True, eq=False)
class CorrelatedGroups(Groups):
    covariance: Covariance
    place: int  # in the covariance

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        whole, stop = self.covariance, self.place + 1
        return *whole.variances[:stop], *(p for row in whole.partials[:stop] for p in row)

    @property
    def reported(self) -> tuple[Reported, ...]:
        return () if self.place else self.covariance.reported

    def maps(self, model: Model) -> list[Combination]:
        labels = None, *self.covariance.labels[: self.place]
        return [Combination({label: identity(self.size)}) for label in labels]

    @property
    def shown_with(self) -> dict[str, float]:
        pairs = zip(self.covariance.labels[1:], self.covariance.slopes, strict=True)
        return {} if self.place else {label: -slope.centre for label, slope in pairs}

    def _sigma2(self, values: Values) -> Any:
        return self.covariance.root(values)[self.place][self.place] ** 2

    def map_factors(self, values: Values) -> list[Any]:
        root, k = np.array(self.covariance.root(values)), self.place
        return [1.0, *-np.linalg.solve(root[:k, :k].T, root[k, :k])] if k else [1.0]

    def log_determinant_slopes(self, values: Values) -> list[float]:
        return [-self.rank * self._growth(values, parameter.name) for parameter in self.parameters]

    def _of_unseen(self, query: Query, sd: Any) -> Unseen | None:
        levels = self._levels(query)
        assert levels is not None
        unseen = levels >= self.size
        return Unseen(unseen * sd, np.maximum(levels - self.size, 0)) if unseen.any() else None

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        return self._of_unseen(query, np.sqrt(values[self.covariance.variances[self.place].name]))

    def unseen_in_rows(self, values: Values, query: Query) -> Unseen | None:
        """What its own innovation adds, through itself and the later terms."""
        columns = query.features.covariates
        factors = [1.0, *(columns[:, by.covariate] - by.centre for by in self.covariance.slopes)]
        pairs = zip(self.covariance.root(values), factors, strict=True)
        return self._of_unseen(query, sum(row[self.place] * factor for row, factor in pairs))


@stored("correlated_effect")
@dataclass(frozen=True)
class Correlated(Effect):
    """A level and slopes for each group, which may be correlated: lme4's ``(1 + x | g)``.

    Its rows are ``sigma2_<column>``, ``sigma2_<column>:<by>`` and ``corr_<column>:<by>``; between
    two slopes, ``corr_<column>:<a>:<b>``. They and ``effect`` give the level at the covariates'
    zero.

    Parameters
    ----------
    column : str, int or list of them
        The column of X that holds the groups. A list makes a group of each combination.
    by : str, int or list of them
        The covariates whose slopes vary. They stay linear covariates.
    center : bool, default=True
        Whether the priors are of the level at the covariates' means, so that moving their zero
        changes no prediction. With ``False`` they are of the level at their zero.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.effects import Correlated
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame({"g": np.arange(200) // 10, "x": rng.normal(size=200)})
    >>> y = rng.normal(size=20)[X.g] * (1 + X.x) + rng.normal(size=200)
    >>> list(SpatialEffectsINLA(effects=[Correlated("g", "x")]).fit(X, y).summary().index)
    ['intercept', 'x', 'sigma2', 'sigma2_g', 'sigma2_g:x', 'corr_g:x']
    """

    column: str | int | Sequence[str | int]
    by: str | int | Sequence[str | int]
    center: bool = True

    joins_slopes = True

    def terms(self, builder: Builder) -> Iterator[Term]:
        if self.by is None:
            raise ValueError(
                "Correlated needs by=, the covariates whose slopes vary. Else use IID."
            )
        name, grouping = builder.groups(self.column, "The Correlated effect")
        level = builder.label(name, "correlated")
        found = [builder.slope(by, level) for by in as_columns(self.by)]
        slopes = tuple(Slope(by.covariate, by.centre * bool(self.center)) for by, _ in found if by)
        labels = level, *(builder.label(sloped, "correlated") for _, sloped in found)
        names = f"{level} at the centre", *labels[1:]

        def partial_correlation(label: str, earlier: int) -> Correlation:
            """These priors make all correlation matrices equally likely."""
            shape = 1 + (len(slopes) - 1 - earlier) / 2
            prior = stats.beta(shape, shape, -1, 2) if shape > 1 else None
            row = f"partial correlation {earlier} of {label}"
            return replace(priors.correlation(row, -1.0, 1.0, prior), start=0.0)

        variances = tuple(map(builder.variance, names, (None, *slopes)))
        partials = [
            tuple(partial_correlation(label, j) for j in range(k)) for k, label in enumerate(labels)
        ]
        covariance = Covariance(labels, slopes, variances, tuple(partials))
        for place, (label, by) in enumerate(zip(labels, (None, *slopes), strict=True)):
            yield CorrelatedGroups(
                label=label,
                structure="iid",
                grouping=grouping,
                n_levels=len(builder.groupings[grouping].levels),
                by=by,
                covariance=covariance,
                place=place,
            )
