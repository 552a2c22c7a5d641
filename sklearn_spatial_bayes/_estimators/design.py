"""From the covariates to the linear coefficients: their names, lags, prior and constraints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._inputs.collinearity import warn_of_collinearity
from .._inputs.covariates import Covariates
from .._inputs.response import warn_of_copies
from .._inputs.table import Table, as_columns, listed
from .._linalg.arrays import Array
from .._model.coefficients import Basis, make_basis
from .._model.description import ModelData, Rows, as_used
from .._model.forms import Form
from .._model.likelihoods import Likelihood, Scales
from .._model.terms.autoregression import NAMES
from .._warnings import warn
from .labels import combination_row
from .parameters import Parameters


@dataclass(frozen=True)
class Design:
    names: list[str]  # the intercept, the covariates, then their lags
    lagged: Rows
    basis: Basis
    columns: Array  # scaled

    def names_beside(self, taken: set[str]) -> tuple[str, ...]:
        """The names, after renaming each covariate whose name is ``taken``."""
        start, stop = int(self.basis.intercept), len(self.names) - len(self.lagged)
        return *self.names[:start], *_renamed(self.names[start:stop], taken), *self.names[stop:]


def _constraints(given: Any, names: Sequence[str], table: Table) -> tuple[Array, Array] | None:
    if given is None or not len(given):
        return None
    if not all(
        isinstance(pair, tuple | list) and len(pair) == 2 and np.isfinite(pair[1]) for pair in given
    ):
        raise ValueError(
            "coef_constraints must be a list of pairs such as ({'a': 1, 'b': 1}, 1.0); "
            f"got {given!r}."
        )
    rows = [
        combination_row(terms, names, table.positions, "coef_constraints") for terms, _ in given
    ]
    return np.array(rows), np.array([target for _, target in given], dtype=float)


def _lagged(durbin: Any, form: Form, table: Table, covariates: Covariates) -> Rows:
    durbin = form.durbin if durbin is None else durbin
    is_switch = isinstance(durbin, bool | np.bool_)
    if form.structure is None and (durbin if is_switch else len(as_columns(durbin))):
        raise ValueError(
            "durbin needs a graph, and this model uses none. Use model='slx', or SpatialLagXINLA, "
            "which take the same effects."
        )
    if is_switch:
        return np.arange(len(covariates) if durbin else 0)
    return covariates.named(table, durbin, "durbin")


def _renamed(covariates: list[str], taken: set[str]) -> list[str]:
    """A covariate that has the name of a parameter is called ``name (column)``."""
    if clashes := [name for name in covariates if name in taken]:
        warn(
            f"X has columns with the names of parameters: {listed(clashes)}. In summaries "
            f"their coefficients are called {clashes[0] + ' (column)'!r}, and so on."
        )
    return [f"{name} (column)" if name in taken else name for name in covariates]


def make_design(
    estimator: Parameters,
    form: Form,
    likelihood: Likelihood,
    table: Table,
    covariates: Covariates,
    data: ModelData,
    scales: Scales,
) -> Design:
    intercept, values = bool(estimator.fit_intercept), data.features.covariates
    located = intercept or likelihood.anchor is not None
    # A term outside the multiplier takes up a shift only if that passes through as a constant.
    centred = intercept or (located and (not form.lag or bool(estimator.row_standardize)))
    lagged = _lagged(estimator.durbin, form, table, covariates)
    given = covariates.names(table.names)
    if len(set(given)) < len(given):
        raise ValueError(
            f"Two covariates are called {max(given, key=given.count)!r}. If X has a text column "
            "and its dummies too, drop the dummies. Else rename one."
        )
    warn_of_copies(likelihood.working(data.response), values, given)
    lag_names = [f"W_{given[k]}" for k in lagged]
    plain_names = _renamed(given, {"intercept", *NAMES, *lag_names})
    names = [*["intercept"] * intercept, *plain_names, *lag_names]
    lags = values[:, lagged]
    if len(lagged):
        lags = as_used(data.graph, estimator.row_standardize) @ lags
    reach = 1 if located else scales.size / scales.spread  # with no intercept, slopes set the mean
    basis = make_basis(
        values,
        lags,
        lagged,
        intercept=intercept,
        located=located,
        centred=centred,
        default_sds=(10 * scales.size, scales.slope_sd * reach),
        coef_precision=estimator.coef_precision,
        constraints=_constraints(estimator.coef_constraints, names, table),
    )
    columns = basis.standardised(np.hstack([values, lags]) if len(lagged) else values)
    n_observed = int(np.count_nonzero(~np.isnan(data.response)))
    warn_of_collinearity(columns.T @ columns, names, basis.free[:, :-1], n_observed)
    return Design(names, lagged, basis, columns)
