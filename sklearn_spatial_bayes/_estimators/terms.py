"""From ``model=`` and ``effects=`` to the terms of a model and their columns."""

import contextlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from .._inputs.columns import Grouping
from .._inputs.ids import canonical
from .._inputs.table import Table, as_columns, listed
from .._inputs.weights import read_weights
from .._model.description import GroupEffect
from ..effects import CAR, IID, RandomWalk


class Form(NamedTuple):
    lag: bool
    structure: str
    durbin: bool


CAR_STRUCTURES = ("leroux", "proper", "besag", "bym")
FORMS = {
    "lag": Form(True, "iid", False),
    "error": Form(False, "sar", False),
    "durbin": Form(True, "iid", True),
    "durbin_error": Form(False, "sar", True),
    "slx": Form(False, "iid", True),
    "combined": Form(True, "sar", False),
    **{name: Form(False, name, False) for name in CAR_STRUCTURES},
}
# The label of the effect that has a level for each region, and of BYM's spatial part.
PER_REGION, SPATIAL = "region", "spatial"


def check_choice(value: Any, choices: Any, argument: str) -> None:
    if not isinstance(value, str | int) or value not in choices:
        raise ValueError(f"{argument} must be one of {listed(choices, 12)}; got {value!r}.")


@dataclass
class Terms:
    """The effects, before the data have given them knots and scales."""

    walks: list[tuple[str, int, int]] = field(default_factory=list)  # label, column, order
    groupings: list[Grouping] = field(default_factory=list)
    effects: list[GroupEffect] = field(default_factory=list)
    precision_priors: dict[str, Any] = field(default_factory=dict)  # by label

    def label(self, name: str, kind: str, prior: Any) -> str:
        label = name if name not in self.precision_priors else f"{name}_{kind}"
        if label in self.precision_priors:
            raise ValueError(f"effects has the same kind of effect twice on {name!r}. Drop one.")
        self.precision_priors[label] = prior
        return label

    def grouping(self, column: int, levels: pd.Index, closed: bool) -> int:
        """Effects on one column share the first one's levels."""
        for k, known in enumerate(self.groupings):
            if known.column == column and (not closed or known.levels.equals(levels)):
                return k
        self.groupings.append(Grouping(column, levels, closed))
        return len(self.groupings) - 1


def _add_car(terms: Terms, effect: CAR, name: str, column: int) -> None:
    check_choice(effect.structure, CAR_STRUCTURES, "The structure of a CAR effect")
    graph = read_weights(effect.weights, f"The graph of the CAR effect on {name!r}")
    grouping = terms.grouping(column, graph.ids, True)
    for structure in ("besag", "iid") if effect.structure == "bym" else (effect.structure,):
        label = terms.label(name, structure, effect.precision_prior)
        matrix = None if structure == "iid" else graph.matrix
        terms.effects.append(GroupEffect(label, structure, grouping, len(graph), matrix))


def read_effects(effects: Any, table: Table, bym: bool) -> Terms:
    terms = Terms()
    if bym:
        terms.effects.append(
            GroupEffect(terms.label(SPATIAL, "", None), "besag", None, table.n, in_field=True)
        )
    given: list[Any] = as_columns(effects)
    # A graph's levels come first, since they include the groups that have no rows.
    for effect in sorted(given, key=lambda effect: not isinstance(effect, CAR)):
        if not isinstance(effect, RandomWalk | IID | CAR):
            raise ValueError(
                "effects must be a list of RandomWalk, IID and CAR objects from "
                f"sklearn_spatial_bayes.effects; got {effect!r}."
            )
        if isinstance(effect, IID) and effect.column is None:
            label = terms.label(PER_REGION, "iid", effect.precision_prior)
            terms.effects.append(GroupEffect(label, "iid", None, table.n))
            continue
        column = table.position(effect.column, f"The {type(effect).__name__} effect")
        name = table.names[column]
        if isinstance(effect, CAR):
            _add_car(terms, effect, name, column)
        elif isinstance(effect, RandomWalk):
            check_choice(effect.order, (1, 2), "The order of a RandomWalk")
            label = terms.label(name, f"rw{effect.order}", effect.precision_prior)
            terms.walks.append((label, column, effect.order))
        else:
            levels = canonical(table.labels(column)).unique()
            with contextlib.suppress(TypeError):  # labels of mixed types have no order
                levels = levels.sort_values()
            grouping = terms.grouping(column, levels, False)
            label = terms.label(name, "iid", effect.precision_prior)
            terms.effects.append(
                GroupEffect(label, "iid", grouping, len(terms.groupings[grouping].levels))
            )
    return terms
