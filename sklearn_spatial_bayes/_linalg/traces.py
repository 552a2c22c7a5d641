"""Traces of the powers of a sparse matrix, and through them of any analytic function of it."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .patterns import Sparse, product

# Up to this size every column is followed, which is exact.
_SMALL = 600
_PROBES = 16


def power_traces(weights: Sparse, count: int) -> Array:
    """tr(W^k) for k from 0 to ``count`` - 1.

    On a large graph the first five are exact, and the rest are Hutchinson's estimates
    from fixed random signs. Their errors are of the order of the root of the size.
    """
    n = weights.shape[0]
    if n <= _SMALL:
        start = np.eye(n)
    else:
        start = np.random.default_rng(0).choice([-1.0, 1.0], (n, _PROBES)) / np.sqrt(_PROBES)
    traces, columns = np.empty(count), start
    for k in range(count):
        traces[k], columns = np.vdot(start, columns), weights @ columns
    if n > _SMALL:
        square = product(weights, weights)
        pairs = (weights, weights), (square, weights), (square, square)
        traces[1:5] = weights.trace(), *(a.multiply(b.T).sum() for a, b in pairs)
    return traces


def spectral_rule(traces: Array) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
    """Nodes and weights, such that tr f(W) is the real part of ``f(nodes) @ weights``.

    f must be real on the real line and analytic in the unit disc. The nodes lie on a circle
    inside it, from which a Fourier transform reads f's Taylor coefficients.
    """
    count = len(traces)
    radius = 1e-5 ** (1 / count)
    weights = np.fft.rfft(traces / radius ** np.arange(count)) / count
    weights[1 : (count + 1) // 2] *= 2
    return radius * np.exp(2j * np.pi * np.arange(len(weights)) / count), weights
