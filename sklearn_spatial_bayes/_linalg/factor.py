"""What a back end offers. Both objects are safe to share between threads."""

from typing import Protocol

from .arrays import Array


class Factor(Protocol):
    """A positive definite matrix K = L L'."""

    @property
    def log_determinant(self) -> float: ...

    @property
    def nbytes(self) -> int: ...

    def solve(self, sides: Array) -> Array:
        """K^-1 times the columns of ``sides``."""

    def correlate(self, noise: Array) -> Array:
        """Turn columns of standard normal noise into draws from N(0, K^-1)."""

    def selected_inverse(self) -> Array:
        """K^-1 at the entries of the pattern."""


class Analysis(Protocol):
    """A sorted symmetric pattern with its diagonal, ordered and analysed."""

    @property
    def size(self) -> int:
        """The entries of a factor."""

    @property
    def flops(self) -> float:
        """Of a factorisation."""

    def factor(self, values: Array, n_threads: int = 1) -> Factor:
        """Raises ``LinAlgError`` unless the matrix is positive definite.

        It may use ``n_threads``, for the factor and for its inverse.
        """

    def log_determinant(self, values: Array) -> float:
        """For an unsymmetric matrix that needs no pivoting, such as I - rho W."""
