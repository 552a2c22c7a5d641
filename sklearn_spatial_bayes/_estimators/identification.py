"""Group effects whose variance the data cannot estimate, so that only its prior sets it."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
import pandas as pd

from .._model.description import Rows
from .._model.latent import Model
from .._model.terms.autoregression import Autoregression
from .._model.terms.fixed import FixedLevels
from .._model.terms.groups import Groups
from .._model.terms.series import InTime
from .._warnings import warn


def _groups(model: Model, grouping: int | None) -> Rows:
    """The group of each row with a response, numbered in order of first occurrence."""
    if grouping is None:
        return np.arange(np.count_nonzero(model.observed))
    return pd.factorize(model.data.features.groups[model.observed, grouping])[0]


def _lie_within(fine: Rows, coarse: Rows) -> bool:
    parent = np.empty(fine.max() + 1, dtype=np.intp)
    parent[fine] = coarse
    return np.array_equal(parent[fine], coarse)


def _is_like_noise(model: Model, term: Groups) -> bool:
    """Whether the model already has noise like an independent value of the term in each row."""
    errors = model.row_term
    if not isinstance(errors, Autoregression):
        return not model.likelihood_of(np.flatnonzero(model.observed), {}).shows_dispersion
    if errors.log_sd or (errors.weighted and np.ptp(model.data.weight[model.observed])):
        return False  # their variance differs between the rows, and the term's does not
    return term.spills or (errors.structure == "iid" and errors.rho is None)


def _faults(model: Model) -> Iterator[tuple[str, str, str]]:
    """The label of each such effect, the cause and the fix."""
    fixed = [term for term in model.terms if isinstance(term, FixedLevels)]
    groups_of = cache(partial(_groups, model))
    seen: dict[tuple[object, ...], str] = {}
    for term in model.effects:
        if isinstance(term, InTime) and not groups_of(term.time).any():
            yield term.label, "has responses in a single period", "Fit several, or drop it"
        if not isinstance(term, Groups) or isinstance(term, FixedLevels) or term.in_field:
            continue
        groups = groups_of(term.grouping)
        absorbing = (t.label for t in fixed if _lie_within(groups_of(t.grouping), groups))
        if not groups.any():
            yield term.label, "has responses in a single group", "Fit several, or drop it"
        elif term.by is None and (label := next(absorbing, None)):
            cause = f"cannot be told apart from the fixed effects {label!r}, which absorb it"
            yield term.label, cause, "Drop one of the two"
        elif term.structure != "iid":
            continue
        elif term.by is None and groups[-1] == len(groups) - 1 and _is_like_noise(model, term):
            cause = "has one response in each group, so it cannot be told apart from the noise"
            fix = "Drop it (of a BYM effect, keep structure='besag'), or use larger groups"
            yield term.label, cause, fix
        elif (key := (groups.tobytes(), term.by, term.spills)) in seen:
            cause = f"has the same groups as {seen[key]!r}, so the two cannot be told apart"
            yield term.label, cause, "Drop one of the two"
        else:
            seen[key] = term.label


def warn_of_unidentified(model: Model) -> None:
    for label, cause, fix in _faults(model):
        warn(
            f"The effect {label!r} {cause}. So its prior, not the data, decides its summary. {fix}."
        )
