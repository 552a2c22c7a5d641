"""The product of two terms: a copy of the ``inner`` one for each value of the ``outer`` one.

The precision is the Kronecker product of theirs, so its determinant and slopes need only theirs.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.log_determinant import LogDeterminant
from ..._linalg.patterns import Sparse, identity
from ..description import Rows
from ..hyperparameters import Correlation, Hyperparameter, Reported, Values
from .base import SparseTerm, Spectrum


def _kron(outer: Sparse, inner: Sparse) -> Sparse:
    result = Sparse(sparse.kron(outer, inner, "csr"))
    result.eliminate_zeros()
    return result


@dataclass(frozen=True, kw_only=True, eq=False)
class Product(SparseTerm):
    """The two share no parameter, and only the inner one may have constraints."""

    @property
    @abstractmethod
    def outer(self) -> SparseTerm: ...

    @property
    @abstractmethod
    def inner(self) -> SparseTerm: ...

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return *self.outer.parameters, *self.inner.parameters

    @property
    def reported(self) -> tuple[Reported, ...]:
        return *self.outer.reported, *self.inner.reported

    @property
    def size(self) -> int:
        return self.outer.size * self.inner.size

    @property
    def spectrum(self) -> Spectrum | None:
        return (inner := self.inner.spectrum) and replace(inner, copies=self.outer.size)

    @cached_property
    def constraints(self) -> Sparse | None:
        rows = self.inner.constraints
        return None if rows is None else _kron(identity(self.outer.size), rows)

    @cached_property
    def pieces(self) -> list[Sparse]:
        return [_kron(a, b) for a in self.outer.pieces for b in self.inner.pieces]

    def factors(self, values: Values) -> list[Any]:
        of_inner = self.inner.factors(values)
        return [a * b for a in self.outer.factors(values) for b in of_inner]

    def log_determinant(self, values: Values) -> float:
        of_outer, of_inner = self.outer.log_determinant(values), self.inner.log_determinant(values)
        return self.inner.rank * of_outer + self.outer.size * of_inner

    @property
    def determinants(self) -> list[LogDeterminant]:
        return [*self.outer.determinants, *self.inner.determinants]

    def log_determinant_slopes(self, values: Values) -> list[float]:
        counts = (self.outer, self.inner.rank), (self.inner, self.outer.size)
        return [n * slope for term, n in counts for slope in term.log_determinant_slopes(values)]

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        axis = int(any(parameter.name == name for parameter in self.inner.parameters))
        cube = np.moveaxis(latent.reshape(self.outer.size, self.inner.size, -1), axis, 0)
        term = (self.outer, self.inner)[axis]
        change = term.relative_change(values, name, cube.reshape(len(cube), -1))
        return np.moveaxis(change.reshape(cube.shape), 0, axis).reshape(latent.shape)

    def valid_interval(self, parameter: Correlation) -> tuple[float, float]:
        is_inner = any(p is parameter for p in self.inner.parameters)
        return (self.inner if is_inner else self.outer).valid_interval(parameter)

    def in_copies(self, loading: Sparse, copies: Rows) -> Sparse:
        """From rows that load on the inner term, and the copy that each row has."""
        columns = loading.indices + np.repeat(copies * self.inner.size, np.diff(loading.indptr))
        return Sparse((loading.data, columns, loading.indptr), (len(copies), self.size))
