"""A family: what a user says of the response, and how that is read, checked and modelled."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from .._inputs.response import read_numbers
from .._inputs.sides import Sides
from .._inputs.table import Column, Table, listed
from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood
from .._warnings import warn

MODULE = "sklearn_spatial_bayes.families"
_NAMED: dict[str, type["Family"]] = {}


class Family(BaseEstimator, ABC):
    """Its arguments are nested parameters of the estimator, such as ``family__left``.

    A subclass with a ``name`` can be asked for by that name, with its defaults.
    """

    is_positive: ClassVar[bool] = False  # whether y cannot be negative

    def __init_subclass__(cls, name: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if name is not None:
            _NAMED[name], cls.__module__ = cls, MODULE

    @abstractmethod
    def likelihood(self) -> Likelihood:
        """Check the arguments, and give the likelihood that they describe."""

    @property
    def size_column(self) -> Column | None:
        """The column of X that the likelihood reads as its ``exposure``."""
        return None

    @property
    def sd_columns(self) -> Any:
        """The covariates in which the log sd of the errors e is linear; or True, or False."""
        return False

    def with_side(self, likelihood: Likelihood, sides: Sides) -> Likelihood:
        """With a side predictor, if it has parameters that depend on covariates."""
        return likelihood

    def read(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        """The response as numbers, and any fitted attributes that describe it."""
        return read_numbers(y, table), {}

    def check(self, response: Array, weight: Array, table: Table) -> None:
        """Refuse what the likelihood cannot fit. Rows of weight 0 are NaN by now."""
        if np.nanmin(response) == np.nanmax(response):
            raise ValueError(
                f"y is constant: every known response is {np.nanmin(response):g}. There is "
                "no variation to model."
            )

    def check_sizes(self, table: Table, position: int) -> None:
        """Refuse bad values in the ``size_column`` of a table to predict."""


def family_of(given: Any) -> Family:
    if isinstance(given, Family):
        return given
    if isinstance(given, str) and given in _NAMED:
        return _NAMED[given]()
    labels = " For labels use SpatialProbitINLA, SpatialLogitINLA or SpatialOrderedProbitINLA."
    hint = labels if str(given) in ("probit", "logit", "bernoulli", "ordered") else ""
    raise ValueError(
        f"family must be one of {listed(sorted(_NAMED), 20)}, or an object such as "
        f"sklearn_spatial_bayes.families.Poisson(); got {given!r}.{hint}"
    )


def refuse_negative(response: Array, table: Table, advice: str = "") -> None:
    if (bad := response < 0).any():
        raise ValueError(
            f"y has negative counts ({table.where(bad)}). If they are codes for missing "
            f"values, replace them by NaN.{advice}"
        )


def warn_of_fractions(response: Array, table: Table, advice: str) -> None:
    if (fractional := response % 1 > 0).any():
        warn(
            f"y has fractional counts ({table.where(fractional)}). They are fitted as "
            f"they are; {advice}."
        )


def refuse_nonpositive(response: Array, table: Table, family: str) -> None:
    if (bad := response < 0).any():
        raise ValueError(
            f"y is negative in {table.where(bad)}, and {family} takes only positive amounts. If "
            "those are codes for missing values, replace them by NaN; else use family='gaussian' "
            "or 'student_t'."
        )
    if (bad := response == 0).any():
        raise ValueError(
            f"y is zero in {table.where(bad)}, and {family} takes only positive amounts. For "
            "amounts with true zeros use families.Tweedie, or HurdleRegressor. If zero means "
            "unknown, replace it by NaN."
        )
