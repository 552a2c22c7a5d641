"""From ``effects=`` to terms. Each kind of effect has a reader, which ``READERS`` names."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.columns import Grouping
from .._inputs.group_graph import group_graph
from .._inputs.ids import canonical
from .._inputs.table import Table, listed
from .._linalg.arrays import Array
from .._model import priors
from .._model.hyperparameters import Variance
from .._model.likelihoods import Scales
from .._model.terms import Slope, Term
from .._model.terms.groups import Groups
from .._model.terms.structures import LOWEST_CORRELATION
from .._model.terms.walk import make_walk
from ..effects import CAR, IID, RandomWalk
from .forms import CAR_STRUCTURES, check_choice

# The label of the effect that has a level for each region, and of BYM's spatial part.
PER_REGION, SPATIAL = "region", "spatial"


@dataclass
class Builder:
    """What a reader knows of the data, and where it books the columns that its term reads."""

    table: Table
    covariates: tuple[int, ...]  # their positions in the table
    values: Array  # of the covariates
    scales: Scales
    unexplained: float  # a guess at the variance that the covariates leave
    numbers: list[int] = field(default_factory=list)
    groupings: list[Grouping] = field(default_factory=list)
    _labels: set[str] = field(default_factory=set)

    def label(self, name: str, kind: str) -> str:
        """The name, or with the kind of effect if that is taken."""
        label = name if name not in self._labels else f"{name}_{kind}"
        if label in self._labels:
            raise ValueError(f"effects has the same kind of effect twice on {name!r}. Drop one.")
        self._labels.add(label)
        return label

    def number(self, column: int) -> int:
        """The place of a numeric column in ``Features.numbers``."""
        self.numbers.append(column)
        return len(self.numbers) - 1

    def grouping(self, column: int, levels: pd.Index, closed: bool) -> int:
        """The place in ``Features.groups``. Effects on one column share the first one's levels."""
        for k, known in enumerate(self.groupings):
            if known.column == column and (not closed or known.levels.equals(levels)):
                return k
        self.groupings.append(Grouping(column, levels, closed))
        return len(self.groupings) - 1

    def slope(self, by: Any, name: str) -> tuple[Slope | None, str]:
        """The covariate that an effect multiplies, and the effect's name with it."""
        if by is None:
            return None, name
        column = self.table.position(by, "by")
        own = self.table.names[column]
        if column not in self.covariates:
            raise ValueError(
                f"by={own!r} must be a linear covariate, but it is a location, exposure or "
                "effect column. Give X a copy of it under another name."
            )
        values = self.values[:, self.covariates.index(column)]
        if not np.ptp(values):
            raise ValueError(f"by={own!r} is constant, so its slope cannot vary. Drop that effect.")
        return Slope(self.covariates.index(column), float(values.mean())), f"{name}:{own}"

    def floor(self, share: float) -> float:
        """A least sd, as a share of the response's, from a share of what is unexplained."""
        return max(share * np.sqrt(self.unexplained) / self.scales.spread, 1e-9)

    def variance(
        self,
        label: str,
        by: Slope | None = None,
        precision_prior: Any = None,
        sigma_prior: Any = None,
    ) -> Variance:
        """Of an effect. That of a slope is in the slope's units."""
        unit = 1.0 if by is None else float(self.values[:, by.covariate].std())
        return priors.variance(
            f"sigma2_{label}",
            self.scales.spread / unit,
            # One variance far below the others would make the sparse precision singular.
            self.floor(1e-4),
            (0.3 if by is None else 0.03) * self.unexplained / unit**2,
            precision_prior,
            sigma_prior,
        )


def _read_walk(effect: RandomWalk, builder: Builder) -> Iterator[Term]:
    check_choice(effect.order, (1, 2), "The order of a RandomWalk")
    column = builder.table.position(effect.column, "The RandomWalk effect")
    label = builder.label(builder.table.names[column], f"rw{effect.order}")
    variance = builder.variance(label, precision_prior=effect.precision_prior)
    values = builder.table.numbers([column])[:, 0]
    yield make_walk(
        label, effect.order, builder.number(column), values, variance, builder.scales.slope_sd
    )


def _read_iid(effect: IID, builder: Builder) -> Iterator[Term]:
    table = builder.table
    name, grouping, n_levels = PER_REGION, None, table.n
    if effect.column is not None:
        column = table.position(effect.column, "The IID effect")
        levels = canonical(table.labels(column)).unique()
        with contextlib.suppress(TypeError):  # labels of mixed types have no order
            levels = levels.sort_values()
        name, grouping = table.names[column], builder.grouping(column, levels, False)
        n_levels = len(builder.groupings[grouping].levels)
    by, name = builder.slope(effect.by, name)
    label = builder.label(name, "iid")
    variance = builder.variance(label, by, effect.precision_prior)
    yield Groups(
        label=label, structure="iid", variance=variance, grouping=grouping, n_levels=n_levels, by=by
    )


def _read_car(effect: CAR, builder: Builder) -> Iterator[Term]:
    check_choice(effect.structure, CAR_STRUCTURES, "The structure of a CAR effect")
    column = builder.table.position(effect.column, "The CAR effect")
    graph = group_graph(effect.weights, builder.table, effect.column)
    grouping = builder.grouping(column, graph.ids, True)
    by, name = builder.slope(effect.by, builder.table.names[column])
    for structure in ("besag", "iid") if effect.structure == "bym" else (effect.structure,):
        label, low = builder.label(name, structure), LOWEST_CORRELATION.get(structure)
        yield Groups(
            label=label,
            structure=structure,
            correlation=None if low is None else priors.correlation(f"lambda_{label}", low, 1.0),
            variance=builder.variance(label, by, effect.precision_prior),
            grouping=grouping,
            n_levels=len(graph),
            graph=None if structure == "iid" else graph.matrix,
            by=by,
        )


READERS: dict[type, Callable[[Any, Builder], Iterator[Term]]] = {
    RandomWalk: _read_walk,
    IID: _read_iid,
    CAR: _read_car,
}


def spatial_part(builder: Builder, precision_prior: Any, sigma_prior: Any) -> Term:
    """Of a BYM model."""
    label = builder.label(SPATIAL, "")
    return Groups(
        label=label,
        structure="besag",
        variance=builder.variance(label, None, precision_prior, sigma_prior),
        grouping=None,
        n_levels=builder.table.n,
        in_field=True,
    )


def reader_of(effect: Any) -> Callable[[Any, Builder], Iterator[Term]]:
    for kind, reader in READERS.items():
        if isinstance(effect, kind):
            return reader
    names = listed((kind.__name__ for kind in READERS), 20).replace("'", "")
    raise ValueError(
        f"effects must be a list of {names} objects from sklearn_spatial_bayes.effects; "
        f"got {effect!r}."
    )


def read_effects(effects: list[Any], builder: Builder) -> list[Term]:
    # A graph's levels come first, since they include the groups that have no rows.
    ordered = sorted(effects, key=lambda effect: not isinstance(effect, CAR))
    return [term for effect in ordered for term in reader_of(effect)(effect, builder)]
