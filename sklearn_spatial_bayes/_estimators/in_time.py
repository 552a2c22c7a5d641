"""The readers of a panel's terms: fixed effects, series, and the lags of a dynamic model."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .._inputs.columns import Grouping
from .._inputs.ids import Region, canonical, distinct_in_order, name_of, raw_labels, region_of
from .._inputs.location import Placement
from .._inputs.panel_map import PanelMap
from .._inputs.table import listed
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, diagonal, selector
from .._linalg.spectrum import spectral_radius
from .._linalg.traces import power_traces
from .._model import priors
from .._model.description import as_used
from .._model.hyperparameters import Correlation
from .._model.latent import Model
from .._model.likelihoods import Scales
from .._model.terms import Term
from .._model.terms.autoregression import Autoregression
from .._model.terms.dynamics import Dynamics
from .._model.terms.fixed import FixedLevels, held_levels
from .._model.terms.series import Series
from .._warnings import warn
from ..effects import AR1, Fixed
from .builder import Builder

# The levels have a prior this many times as wide as a slope's. Any narrower,
# and the differences between regions would inform the slopes of slowly changing covariates.
_WIDER = 100.0
# The powers of W that the bias adjustment follows.
_POWERS = 128


def persistence(label: str) -> Correlation:
    return priors.correlation(f"phi_{label}", -1.0, 1.0)


def _column_of(effect: AR1 | Fixed, builder: Builder) -> tuple[Region, str]:
    """The effect's column or index level, and its name."""
    argument = f"The {type(effect).__name__} effect"
    if effect.column is None:
        raise ValueError(f"{argument} must name a column or an index level; got None.")
    column = region_of(builder.table, effect.column, argument)
    return column, name_of(builder.table, column)


def read_ar1(effect: AR1, builder: Builder) -> Iterator[Term]:
    column, name = _column_of(effect, builder)
    time, label = builder.periods(column, "AR1"), builder.label(name, "ar1")
    yield Series(
        label=label,
        structure="iid",
        phi=persistence(label),
        variance=builder.variance(label, None, effect.precision_prior),
        time=time,
        stationary=True,
    )


def read_fixed(effect: Fixed, builder: Builder) -> Iterator[Term]:
    table, (column, name) = builder.table, _column_of(effect, builder)
    labels = raw_labels(table, column)
    # Dates and ordered categories keep their type, and so their order.
    if labels.dtype.kind not in "mM" and not isinstance(labels, pd.PeriodIndex):
        labels = labels if getattr(labels, "ordered", False) else canonical(labels)
    grouping = Grouping(column, distinct_in_order(labels), False, fixed=True)
    counts = np.bincount(grouping.codes(table), builder.observed)
    if len(counts) < 2:
        raise ValueError(
            f"Fixed({name!r}) has a single group or period, {listed(grouping.levels)}, so it is "
            "only an intercept. Drop the effect, or fit several periods."
        )
    if counts.max() < 2:
        raise ValueError(
            f"Fixed({name!r}) has one response in each group, as in a single period, so it "
            "would absorb them all. Fit several periods, with time=, or use IID."
        )
    if not counts.all():
        warn(
            f"Fixed({name!r}) has groups with no response: {listed(grouping.levels[counts == 0])}. "
            "Nothing is known of their level, so their predictions are meaningless. IID and AR1 "
            "can predict such groups."
        )
    summed, builder.located = 1.0 * (counts > 0) if builder.located else None, True
    builder.groupings.append(grouping)
    scales = builder.scales
    # Levels that do not sum to zero must also reach the mean.
    reach = 1.0 if summed is not None else np.hypot(scales.location, scales.spread) / scales.spread
    yield FixedLevels(
        label=builder.label(name, "fixed"),
        grouping=len(builder.groupings) - 1,
        n_levels=len(counts),
        sd=float(scales.slope_sd * reach * _WIDER),
        spread=scales.spread,
        summed=summed,
    )


def with_held_levels(model: Model, scales: Scales) -> Model:
    """Give the fixed levels that the responses do not bound a prior of their own."""
    specification, regions = model.specification, model.regions
    fixed = [term for term in specification.terms if isinstance(term, FixedLevels)]
    if not fixed or not len(model.site_rows):
        return model
    starts = np.array([parameter.start for parameter in model.hyperparameters])
    likelihood = model.likelihood_of(np.arange(model.n), model.values_at(starts))
    groupings = [regions.features.groups[:, term.grouping] for term in fixed]
    changed: dict[Term, Term] = {}
    for term, held in zip(fixed, held_levels(groupings, regions, likelihood, scales), strict=True):
        summed = term.summed
        if held is not None and summed is not None:
            summed = np.isnan(held.sds) * summed
        changed[term] = replace(term, held=held, summed=summed if np.any(summed) else None)
    terms = tuple(changed.get(term, term) for term in specification.terms)
    return Model(replace(specification, terms=terms), regions)


