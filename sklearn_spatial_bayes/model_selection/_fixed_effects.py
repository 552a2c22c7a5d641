"""Criteria that do not compare across different ``Fixed`` effects.

The levels have a prior that is wide by an arbitrary factor. Each level takes the log of that
factor from the log marginal likelihood, and from the deviance that DIC is built on.
"""

from collections.abc import Iterable

import numpy as np
from scipy.stats import rankdata

from .._estimators.fit import Fit
from .._estimators.results import Results
from .._model.terms.fixed import FixedLevels
from .._warnings import warn

DEPEND_ON_WIDTH = {"marginal_likelihood": "the marginal likelihood", "dic": "DIC"}


class FixedEffects:
    """The different sets of ``Fixed`` effects among models of the same responses."""

    def __init__(self, models: Iterable[Results] = ()) -> None:
        self._names: dict[frozenset[tuple[bytes, bool]], str] = {}
        for model in models:
            self.add(model)

    def add(self, model: Results) -> None:
        terms = {
            t: fit for fit in model._fits for t in fit.model.effects if isinstance(t, FixedLevels)
        }
        # Levels that stand for the intercept too have a wider prior.
        key = frozenset((_groups(fit, term), term.summed is None) for term, fit in terms.items())
        names = [f"Fixed({t.label!r})" + " with no intercept" * (t.summed is None) for t in terms]
        self._names.setdefault(key, " and ".join(names) or "none")

    @property
    def differ(self) -> bool:
        return len(self._names) > 1

    def warn_of(self, criteria: Iterable[str], instead: str) -> None:
        """If any of the criteria does not compare the models."""
        affected = [DEPEND_ON_WIDTH[name] for name in criteria if name in DEPEND_ON_WIDTH]
        if affected and self.differ:
            warn(
                f"The models have different Fixed effects ({'; '.join(self._names.values())}). "
                f"The arbitrary width of their prior then decides {' and '.join(affected)}, "
                f"against the model with more levels. {instead}"
            )


def _groups(fit: Fit, term: FixedLevels) -> bytes:
    """How the term groups the responses, whatever the rows' order and the groups' names."""
    data, observed = fit.model.data, fit.model.observed
    codes = data.features.groups[observed, term.grouping]
    sums = np.array([np.bincount(codes), np.bincount(codes, rankdata(data.response[observed]))])
    sums = sums[:, sums[0] > 0]
    return sums[:, np.lexsort(sums)].tobytes()
