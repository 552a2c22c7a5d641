"""What a fit reports of its own integration, and the warnings that follow from that."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .._inference.plan import LARGE_ERROR
from .._inputs.table import listed


@dataclass(frozen=True, eq=False)
class Integration:
    """How a fit integrated over its hyperparameters, and how well.

    Attributes
    ----------
    method : str
        In words.
    n_evaluations : int
        The number of values of the hyperparameters at which the model was solved.
    error : Series
        For each row of the summary, the estimated largest shift of its 2.5%, 50% and 97.5%
        points, in posterior sds; on the log scale for variances and ranges. It does not cover
        the error of expectation propagation, or of a mesh.
    """

    method: str
    n_evaluations: int
    error: pd.Series

    def __repr__(self) -> str:
        known = self.error.dropna()
        worst = f", largest error {known.max():.2g} sd ({known.idxmax()})" if len(known) else ""
        return f"<Integration: {self.method}, {self.n_evaluations} evaluations{worst}>"


def checked_tol(tol: Any) -> float | None:
    if tol is None:
        return None
    if isinstance(tol, bool) or not isinstance(tol, Real) or not 0 < float(tol) < np.inf:
        raise ValueError(
            f"tol must be None or a positive number of posterior sds, such as 0.05; got {tol!r}."
        )
    return float(tol)


def _off_by(error: pd.Series) -> str:
    return (
        f"The integration over the hyperparameters may have moved the quantiles of "
        f"{listed(error.sort_values(ascending=False).index)} by up to {error.max():.2g} sd; "
        "integration_.error has each row's error."
    )


def large_errors(error: pd.Series) -> Iterator[str]:
    """A message, if any of these rows' errors is large."""
    if len(large := error[error > LARGE_ERROR]):
        yield f"{_off_by(large)} For a finer and slower fit, pass a lower tol, such as tol=0.1."


def shortfalls(error: pd.Series, is_headline: Any, tol: float | None) -> Iterator[str]:
    """What ``fit`` warns of: a ``tol`` that it could not reach, or a poor headline row."""
    if tol is None:
        yield from large_errors(error[is_headline])
    elif len(missed := error[error > tol]):
        yield (
            f"The fit cannot reach tol={tol:g} within its limits of work. {_off_by(missed)} Raise "
            "tol, or use fewer effects or more informative priors."
        )
