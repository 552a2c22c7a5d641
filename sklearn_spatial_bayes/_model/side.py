"""A side predictor: linear in some covariates, with hyperparameters as its slopes.

It is the log sd of heteroskedastic errors, or the log odds of an extra zero.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .description import Features, Rows
from .hyperparameters import Hyperparameter, Values

# No sd is further than this from the typical one, in logs, so that precisions stay finite.
_REACH = 30.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Side:
    """Its covariates are centred, so that the slopes of a log sd change no determinant."""

    parameters: tuple[Hyperparameter, ...]
    covariates: Rows
    centre: Array

    def columns(self, features: Features) -> Array:
        return features.covariates[:, self.covariates] - self.centre

    def value(self, values: Values, columns: Array) -> Any:
        """The covariates lie along the last axis of ``columns``."""
        return sum(values[p.name] * columns[..., k] for k, p in enumerate(self.parameters))

    def ratios(self, values: Values, columns: Array) -> Array:
        """Each row's sd, over that of a row with average covariates."""
        return np.exp(np.clip(self.value(values, columns), -_REACH, _REACH))
