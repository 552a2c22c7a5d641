"""From ``effects=`` to terms. Each kind of effect has a reader, which ``READERS`` names."""

from collections.abc import Callable, Iterator
from typing import Any

from .._inputs.group_graph import group_graph
from .._inputs.ids import canonical, distinct_in_order, name_of, raw_labels, region_of
from .._inputs.table import listed
from .._model import priors
from .._model.hyperparameters import Correlation, Variance
from .._model.terms import Term
from .._model.terms.groups import Groups
from .._model.terms.series import Series
from .._model.terms.structures import LOWEST_CORRELATION
from .._model.terms.walk import make_walk
from ..effects import AR1, CAR, IID, Field, Fixed, RandomWalk
from .builder import Builder
from .fields import read_field
from .forms import CAR_STRUCTURES, check_choice
from .in_time import persistence, read_ar1, read_fixed

# The label of the effect that has a level for each region, and of BYM's spatial part.
PER_REGION, SPATIAL = "region", "spatial"


def _read_walk(effect: RandomWalk, builder: Builder) -> Iterator[Term]:
    check_choice(effect.order, (1, 2), "The order of a RandomWalk")
    column = builder.table.position(effect.column, "The RandomWalk effect")
    label = builder.label(builder.table.names[column], f"rw{effect.order}")
    variance = builder.variance(label, precision_prior=effect.precision_prior)
    values = builder.table.numbers([column])[:, 0]
    yield make_walk(
        label, effect.order, builder.number(column)[0], values, variance, builder.scales.slope_sd
    )


def _read_iid(effect: IID, builder: Builder) -> Iterator[Term]:
    table = builder.table
    name, grouping, n_levels = PER_REGION, None, table.n
    if effect.column is not None:
        column = region_of(table, effect.column, "The IID effect")
        levels = distinct_in_order(canonical(raw_labels(table, column)))
        name, grouping = name_of(table, column), builder.grouping(column, levels, False)
        n_levels = len(builder.groupings[grouping].levels)
    if effect.spillover and (effect.column is None or effect.by is not None):
        raise ValueError(
            "IID(spillover=True) adds one value for each group to e, so it needs a column of "
            "groups, and takes no by=."
        )
    by, name = builder.slope(effect.by, name)
    label = builder.label(name, "iid")
    variance = builder.variance(label, by, effect.precision_prior)
    yield Groups(
        label=label,
        structure="iid",
        variance=variance,
        grouping=grouping,
        n_levels=n_levels,
        by=by,
        spills=bool(effect.spillover),
    )


def _read_car(effect: CAR, builder: Builder) -> Iterator[Term]:
    check_choice(effect.structure, CAR_STRUCTURES, "The structure of a CAR effect")
    table, shares = builder.table, effect.structure == "bym2"
    column = region_of(table, effect.column, "The CAR effect")
    graph = group_graph(effect.weights, table, column)
    grouping = builder.grouping(column, graph.ids, True)
    by, name = builder.slope(effect.by, name_of(table, column))
    kind: Callable[..., Term] = Groups
    own: dict[str, Any] = {}
    if effect.time is not None:
        time = builder.periods(
            region_of(table, effect.time, "The time of a CAR effect"), "CAR(time=)"
        )
        kind, own = Series, {"time": time, "stationary": False}
    for structure in (
        ("besag", "iid") if effect.structure.startswith("bym") else (effect.structure,)
    ):
        label = builder.label(name, structure)
        # The two parts of BYM2 have the same parameters.
        if not (shares and structure == "iid"):
            low = LOWEST_CORRELATION.get(effect.structure)
            own["correlation"] = (
                None if low is None else priors.correlation(f"lambda_{label}", low, 1.0)
            )
            own["variance"] = builder.variance(label, by, effect.precision_prior)
            own |= {"phi": persistence(label)} if kind is Series else {}
        yield kind(
            label=label,
            structure=structure,
            share=shares * (-1 if structure == "iid" else 1),
            grouping=grouping,
            n_levels=len(graph),
            graph=None if structure == "iid" else graph.matrix,
            by=by,
            **own,
        )


READERS: dict[type, Callable[[Any, Builder], Iterator[Term]]] = {
    RandomWalk: _read_walk,
    IID: _read_iid,
    CAR: _read_car,
    Field: read_field,
    Fixed: read_fixed,
    AR1: read_ar1,
}


def spatial_part(builder: Builder, variance: Variance | None, share: Correlation | None) -> Term:
    """Of a BYM model; of BYM2, with a ``share``."""
    return Groups(
        label=SPATIAL,
        structure="besag",
        variance=variance,
        correlation=share,
        share=int(share is not None),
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
