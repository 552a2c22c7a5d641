"""What the last step of a pipeline must know of the table that the user gave to the first.

It rides in the ``attrs`` of the frames between the steps, since only these survive the row
indexing and pickling of a meta-estimator. A frame that goes back to the user has none: equal
frames must give equal fits.
"""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd

_KEY = "sklearn_spatial_bayes"


@dataclass(frozen=True)
class Origin:
    positions: tuple[str, ...]  # the names of the columns that positions refer to
    indexed: bool
    deselected: tuple[str, ...] = ()  # the columns that selectors have dropped

    def __deepcopy__(self, memo: Any) -> Self:
        """pandas copies ``attrs`` deeply at every operation."""
        return self


def origin_of(X: Any) -> Origin | None:
    return X.attrs.get(_KEY) if isinstance(X, pd.DataFrame) else None


def with_origin(frame: pd.DataFrame, origin: Origin | None) -> pd.DataFrame:
    """A shallow copy with that origin, or with none."""
    result = frame.copy(deep=False)
    result.attrs = {key: value for key, value in frame.attrs.items() if key != _KEY}
    if origin is not None:
        result.attrs[_KEY] = origin
    return result