def _left_by(dummies: Sparse, column: Array) -> float:
    """The share of a column's spread that the dummies do not explain."""
    centred = column - column.mean()
    if np.linalg.norm(centred) <= 1e-13 * np.linalg.norm(column):
        return 0.0
    return lsqr(dummies, centred, atol=1e-10, btol=1e-10, iter_lim=200)[3] / np.linalg.norm(centred)


def warn_of_absorbed(model: Model, design: Array, names: Sequence[str]) -> None:
    """``design`` has a column for each of ``names``."""
    fixed = [term for term in model.effects if isinstance(term, FixedLevels)]
    if not fixed:
        return
    groups, largest = model.regions.features.groups, max(fixed, key=lambda term: term.n_levels)
    # A column that varies within some of the groups is not absorbed, which settles most.
    some = groups[:, largest.grouping] <= largest.n_levels * 3000 // model.n
    suspects = list(range(len(names)))
    for chosen in (some, np.ones(model.n, dtype=bool)):
        if suspects and (rows := np.flatnonzero(chosen & model.observed)).size:
            parts = [selector(groups[rows, term.grouping], term.n_levels) for term in fixed]
            dummies = Sparse(sparse.hstack(parts))
            dummies = dummies @ diagonal(np.maximum(dummies.sum(axis=0), 1) ** -0.5)
            suspects = [k for k in suspects if _left_by(dummies, design[rows, k]) < 1e-6]
    if suspects:
        warn(
            f"The fixed effects absorb {listed((names[k] for k in suspects), 20)}: nothing is "
            "left once each group has its own level, so only the prior sets those coefficients. "
            "Drop the columns, or use IID in place of Fixed."
        )


def read_dynamics(
    placement: Placement,
    initial: Array,
    field: Autoregression,
    terms: Sequence[Term],
    builder: Builder,
) -> Dynamics:
    location, panel = placement.location, placement.panel
    assert isinstance(location, PanelMap) and panel is not None
    if (unknown := np.isnan(initial)).any():
        raise ValueError(
            f"y is unknown for region {listed(location.names[unknown])} in "
            f"{location.periods.name(0)}. A dynamic model is given its first period, so that "
            "must be complete. Start with a later period, or drop those regions."
        )
    weights = as_used(location.graph, field.row_standardize)
    bound = 1.0 if field.row_standardize else 1 / spectral_radius(weights)
    if field.rho and max(-field.rho.low, field.rho.high) > bound * (1 + 1e-6):
        raise ValueError(
            f"With dynamic=True, rho_prior must lie within ({-bound:.6g}, {bound:.6g}), where "
            "the process can be stable."
        )
    lengths = np.zeros(len(initial), dtype=np.intp)
    np.maximum.at(lengths, panel.unit[builder.observed], panel.period[builder.observed] + 1)
    roles = set()
    for term in terms:
        if not isinstance(term, FixedLevels) or term.grouping is None:
            continue
        groups = builder.groupings[term.grouping].codes(builder.table)
        roles.add(role := panel.role_of(groups))
        # An unknown level would reach later responses through tau and eta, and pin those to zero.
        free = np.bincount(groups, builder.observed)[groups] == 0
        if role != "period" and (free := free & (panel.period + 1 < lengths.max())).any():
            raise ValueError(
                f"y is unknown for region {listed(location.names[np.unique(panel.unit[free])])} "
                f"from {location.periods.name(panel.period[free].min() + 1)} on, which leaves a "
                f"group of Fixed({term.label!r}) with no response. A dynamic model cannot pass "
                "that level on to later periods. Drop those regions, or use IID."
            )
    traces = None
    if "unit" in roles:
        # The periods' effects take up the constant pattern, whose eigenvalue is 1.
        traces = power_traces(bound * weights, _POWERS) - ("period" in roles)
    return Dynamics(
        smooth=priors.correlation("(tau + eta) / (1 - rho)", -1.0, 1.0),
        rough=priors.correlation("(tau - eta) / (1 + rho)", -1.0, 1.0),
        bound=bound,
        initial=initial,
        lengths=lengths,
        traces=traces,
    )
