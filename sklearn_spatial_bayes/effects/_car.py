"""A conditional autoregression over groups, perhaps with a series in each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from .._inputs.choices import check_choice
from .._inputs.graphs.group_graph import group_graph
from .._inputs.keys.ids import name_of, region_of
from .._inputs.table import Column, as_columns
from .._model import priors
from .._model.forms import CAR_STRUCTURES
from .._model.terms import Term
from .._model.terms.groups import Groups
from .._model.terms.series import Series
from .._model.terms.structures import LOWEST_CORRELATION
from .._storage.kinds import stored
from ._ar1 import persistence
from ._builder import Builder
from ._effect import Effect


@stored("car_effect")
@dataclass(frozen=True, eq=False)
class CAR(Effect):
    """A conditional autoregression over groups.

    Parameters
    ----------
    column : str or int
        The column of X that holds the groups.
    weights : graph
        Of the groups, in any form that the estimators take. It must have every group.
    structure : {"leroux", "proper", "besag", "bym", "bym2"}, default="leroux"
        As in :class:`~sklearn_spatial_bayes.SpatialCARINLA`.
    precision_prior : frozen scipy.stats distribution, optional
        On 1 / variance; for ``"bym"``, on that of each part.
    by : str, int or list of them, optional
        A covariate whose slope varies between the groups. It stays a linear covariate, and the
        effect is called ``"<column>:<by>"``. A list gives an independent effect for each.
    time : str or int, optional
        A column of periods, as in :class:`AR1`. Each group then has a value in each period:
        ``v_t`` is ``phi v_(t-1)`` plus a CAR innovation, from zero before the first. This adds the
        row ``phi_<column>``.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the groups' lines meet at its zero.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialLagXINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import CAR
    >>> boston = load_boston_tracts()
    >>> X = boston.frame[["RM"]].assign(ring=boston.frame["DIS"].astype(int) // 2)
    >>> rings = np.eye(7, k=1)  # each ring around the centre touches the next
    >>> model = SpatialLagXINLA(weights=boston.weights, effects=[CAR("ring", rings)])
    >>> model.fit(X, boston.target).effect("ring").shape
    (7, 5)
    """

    column: str | int
    weights: Any = field(repr=False)
    structure: str = "leroux"
    precision_prior: Any = None
    by: str | int | Sequence[str | int] | None = None
    time: str | int | None = None
    center: bool = True

    lists_levels = True

    @property
    def columns(self) -> list[Column]:
        return as_columns(self.column) + as_columns(self.time)

    def terms(self, builder: Builder) -> Iterator[Term]:
        check_choice(self.structure, CAR_STRUCTURES, "The structure of a CAR effect")
        table, shares = builder.table, self.structure == "bym2"
        column = region_of(table, self.column, "The CAR effect")
        graph = group_graph(self.weights, table, column)
        grouping = builder.grouping(column, graph.ids, True)
        by, name = builder.slope(self.by, name_of(table, column))
        kind: Callable[..., Term] = Groups
        if self.time is not None:
            periods = region_of(table, self.time, "The time of a CAR effect")
            time = builder.periods(periods, "CAR(time=)")
            count = len(builder.groupings[time].levels)
            kind = partial(Series, time=time, stationary=False, n_fitted=count)
        structures = ("besag", "iid") if self.structure.startswith("bym") else (self.structure,)
        low, parameters = LOWEST_CORRELATION.get(self.structure), dict[str, Any]()
        for structure in structures:
            label = builder.label(name, structure)
            if not (shares and parameters):  # the second part of BYM2 keeps those of the first
                parameters["variance"] = builder.variance(label, by, self.precision_prior)
                if low is not None:
                    parameters["correlation"] = priors.correlation(f"lambda_{label}", low, 1.0)
                if self.time is not None:
                    parameters["phi"] = persistence(label)
            yield kind(
                label=label,
                structure=structure,
                share=shares * (-1 if structure == "iid" else 1),
                grouping=grouping,
                n_levels=len(graph),
                graph=None if structure == "iid" else graph.matrix,
                by=by,
                **parameters,
            )
