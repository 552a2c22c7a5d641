"""Heteroskedastic errors: the log sd of e is linear in some centred covariates."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array
from ..description import Features, Rows
from ..hyperparameters import Unbounded, Values

# No sd is further than this from the typical one, in logs, so that precisions stay finite.
_REACH = 30.0


@dataclass(frozen=True, kw_only=True, eq=False)
class LogSd:
    """The centre is the fitted rows' mean, so these slopes leave the determinant as it is."""

    parameters: tuple[Unbounded, ...]
    covariates: Rows
    centre: Array

    def columns(self, features: Features) -> Array:
        return features.covariates[:, self.covariates] - self.centre

    def ratios(self, values: Values, columns: Array) -> Array:
        """Each row's sd, over that of a row with average covariates."""
        slopes = [values[parameter.name] for parameter in self.parameters]
        return np.exp(np.clip(columns @ slopes, -_REACH, _REACH))
