"""From ``effects=`` to terms. Each kind of effect has a reader, which ``READERS`` names."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._inputs.group_graph import group_graph
from .._inputs.ids import Region, canonical, distinct_in_order, name_of, raw_labels, region_of
from .._inputs.region_groups import PlaceGrouping, recurring_regions
from .._inputs.stray_checks import warn_of_stray_values
from .._inputs.table import Table, as_columns, listed
from .._model import priors
from .._model.hyperparameters import Correlation, Variance
from .._model.terms import SparseTerm, Term
from .._model.terms.groups import Groups
from .._model.terms.series import Series
from .._model.terms.structures import LOWEST_CORRELATION
from .._model.terms.walk import make_walk
from .._usage import usage_of, watched
from .._warnings import warn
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
    warn_of_stray_values(values, column, builder.table)
    yield make_walk(
        label, effect.order, builder.number(column)[0], values, variance, builder.scales.slope_sd
    )


def _by_labels(builder: Builder, column: Region) -> int:
    levels = distinct_in_order(canonical(raw_labels(builder.table, column)))
    return builder.grouping(column, levels, False)


def _by_region(effect: IID, builder: Builder) -> int | None:
    """The grouping of ``IID()``; None if each row is a group."""
    regions = recurring_regions(builder.location, builder.table)
    if regions is None:
        return None
    if builder.lacks_noise and effect.by is None:
        warn(
            "IID() has a value for each row here, not for each region, since 'besag' needs it as "
            "the noise of this response. Use 'bym', which has that noise, and IID() beside it."
        )
        return None
    if not isinstance(regions, PlaceGrouping):
        return _by_labels(builder, regions)
    builder.groupings.append(regions)  # type: ignore[arg-type]
    return len(builder.groupings) - 1


def _spills(effect: IID, builder: Builder, grouping: int | None) -> bool:
    form = builder.form
    if not form.lag and form.structure in ("iid", None):
        return False  # there is no multiplier to pass through
    if effect.spillover and (grouping is None or effect.by is not None):
        raise ValueError(
            "IID(spillover=True) adds one value for each group to e, so it needs a column of "
            "groups, and takes no by=."
        )
    if effect.spillover and form.structure in CAR_STRUCTURES:
        raise ValueError(
            "IID(spillover=True) is added to the errors e of a lag or error model, and a CAR "
            "model has none. Drop spillover=True."
        )
    return bool(effect.spillover)


def _read_iid(effect: IID, builder: Builder) -> Iterator[Term]:
    table = builder.table
    if effect.column is None:
        name, grouping = PER_REGION, _by_region(effect, builder)
    else:
        column = region_of(table, effect.column, "The IID effect")
        name, grouping = name_of(table, column), _by_labels(builder, column)
    by, name = builder.slope(effect.by, name)
    label = builder.label(name, "iid")
    variance = builder.variance(label, by, effect.precision_prior)
    yield Groups(
        label=label,
        structure="iid",
        variance=variance,
        grouping=grouping,
        n_levels=table.n if grouping is None else len(builder.groupings[grouping].levels),
        by=by,
        spills=_spills(effect, builder, grouping),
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


def _with_single_slopes(effect: Any, table: Table) -> list[Any]:
    """An effect for each covariate in its ``by``."""
    if getattr(effect, "by", None) is None:
        return [effect]
    names = [table.name(column, "by") for column in as_columns(effect.by)]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"by must name one or more different covariates; got {effect.by!r}.")
    return [replace(effect, by=name) for name in names]


def _read(effect: Any, builder: Builder) -> Iterator[Term]:
    effect = watched(effect, usage_of(builder.estimator), type(effect).__name__ + "({}=)")
    for term in reader_of(effect)(effect, builder):
        if isinstance(term, SparseTerm) and term.by is not None:
            center = getattr(effect, "center", True)
            if not isinstance(center, bool | np.bool_):
                raise ValueError(f"center must be True or False; got {center!r}.")
            if not center:
                term = replace(term, by=replace(term.by, centre=0.0))
        yield term


def read_effects(effects: list[Any], builder: Builder) -> list[Term]:
    # A graph's levels come first, since they include the groups that have no rows.
    ordered = sorted(effects, key=lambda effect: not isinstance(effect, CAR))
    single = [own for effect in ordered for own in _with_single_slopes(effect, builder.table)]
    return [term for effect in single for term in _read(effect, builder)]
