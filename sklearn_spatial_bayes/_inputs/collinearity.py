"""A warning for columns whose coefficients the data cannot tell apart."""

from collections.abc import Sequence

import numpy as np

from .._linalg.arrays import Array
from .._warnings import warn
from .table import listed

# An eigenvalue below this share of the largest is zero but for rounding. A column takes part in
# that dependence if its weight in it is above the second number.
_ZERO, _LEAST_WEIGHT = 1e-13, 1e-4


def warn_of_collinearity(gram: Array, names: Sequence[str], free: Array, n_observed: int) -> None:
    """``gram`` is of the scaled design; ``free`` spans what the constraints leave open."""
    if free.shape[1] > n_observed:
        warn(
            f"The model has more coefficients ({free.shape[1]}) than observed rows "
            f"({n_observed}), so the prior decides much of the answer. Use fewer columns."
        )
        return
    values, vectors = np.linalg.eigh(free.T @ gram @ free)
    null = free @ vectors[:, values <= _ZERO * values.max(initial=0.0)]
    if not null.size:
        return
    involved = np.linalg.norm(null, axis=1) > _LEAST_WEIGHT
    constant = involved & (gram.diagonal() <= _ZERO * gram.diagonal().max())
    problems = [
        f"{what}: {listed(np.array(names)[which], 20)}"
        for what, which in (
            ("constant", constant),
            ("duplicated or collinear", involved & ~constant),
        )
        if which.any()
    ]
    warn(
        f"Some columns are {'; and some are '.join(problems)}. Only the prior separates "
        "their coefficients, though predictions are sound. Drop the redundant ones (for "
        "dummies, OneHotEncoder(drop='first')); leave a redundant lag out of durbin=."
    )
