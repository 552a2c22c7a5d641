"""A level for each group with no shrinkage, and what that asks of the rest of the model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from .._inputs.table import listed
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse, diagonal, selector
from .._model.latent import Model
from .._model.likelihoods import Scales
from .._model.terms import Term
from .._model.terms.fixed import FixedLevels, held_levels
from .._storage.kinds import stored
from .._warnings import warn
from ._builder import Builder
from ._effect import Effect

# The levels have a prior this many times as wide as a slope's. Any narrower,
# and the differences between regions would inform the slopes of slowly changing covariates.
_WIDER = 100.0
# A covariate is absorbed if the levels leave less than this share of its spread.
_ABSORBED = 1e-6
_FIRST_ROWS = 3000  # it is first tried on about this many rows


@stored("fixed_effect")
@dataclass(frozen=True)
class Fixed(Effect):
    """A level for each group, with no shrinkage: the fixed effects of a panel.

    Beside an intercept the levels sum to zero. A new group cannot be predicted.

    Parameters
    ----------
    column : str, int or list of them
        The column of X that holds the groups, such as the regions or the periods. A list makes a
        group of each combination, and the effect is called ``"<first>/<second>"``.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Fixed
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[Fixed("RAD")])
    >>> model.fit(boston.frame[["RAD", "RM"]], boston.target).effect("RAD").shape
    (9, 5)
    """

    column: str | int | Sequence[str | int]

    def terms(self, builder: Builder) -> Iterator[Term]:
        name, place = builder.groups(self.column, "The Fixed effect", fixed=True)
        grouping = builder.groupings[place]
        counts = np.bincount(grouping.codes(builder.table), builder.observed)
        if len(counts) < 2:
            raise ValueError(
                f"Fixed({name!r}) has a single group or period, {listed(grouping.levels)}, so it "
                "is only an intercept. Drop the effect, or fit several periods."
            )
        if counts.max() < 2:
            raise ValueError(
                f"Fixed({name!r}) has one response in each group, as in a single period, so it "
                "would absorb them all. Fit several periods, with time=, or use IID."
            )
        if not counts.all():
            warn(
                f"Fixed({name!r}) has groups with no response: "
                f"{listed(grouping.levels[counts == 0])}. Nothing is known of their level, so "
                "their predictions are meaningless. IID and AR1 can predict such groups."
            )
        summed, scales = 1.0 * (counts > 0) if builder.located else None, builder.scales
        builder.located = True
        # Levels that do not sum to zero must also reach the mean.
        reach = 1.0 if summed is not None else scales.size / scales.spread
        yield FixedLevels(
            label=builder.label(name, "fixed"),
            grouping=place,
            n_levels=len(counts),
            sd=float(scales.slope_sd * reach * _WIDER),
            spread=scales.spread,
            summed=summed,
        )


def with_held_levels(model: Model, scales: Scales) -> Model:
    """Give a narrower prior to each fixed level that its responses leave unbounded."""
    specification, data = model.specification, model.data
    fixed = [term for term in specification.terms if isinstance(term, FixedLevels)]
    if not fixed or not len(model.site_rows):
        return model
    starts = np.array([parameter.start for parameter in model.hyperparameters])
    likelihood = model.likelihood_of(np.arange(model.n), model.values_at(starts))
    groupings = [data.features.groups[:, term.grouping] for term in fixed]
    changed: dict[Term, Term] = {}
    for term, held in zip(fixed, held_levels(groupings, data, likelihood, scales), strict=True):
        summed = term.summed
        if held is not None and summed is not None:
            summed = np.isnan(held.sds) * summed
        changed[term] = replace(term, held=held, summed=summed if np.any(summed) else None)
    terms = tuple(changed.get(term, term) for term in specification.terms)
    return Model(replace(specification, terms=terms), data)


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
    groups, largest = model.data.features.groups, max(fixed, key=lambda term: term.n_levels)
    # A column that varies within some of the groups is not absorbed, which settles most.
    some = groups[:, largest.grouping] <= largest.n_levels * _FIRST_ROWS // model.n
    suspects = list(range(len(names)))
    for chosen in (some, np.ones(model.n, dtype=bool)):
        if suspects and (rows := np.flatnonzero(chosen & model.observed)).size:
            parts = [selector(groups[rows, term.grouping], term.n_levels) for term in fixed]
            dummies = Sparse(sparse.hstack(parts))
            dummies = dummies @ diagonal(np.maximum(dummies.sum(axis=0), 1) ** -0.5)
            suspects = [k for k in suspects if _left_by(dummies, design[rows, k]) < _ABSORBED]
    if suspects:
        warn(
            f"The fixed effects absorb {listed((names[k] for k in suspects), 20)}: nothing is "
            "left once each group has its own level, so only the prior sets those coefficients. "
            "Drop the columns, or use IID in place of Fixed."
        )
