"""From ``effects=`` to terms. Each kind of effect has a reader, which ``READERS`` names."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from .._inputs.group_graph import group_graph
from .._inputs.ids import canonical
from .._inputs.table import listed
from .._model import priors
from .._model.terms import Term
from .._model.terms.groups import Groups
from .._model.terms.structures import LOWEST_CORRELATION
from .._model.terms.walk import make_walk
from ..effects import CAR, IID, Field, RandomWalk
from .builder import Builder
from .fields import read_field
from .forms import CAR_STRUCTURES, check_choice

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
    Field: read_field,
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
