"""A likelihood of counts that changes another one's chance of a zero."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Scales
from ._tilting import ByValues


@dataclass(frozen=True)
class Wrapped(ByValues):
    """What does not depend on the zeros is the ``inner`` likelihood's."""

    inner: Likelihood

    log_concave = False

    @cached_property
    def _counts(self) -> Likelihood:
        return self.inner.at(self.values, self.exposure)

    @property
    def exponential(self) -> bool:  # type: ignore[override]
        return self.inner.exponential

    @property
    def bend_width(self) -> float:
        return self._counts.bend_width

    def suited_to(self, y: Array) -> Self:
        return replace(self, inner=self.inner.suited_to(y))

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        inner = self.inner.scaled_to(scales, unexplained)
        return replace(self, inner=inner, parameters=inner.parameters)

    def suppressed(self, y: Array) -> NDArray[np.bool_]:
        return self._counts.suppressed(y)

    def extent(self, y: Array) -> tuple[Array, Array]:
        return self._counts.extent(y)

    def open_side(self, y: Array) -> Array:
        return self._counts.open_side(y)

    def guess(self, y: Array) -> Array:
        return self._counts.guess(y)

    def scales(self, y: Array) -> Scales:
        return self._counts.scales(y)
