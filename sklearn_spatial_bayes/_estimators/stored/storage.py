"""Fitted models as plain state, so that they open in every later release.

The state holds builtins, NumPy arrays, the user's own objects, and the tagged dicts of
``schema``. It has no factorisation and no private path.
"""

import copyreg
from collections.abc import Callable
from typing import Any

from ..._posterior.marginal import Marginal
from ..._storage.portable import portable, revived
from .format_1 import to_format_2
from .format_2 import to_format_3
from .schema import SCHEMA, build, describe

FORMAT = 3
State = dict[str, Any]

# _MIGRATIONS[k] turns a state of format k into one of format k + 1.
_MIGRATIONS: dict[int, Callable[[State], State]] = {1: to_format_2, 2: to_format_3}


def _stored(content: Any) -> State:
    return {"format": FORMAT, "content": portable(content, describe)}


def _reopen(state: State) -> Any:
    """Pickles of marginals call this by its name in the top-level package."""
    version = state["format"]
    if version > FORMAT:
        raise ValueError(
            f"This model was stored in format {version} by a newer release of "
            f"sklearn-spatial-bayes; this one reads formats up to {FORMAT}. Upgrade the "
            "package to open it."
        )
    for earlier in range(version, FORMAT):
        state = _MIGRATIONS[earlier](state)
    return revived(state["content"], build)


_reopen.__module__ = "sklearn_spatial_bayes"
for _kind, _ in SCHEMA.values():
    if issubclass(_kind, Marginal):
        copyreg.pickle(_kind, lambda marginal: (_reopen, (_stored(marginal),)))


class Stored:
    """Pickles with a format number, and refuses a format from a later release."""

    def __getstate__(self) -> State:
        return _stored(dict(vars(self)))

    def __setstate__(self, state: State) -> None:
        vars(self).update(_reopen(state))
