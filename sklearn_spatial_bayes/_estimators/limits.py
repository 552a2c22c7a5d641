"""Sizes past which a fit or its draws take too long, or cannot fit in memory."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._linalg.memory import memory_limit
from .._model.side import Side
from .._model.terms import Term
from .._warnings import warn

# The integration is designed for 30. Curves and varying slopes in a field model bring three for
# each covariate, and this lets them cover 20 covariates.
MOST_HYPERPARAMETERS = 64
# These leave a Monte Carlo error of 0.001 sd, far below the error of the posterior itself.
MOST_DRAWS = 1_000_000
# Drawing holds about this many arrays of the result's size at once.
_WORKING_COPIES = 4


def warn_of_many_terms(terms: Mapping[str, Sequence[Term | Side]]) -> None:
    """``terms`` are listed under the argument that asked for them."""
    # A term with no hyperparameter still widens every factorisation, so it counts as one.
    counts = {
        argument: len({id(p) for term in group for p in term.parameters or [term]})
        for argument, group in terms.items()
    }
    if (total := sum(counts.values())) > MOST_HYPERPARAMETERS:
        argument = max(counts, key=counts.__getitem__)
        warn(
            f"The model's terms add {total} hyperparameters or sets of fixed effects, "
            f"{counts[argument]} of them from {argument}. Past the limit of "
            f"{MOST_HYPERPARAMETERS}, a fit can take hours and many GB of memory, and its accuracy "
            f"is untested. Keep in {argument} only the columns that matter most."
        )


def check_draws(n_draws: int, width: int) -> None:
    """``width`` is the number of values in one draw."""
    if not isinstance(n_draws, int | np.integer) or n_draws < 1:
        raise ValueError(f"n_draws must be a positive integer; got {n_draws!r}.")
    size, limit = 8 * int(n_draws) * width, memory_limit()
    needs = f"n_draws={n_draws:,} needs {size / 1e9:,.2f} GB for the draws alone"
    fix = "Lower n_draws: 10,000 draws give a mean to 0.01 sd."
    if size > limit:
        raise MemoryError(f"{needs}, and the limit here is {limit / 1e9:,.1f} GB. {fix}")
    if n_draws > MOST_DRAWS:
        warn(f"{needs}, and draws past the limit of {MOST_DRAWS:,} add only time. {fix}")
    elif _WORKING_COPIES * size > limit:
        warn(f"{needs}, so the {limit / 1e9:,.1f} GB of memory here may run out. {fix}")
