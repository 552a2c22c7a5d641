"""The families of the classifiers, whose responses are labels."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._inputs.classes import read_classes, read_ordered
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model import likelihoods
from ._family import Family
from ._logit import LogitLikelihood
from ._ordered import OrderedLikelihood


class _Labels(Family):
    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, classes = read_classes(y, table)
        return response, {"classes_": classes}

    def check(self, response: Array, weight: Array, table: Table) -> None:
        if np.nanmin(response) == np.nanmax(response):
            raise ValueError(
                "y needs two classes, but only one class has a non-zero sample_weight."
            )


class Logit(_Labels):
    def likelihood(self) -> likelihoods.Likelihood:
        return LogitLikelihood()


@dataclass(repr=False, eq=False)
class Probit(_Labels):
    nugget: float

    def likelihood(self) -> likelihoods.Likelihood:
        if not isinstance(self.nugget, Real) or not 0 <= self.nugget < np.inf:
            raise ValueError(f"nugget must be a non-negative number; got {self.nugget!r}.")
        return likelihoods.Probit(float(self.nugget))

    def check(self, response: Array, weight: Array, table: Table) -> None:
        super().check(response, weight, table)
        if self.nugget == 0 and (bad := weight != 1).any():
            raise ValueError(
                "With nugget=0 the likelihood is a step, which a weight cannot scale, so "
                f"sample_weight must be 0 or 1; it is not in {table.where(bad)}. Use a "
                "positive nugget."
            )


class Ordered(_Labels):
    def likelihood(self) -> likelihoods.Likelihood:
        return OrderedLikelihood()

    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, classes = read_ordered(y, table)
        return response, {"classes_": classes}
