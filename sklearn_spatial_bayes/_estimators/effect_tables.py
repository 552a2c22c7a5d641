"""The posterior of each effect, with the names of the user's table."""

from typing import Any

import numpy as np
import pandas as pd

from .._inference.evidence.conditional import Conditional
from .._inference.evidence.system import Affine
from .._inputs.table import listed
from .._linalg.arrays import Array
from .._model.description import Features, Query
from .._model.terms import DenseTerm, SparseTerm, Term
from .._model.terms.anchor import Anchor
from .._model.terms.groups import Groups
from .._model.terms.series import Series
from .._model.terms.uncertain import CovariateMean, Departures
from .._posterior.effect_levels import level_table, mixed_over_nodes, table_of
from .._posterior.forecast import Forecast
from .._posterior.latent_rows import LatentRows, effects_at
from .._posterior.marginal import COLUMNS, tabulated
from .._posterior.posterior import Posterior
from ..effects._iid import PER_REGION
from ..effects._matern import MaternSeries, Surface
from .labels import Labels


def _on_levels(term: Term) -> list[Any]:
    return [getattr(term, name, None) for name in ("grouping", "time", "by", "explains")]


class EffectTables:
    def __init__(self, posterior: Posterior, labels: Labels) -> None:
        self.posterior, self.labels, self.model = posterior, labels, posterior.model

    @property
    def terms(self) -> dict[str, Term]:
        """Those that have a table, by their labels."""
        model = self.model
        dense = (t for t in model.dense_terms if not isinstance(t, CovariateMean | Anchor))
        effects = (t for t in model.effects if not t.explains or isinstance(t, Departures))
        return {term.label: term for term in (*dense, *effects)}

    def _true_values(self, term: Departures) -> pd.DataFrame:
        known = np.zeros((self.model.n, self.model.n_coefficients + 1))
        known[:, -1] = self.model.data.features.covariates[:, term.covariate]
        table = np.outer(known[:, -1], [1.0, 0.0, 1.0, 1.0, 1.0])
        target = Affine(self.posterior.engine.system.effect_at_rows(term.label).rows, known)

        def read(source: Conditional) -> list[LatentRows]:
            return [LatentRows.of(source, target.take(term.rows))]

        if term.size:
            table[term.rows] = table_of(Forecast(mixed_over_nodes(self.posterior, read)))
        return pd.DataFrame(table, self.labels.rows, COLUMNS)

    def term_of(self, column: Any) -> Term:
        name, positions = PER_REGION if column is None else column, self.labels.positions
        if isinstance(column, int | np.integer) and -len(positions) <= column < len(positions):
            name = positions[column]
        terms = self.terms
        if name not in terms:
            raise ValueError(
                f"The model has no effect on {name!r}. It has: {listed(terms, 20) or 'none'}."
            )
        return terms[name]

    def _levels(self, term: Term) -> tuple[pd.Index, list[int]]:
        """The index of a sparse effect's table, and the effects that it adds up."""
        effects = self.model.effects
        itself = [k for k, other in enumerate(effects) if other is term]
        groupings = self.labels.columns.groupings
        if isinstance(term, Series):
            levels = groupings[term.time].levels.rename(term.label)
            if term.grouping is not None:
                pair = levels.rename("period"), groupings[term.grouping].levels.rename(term.label)
                levels = pd.MultiIndex.from_product(pair).swaplevel()
        elif not isinstance(term, Groups):
            return pd.RangeIndex(term.size, name=term.label), itself
        elif term.grouping is None:
            return self.labels.rows, itself
        else:
            levels = groupings[term.grouping].levels.rename(term.label)
        alike = [
            k
            for k, other in enumerate(effects)
            if type(other) is type(term) and _on_levels(other) == _on_levels(term)
        ]
        # The first has the plain name, which stands for them all.
        return levels, alike if alike[:1] == itself else itself

    def _curve(self, term: DenseTerm) -> pd.DataFrame:
        """A curve that bends a covariate's line includes that line, centred at its mean."""
        posterior, model = self.posterior, self.model
        places, design = term.table()
        rows = np.zeros((len(places), model.n_coefficients + 1))
        rows[:, model.dense_columns[model.dense_terms.index(term)]] = design
        if (k := term.covariate) is not None:
            centred = places - model.data.features.covariates[:, k].mean()
            rows += np.outer(centred, model.slope_rows[k])
        table = tabulated(dict(enumerate(map(posterior.linear, rows))))
        return pd.DataFrame(table, pd.Index(places, name=term.label), COLUMNS)

    def _field_at(self, label: str, features: Features, slope: Array | float = 0.0) -> Array:
        """The sum of a field's scales. ``slope`` is a row of coefficients to add to it."""
        loading = slope + np.zeros((len(features), self.model.n_coefficients + 1))

        def read(source: Conditional) -> list[LatentRows]:
            scales = (rows for t, rows in effects_at(source, Query(features)) if t.label == label)
            return [sum(scales, LatentRows.known(loading))]

        return table_of(Forecast(mixed_over_nodes(self.posterior, read)))

    def surface(self, label: str, places: Array, with_slope: bool, period: int) -> Array:
        """The table of a field at places on its chart. ``with_slope`` adds its coefficient."""
        term, model = self.term_of(label), self.model
        assert isinstance(term, Surface)
        features = model.data.features.take(np.zeros(len(places), dtype=np.intp))
        features.numbers[:, term.columns] = places
        if isinstance(term, MaternSeries):
            features.groups[:, term.time] = period
        slope = model.slope_rows[term.by.covariate] if with_slope and term.by else 0.0
        return self._field_at(label, features, slope)

    def table(self, column: Any) -> pd.DataFrame:
        term = self.term_of(column)
        if isinstance(term, DenseTerm):
            return self._curve(term)
        if isinstance(term, Departures):
            return self._true_values(term)
        if isinstance(term, Surface):
            table = self._field_at(term.label, self.model.data.features)
            return pd.DataFrame(table, self.labels.rows, COLUMNS)
        levels, terms = self._levels(term)
        assert isinstance(term, SparseTerm)
        others = {k: term.shown_with.get(t.label) for k, t in enumerate(self.model.effects)}
        factors = dict.fromkeys(terms, 1.0) | {k: factor for k, factor in others.items() if factor}
        return pd.DataFrame(level_table(self.posterior, factors), levels, COLUMNS)
