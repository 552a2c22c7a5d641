"""The extreme eigenvalues of non-negative weights, which bound a correlation."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from .arrays import Array
from .cholesky import analyse
from .patterns import Pencil, Sparse

_DENSE = 200


def _is_acyclic(weights: Sparse) -> bool:
    """Then every eigenvalue is zero."""
    return connected_components(weights, connection="strong")[0] == weights.shape[0]


def _at_edge(weights: Sparse, side: int, count: int, start: Array) -> Array:
    """Some eigenvalues from the right (``side`` 1) or the left (-1) edge of the spectrum."""
    if weights.shape[0] <= _DENSE:
        return np.linalg.eigvals(weights.toarray())
    options = {"k": count, "v0": start, "tol": 1e-10}
    try:
        return eigs(weights, which="LR" if side > 0 else "SR", maxiter=30, **options)[0]
    except ArpackNoConvergence:
        # The edge is crowded. No eigenvalue is larger in size than the largest row sum.
        analyse(Pencil([weights]).pattern)  # refuses a graph that cannot be factorised
        beyond = side * weights.sum(axis=1).max() * (1 + 1e-6)
        return eigs(weights.tocsc(), sigma=beyond, **options)[0]


def spectral_radius(weights: Sparse) -> float:
    """The Perron root; the largest row sum if that root is zero."""
    sums = weights.sum(axis=1)
    largest = float(sums.max())
    if largest == 0:
        return 1.0
    if _is_acyclic(weights) or np.ptp(sums) <= 1e-12 * largest:
        return largest
    return float(np.abs(_at_edge(weights, 1, 1, np.ones(len(sums)))).max())


def invertible_interval(weights: Sparse) -> tuple[float, float]:
    """The values of rho around 0 for which I - rho W is invertible.

    Its ends are the inverses of the extreme real eigenvalues. Should only complex ones be
    found on the left, their real part stands in, which errs on the safe side.
    """
    if _is_acyclic(weights):
        return -np.inf, np.inf
    values = _at_edge(weights, -1, 6, np.random.default_rng(0).normal(size=weights.shape[0]))
    real = values.real[(np.abs(values.imag) < 1e-6 * np.abs(values)) & (values.real < 0)]
    lowest = real.min() if len(real) else values.real.min()
    return 1 / float(lowest), 1 / spectral_radius(weights)
