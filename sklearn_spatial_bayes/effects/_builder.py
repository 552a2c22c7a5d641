"""What effects share: the data's scales, and the columns that terms read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inputs.columns import Charted, Grouping, Nested
from .._inputs.covariates import Covariates
from .._inputs.keys.ids import Region, canonical, distinct_in_order, name_of, raw_labels, region_of
from .._inputs.location import Location
from .._inputs.points.coordinates import Coordinates
from .._inputs.region_groups import PlaceGrouping
from .._inputs.standard_errors import StandardErrors
from .._inputs.table import Table, as_columns, listed
from .._inputs.time.periods import Periods, read_periods
from .._linalg.arrays import Array
from .._model import priors
from .._model.description import Rows
from .._model.forms import Form
from .._model.hyperparameters import Variance
from .._model.likelihoods import Likelihood, Scales
from .._model.terms import Slope
from ._matern import Elements

# The least sd of a term, as a share of the unexplained sd. One variance far below the others would
# make the sparse precision singular.
LEAST_SD = 1e-4


@dataclass
class Builder:
    """What an effect knows of the data, and where it books the columns that its term reads."""

    table: Table
    covariates: Covariates
    values: Array  # of the covariates
    scales: Scales
    unexplained: float  # a guess at the variance that the covariates leave
    estimator: Any  # watched, so that reading its arguments counts as using them
    form: Form
    location: Location
    likelihood: Likelihood
    observed: NDArray[np.bool_]
    located: bool  # whether the predictor has an intercept yet, or what stands for one
    lagged: Rows  # the covariates with a Durbin term
    numbers: dict[int | Charted | StandardErrors, tuple[int, ...]] = field(default_factory=dict)
    # What fields share.
    places: dict[Coordinates, tuple[Charted, Array]] = field(default_factory=dict)
    meshes: dict[Any, Elements] = field(default_factory=dict)
    groupings: list[Grouping | Nested | Periods | PlaceGrouping] = field(default_factory=list)
    _labels: set[str] = field(default_factory=set)

    @property
    def coords(self) -> Any:
        return self.estimator.coords

    @property
    def metric(self) -> str:
        return self.estimator.metric

    @property
    def lacks_noise(self) -> bool:
        """Whether an effect must supply the noise of each row."""
        return self.likelihood.noiseless and self.form.structure == "besag"

    def label(self, name: str, kind: str) -> str:
        """The name, or with the kind of effect if that is taken."""
        label = name if name not in self._labels else f"{name}_{kind}"
        if label in self._labels:
            raise ValueError(f"effects has the same kind of effect twice on {name!r}. Drop one.")
        self._labels.add(label)
        return label

    def number(self, source: int | Charted | StandardErrors) -> tuple[int, ...]:
        """Where a numeric column, or a field's places, will be in ``Features.numbers``."""
        start = sum(map(len, self.numbers.values()))
        width = len(source.chart.origin) if isinstance(source, Charted) else 1
        return self.numbers.setdefault(source, tuple(range(start, start + width)))

    def book(self, grouping: Grouping | Nested | Periods | PlaceGrouping) -> int:
        """Give a grouping the next column of ``Features.groups``."""
        self.groupings.append(grouping)
        return len(self.groupings) - 1

    def grouping(self, column: Region, levels: pd.Index, closed: bool) -> int:
        """Book a column's groups. Effects on one column share the first one's levels."""
        for k, known in enumerate(self.groupings):
            shares = isinstance(known, Grouping) and known.column == column and not known.fixed
            if shares and (not closed or known.levels.equals(levels)):
                return k
        return self.book(Grouping(column, levels, closed))

    def levels_of(self, column: Region) -> pd.Index:
        return distinct_in_order(canonical(raw_labels(self.table, column)))

    def groups(self, given: Any, argument: str, fixed: bool = False) -> tuple[str, int]:
        """The name and the place of the groups of a column, or of several columns' combinations."""
        columns = [region_of(self.table, column, argument) for column in as_columns(given)]
        if not columns or len(set(columns)) < len(columns):
            raise ValueError(f"{argument} must name one or more different columns; got {given!r}.")
        name = "/".join(name_of(self.table, column) for column in columns)
        if len(columns) > 1:
            parts = tuple(Grouping(column, self.levels_of(column), False) for column in columns)
            return name, self.book(Nested.of(parts, self.table, fixed))
        if not fixed:
            return name, self.grouping(columns[0], self.levels_of(columns[0]), False)
        labels = raw_labels(self.table, columns[0])
        # Dates and ordered categories keep their type, and so their order.
        if labels.dtype.kind not in "mM" and not isinstance(labels, pd.PeriodIndex):
            labels = labels if getattr(labels, "ordered", False) else canonical(labels)
        return name, self.book(Grouping(columns[0], distinct_in_order(labels), False, True))

    def periods(self, column: Region, ordered_for: str | None) -> int:
        """Book a column of periods. If they need an order, the missing ones become levels too."""
        return self.book(read_periods(self.table, column, ordered_for, bridge=True))

    @property
    def names(self) -> list[str]:
        """Of the covariates."""
        return self.covariates.names(self.table.names)

    def slope(self, by: Any, name: str) -> tuple[Slope | None, str]:
        """The covariate that an effect multiplies, by its name; and the effect's name with it."""
        if by is None:
            return None, name
        values = self.values[:, k := self.names.index(by)]
        if not np.ptp(values):
            raise ValueError(f"by={by!r} is constant, so its slope cannot vary. Drop that effect.")
        return Slope(k, float(values.mean())), f"{name}:{by}"

    def chosen(self, option: Any, argument: str, least: int) -> list[int]:
        """The covariates that an option names; if True, those with ``least`` distinct values."""
        plain, uncertain = self.covariates.n_plain, self.covariates.uncertain

        def suits(k: int) -> bool:
            return least < 2 or len(np.unique(self.values[:, k])) >= least

        if isinstance(option, bool | np.bool_):
            return [k for k in range(plain) if option and suits(k) and not uncertain[k]]
        named = [int(k) for k in self.covariates.named(self.table, option, argument) if k < plain]
        if others := [self.names[k] for k in named if uncertain[k]]:
            raise ValueError(
                f"{argument} refers to {listed(others)}, which is Uncertain. Such a covariate has "
                f"one straight slope, since its values are not known. Leave it out of {argument}."
            )
        if few := [self.names[k] for k in named if not suits(k)]:
            raise ValueError(
                f"{argument} refers to {listed(few)}, which has fewer than {least} distinct "
                f"values. Leave it out of {argument}."
            )
        return named

    def floor(self, share: float) -> float:
        """A share of the unexplained sd, in units of the predictor's whole spread."""
        return max(share * np.sqrt(self.unexplained) / self.scales.spread, 1e-9)

    def variance(
        self,
        label: str,
        by: Slope | None = None,
        precision_prior: Any = None,
        sigma_prior: Any = None,
    ) -> Variance:
        """The variance of an effect. With ``by``, it is in the units of that slope."""
        unit = 1.0 if by is None else float(self.values[:, by.covariate].std())
        return priors.variance(
            f"sigma2_{label}",
            self.scales.spread / unit,
            self.floor(LEAST_SD),
            (0.3 if by is None else 0.03) * self.unexplained / unit**2,
            precision_prior,
            sigma_prior,
        )
