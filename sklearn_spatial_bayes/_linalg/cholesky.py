"""The factorisation interface, and the choice between its two back ends.

``analyse(pattern)`` does the work that depends on the pattern alone. Its ``factor``
then takes values, one for each entry of the pattern. Both objects are safe to share
between threads.
"""

import os
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .patterns import Sparse

VARIABLE = "SKLEARN_SPATIAL_BAYES_BACKEND"


class Factor(Protocol):
    """A positive definite matrix K = L L'."""

    log_determinant: float

    @property
    def nbytes(self) -> int: ...

    def solve(self, sides: Array) -> Array:
        """K^-1 times the columns of ``sides``."""

    def correlate(self, noise: Array) -> Array:
        """Turn columns of standard normal noise into draws from N(0, K^-1)."""

    def selected_inverse(self, entries: NDArray[np.intp] | slice = ...) -> Array:
        """K^-1 at the given entries of the pattern; by default at all of them."""


class Analysis(Protocol):
    """A sorted symmetric pattern with its diagonal, ordered and analysed."""

    def factor(self, values: Array) -> Factor:
        """Raises ``LinAlgError`` unless the matrix is positive definite."""

    def log_determinant(self, values: Array) -> float:
        """For an unsymmetric matrix that needs no pivoting, such as I - rho W."""


def backend() -> str:
    """The name of the back end in force.

    The native one is the default even where CHOLMOD is installed: on maps it is faster.
    """
    name = os.environ.get(VARIABLE) or "scipy"
    if name not in ("scipy", "cholmod"):
        raise ValueError(f"{VARIABLE} must be 'scipy' or 'cholmod', not {name!r}.")
    return name


def analyse(pattern: Sparse) -> Analysis:
    if backend() == "cholmod":
        from .cholmod import CholmodAnalysis

        return CholmodAnalysis(pattern)
    from .native import NativeAnalysis

    return NativeAnalysis(pattern)
