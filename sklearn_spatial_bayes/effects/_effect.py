"""An effect: what a user asks for in ``effects=``, and which builds its own terms."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from .._inputs.covariates import Covariates
from .._inputs.keys.ids import Region, name_of, region_of
from .._inputs.table import Column, Table, as_columns
from .._model.terms import SparseTerm, Term
from .._usage import usage_of, watched
from ._builder import Builder

MODULE = "sklearn_spatial_bayes.effects"


class Effect(ABC):
    """A frozen dataclass. If it has ``by``, its ``terms`` see one covariate at a time."""

    # Whether it knows levels that have no rows. It is then read first, and others share those.
    lists_levels: ClassVar[bool] = False
    # Whether its ``terms`` see all of ``by`` at once.
    joins_slopes: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{MODULE}."):
            cls.__module__ = MODULE

    @abstractmethod
    def terms(self, builder: Builder) -> Iterator[Term]:
        """Check the arguments, book the columns with the builder, and make the terms."""

    @property
    def columns(self) -> list[Column]:
        """The columns that it takes out of the linear covariates."""
        return as_columns(getattr(self, "column", None))

    @property
    def needed(self) -> list[Column]:
        """The covariates that it needs as the user gave them, unchanged by a pipeline's steps."""
        return []

    def recode(self, covariates: Covariates, table: Table) -> Covariates:
        """The covariates, with any column that it reads specially: as a factor, or with gaps."""
        return covariates

    def products(self, covariates: Covariates, table: Table) -> list[tuple[int, int]]:
        """The pairs of covariates whose products it adds to them."""
        return []

    def beside(self, terms: list[Term], builder: Builder) -> list[Term]:
        """Given all the model's other terms, add those that depend on them."""
        return terms

    def look_up(self, table: Table) -> None:
        """Refuse a table that lacks its columns, under the effect's name."""
        for column in self.columns + self.needed:
            region_of(table, column, f"The {type(self).__name__} effect")

    def _column(self, table: Table) -> Region:
        """The effect's column or index level."""
        argument = f"The {type(self).__name__} effect"
        if (given := getattr(self, "column", None)) is None:
            raise ValueError(f"{argument} must name a column or an index level; got None.")
        return region_of(table, given, argument)

    def _named_column(self, builder: Builder) -> tuple[Region, str]:
        column = self._column(builder.table)
        return column, name_of(builder.table, column)


def effects_in(given: Any) -> list[Effect]:
    found: list[Any] = as_columns(given)
    if others := [effect for effect in found if not isinstance(effect, Effect)]:
        names = ", ".join(sys.modules[MODULE].__all__)
        raise ValueError(
            f"effects must be a list of {names} objects from {MODULE}; got {others[0]!r}."
        )
    return found


def _with_single_slopes(effect: Any, builder: Builder) -> list[Any]:
    """An effect for each covariate in its ``by``, which may name a text column's levels."""
    if getattr(effect, "by", None) is None:
        return [effect]
    given = [builder.table.name(column, "by") for column in as_columns(effect.by)]
    if not given or len(set(given)) < len(given):
        raise ValueError(f"by must name one or more different covariates; got {effect.by!r}.")
    names = [builder.names[k] for name in given for k in builder.chosen(name, "by", 1)]
    return [replace(effect, by=by) for by in ([names] if effect.joins_slopes else names)]


def _watched(effect: Any, estimator: Any) -> Any:
    return watched(effect, usage_of(estimator), type(effect).__name__ + "({}=)")


def with_effects(
    plain: Covariates, effects: list[Effect], estimator: Any, table: Table
) -> Covariates:
    """The covariates as the effects read them, and with those that they add."""
    for effect in (effects := [_watched(given, estimator) for given in effects]):
        plain = effect.recode(plain, table)
    # Two sets of regimes would each ask for the products of their dummies.
    pairs = {frozenset(pair): pair for e in effects for pair in e.products(plain, table)}
    return replace(plain, products=tuple(pairs.values()))


def _read(effect: Any, builder: Builder) -> Iterator[Term]:
    effect = _watched(effect, builder.estimator)
    for term in effect.terms(builder):
        if isinstance(term, SparseTerm) and term.by is not None:
            center = getattr(effect, "center", True)
            if not isinstance(center, bool | np.bool_):
                raise ValueError(f"center must be True or False; got {center!r}.")
            if not center:
                term = replace(term, by=replace(term.by, centre=0.0))
        yield term


def read_effects(effects: list[Effect], builder: Builder) -> list[Term]:
    ordered = sorted(effects, key=lambda effect: not effect.lists_levels)
    single = [part for effect in ordered for part in _with_single_slopes(effect, builder)]
    return [term for effect in single for term in _read(effect, builder)]


def completed(terms: list[Term], effects: list[Effect], builder: Builder) -> list[Term]:
    for effect in effects:
        terms = _watched(effect, builder.estimator).beside(terms, builder)
    return terms
