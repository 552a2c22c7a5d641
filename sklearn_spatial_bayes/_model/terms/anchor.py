"""One value that is taken from every linear predictor, outside the multiplier: a first cut."""

from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array
from ..description import Features
from ..hyperparameters import Hyperparameter, Values
from .base import DenseTerm


@dataclass(frozen=True, kw_only=True, eq=False)
class Anchor(DenseTerm):
    sd: float  # of its prior

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return ()

    @property
    def size(self) -> int:
        return 1

    def precision(self, values: Values) -> Array:
        return np.array([self.sd**-2.0])

    def design(self, features: Features) -> Array:
        return np.full((len(features), 1), -1.0)
