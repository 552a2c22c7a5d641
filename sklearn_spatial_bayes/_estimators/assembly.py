"""From an estimator's parameters and a table to a model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.evidence import least_squares
from .._inputs.collinearity import warn_of_collinearity
from .._inputs.columns import Columns
from .._inputs.ids import reserved_positions
from .._inputs.location import Placement, place, without_graph
from .._inputs.table import Table, as_columns, listed
from .._linalg.arrays import Array
from .._model import priors
from .._model.coefficients import make_basis
from .._model.description import Regions, Rows, as_used
from .._model.hyperparameters import Variance
from .._model.latent import Model, Specification
from .._model.likelihoods import Likelihood
from .._model.terms import SparseTerm, Term
from .._model.terms.autoregression import NAMES, SIGMA2
from .._model.terms.groups import Groups
from .._warnings import warn
from .builder import Builder
from .fields import field_model
from .forms import Form, has_row_term, row_term, warn_of_unused
from .labels import Labels, combination_row
from .parameters import Parameters
from .terms import read_effects, reader_of, spatial_part


@dataclass(frozen=True)
class Choices:
    """What an estimator class decides."""

    form: Form
    likelihood: Likelihood
    approximation: str = "ep"
    exposure: Any = None
    # Of a field model.
    smooth: Any = False
    vary: Any = False
    resolution: float = 1.0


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


def _lagged(durbin: Any, form: Form, table: Table, covariates: Sequence[int]) -> Rows:
    durbin = form.durbin if durbin is None else durbin
    if form.structure is None and len(as_columns(durbin or None)):
        raise ValueError(
            "durbin needs a graph, and this model uses none. Use model='slx', or SpatialLagXINLA, "
            "which take the same effects."
        )
    if isinstance(durbin, bool | np.bool_):
        return np.arange(len(covariates) if durbin else 0)
    names = {table.name(column, "durbin") for column in as_columns(durbin)}
    positions = {table.position(name, "durbin") for name in names.difference(table.deselected)}
    if others := sorted(positions - set(covariates)):
        raise ValueError(
            f"durbin refers to {listed(table.names[k] for k in others)}, which is not a linear "
            "covariate: location, exposure and effect columns have no lag."
        )
    return np.flatnonzero(np.isin(covariates, list(positions)))


def _coefficient_names(covariates: list[str], lagged: Rows, intercept: bool) -> list[str]:
    return [*["intercept"] * intercept, *covariates, *(f"W_{covariates[k]}" for k in lagged)]


def _renamed(covariates: list[str], taken: set[str]) -> list[str]:
    """A covariate that has the name of a parameter is called ``name (column)``."""
    if clashes := [name for name in covariates if name in taken]:
        warn(
            f"X has columns with the names of parameters: {listed(clashes)}. In summaries "
            f"their coefficients are called {clashes[0] + ' (column)'!r}, and so on."
        )
    return [f"{name} (column)" if name in taken else name for name in covariates]


def _unexplained(design: Array, regions: Regions, likelihood: Likelihood, spread: float) -> float:
    """A guess at the variance of the linear predictor that the covariates leave."""
    if not likelihood.free_variance:
        return 1.0
    rows = np.flatnonzero(~np.isnan(regions.response))
    rows = rows[:: max(1, len(rows) // 5000)]
    working = likelihood.at({}, regions.features.exposure[rows]).guess(regions.response[rows])
    design = design[rows]
    residual = working - design @ least_squares(design.T @ design, design.T @ working)
    if len(rows) < 2 * design.shape[1]:
        return spread**2
    return max(float(np.mean(residual**2)), (1e-3 if likelihood.discrete else 1e-16) * spread**2)


def _own_variance(
    estimator: Parameters, choices: Choices, builder: Builder, regions: Regions, alone: bool
) -> Variance | None:
    """Of the row term. ``alone``: no other sparse term stands beside it."""
    likelihood, spread = choices.likelihood, builder.scales.spread
    if not likelihood.free_variance:
        return None
    observed = ~np.isnan(regions.response)
    weight = regions.weight[observed].mean() if likelihood.weights_noise else 1.0
    # At the starting rho, even a perfect regression leaves a residual.
    guess = weight * max(0.7 * builder.unexplained, 0.01 * spread**2 * choices.form.lag)
    floor = builder.floor(
        1e-5 if alone and likelihood.exact(regions.response)[observed].all() else 1e-4
    )
    own = estimator.precision_prior, estimator.sigma_prior
    return priors.variance(SIGMA2, spread * np.sqrt(weight), floor, guess, *own)


def _terms(
    estimator: Parameters, choices: Choices, builder: Builder, regions: Regions
) -> list[Term]:
    form, likelihood, terms = choices.form, choices.likelihood, []
    if form.structure == "bym":
        terms.append(spatial_part(builder, estimator.precision_prior, estimator.sigma_prior))
    if form.field:
        terms += field_model(builder, choices.smooth, choices.vary, choices.resolution)
    terms += read_effects(as_columns(estimator.effects), builder)
    per_region = any(isinstance(t, Groups) and t.grouping is None and not t.by for t in terms)
    if likelihood.noiseless and form.structure == "besag" and not per_region:
        raise ValueError(
            "'besag' needs noise on top of the field, and this response has none. Use "
            "'bym', which adds it."
        )
    if not has_row_term(form, likelihood):
        if likelihood.noiseless:
            raise ValueError(
                "With nugget=0 the only noise is the field's own, and this model has no such "
                "field. Use nugget=1, which gives the ordinary probit."
            )
        return terms
    alone = not any(isinstance(term, SparseTerm) for term in terms)
    variance = _own_variance(estimator, choices, builder, regions, alone)
    return [row_term(estimator, form, likelihood, regions, variance), *terms]


def _placement(estimator: Parameters, form: Form, table: Table) -> Placement:
    if form.structure is None:
        return without_graph(table, estimator.region)
    return place(
        table,
        weights=estimator.weights,
        error_weights=None if form.structure == "iid" else estimator.error_weights,
        region=estimator.region,
        coords=estimator.coords,
        n_neighbors=estimator.n_neighbors,
        metric=estimator.metric,
    )


def _without_empty_rows(response: Array, exposure: Array, table: Table) -> Array:
    """A row with no exposure says nothing, but it keeps its place in the graph."""
    if (bad := (exposure == 0) & (response > 0)).any():
        raise ValueError(
            f"y counts events where the exposure is zero ({table.where(bad)}). Correct the "
            "exposure there, or set y to NaN."
        )
    return np.where(exposure == 0, np.nan, response)


def assemble(
    estimator: Parameters, choices: Choices, table: Table, response: Array, weight: Array
) -> tuple[Model, Labels]:
    form, likelihood = choices.form, choices.likelihood
    warn_of_unused(estimator, form, likelihood)
    placement = _placement(estimator, form, table)
    exposure = None if choices.exposure is None else table.position(choices.exposure, "exposure")
    for effect in as_columns(estimator.effects):
        reader_of(effect)
        for column in as_columns(getattr(effect, "column", None)):
            table.position(column, f"The {type(effect).__name__} effect")
    reserved = reserved_positions(table, estimator._reserved_columns(), "coords")
    covariates = tuple(k for k in range(table.width) if k not in reserved.union(table.geometries))
    # The terms will book more columns; the coefficients need only these.
    plain = Columns(covariates, (), (), exposure).read(table)
    response = _without_empty_rows(response, plain.exposure, table)
    placement.verify(plain.covariates, response)
    regions = Regions(placement.graph, placement.error_graph, plain, response, weight)

    intercept, observed = bool(estimator.fit_intercept), ~np.isnan(response)
    lagged = _lagged(estimator.durbin, form, table, covariates)
    given = [table.names[k] for k in covariates]
    names = _coefficient_names(given, lagged, intercept)
    own = slice(int(intercept), int(intercept) + len(given))
    names[own] = _renamed(given, {"intercept", *NAMES, *names[own.stop :]})
    lags = plain.covariates[:, lagged]
    if len(lagged):
        lags = as_used(regions.graph, estimator.row_standardize) @ lags
    scales = likelihood.at({}, plain.exposure[observed]).scales(response[observed])
    size = float(np.hypot(scales.location, scales.spread))
    basis = make_basis(
        plain.covariates,
        lags,
        lagged,
        intercept=intercept,
        default_sds=(10 * size, scales.slope_sd * (1 if intercept else size / scales.spread)),
        coef_precision=estimator.coef_precision,
        constraints=_constraints(estimator.coef_constraints, names, table),
    )
    design = basis.standardised(np.hstack([plain.covariates, lags]))
    warn_of_collinearity(design.T @ design, names, basis.free[:, :-1], int(observed.sum()))

    unexplained = _unexplained(design, regions, likelihood, scales.spread)
    builder = Builder(
        table, covariates, plain.covariates, scales, unexplained, estimator.coords, estimator.metric
    )
    terms = _terms(estimator, choices, builder, regions)
    columns = Columns(covariates, tuple(builder.numbers), tuple(builder.groupings), exposure)
    specification = Specification(
        likelihood=likelihood.scaled_to(scales, unexplained),
        approximation=choices.approximation,
        terms=tuple(terms),
        basis=basis,
        lagged=lagged,
        row_standardize=bool(estimator.row_standardize),
        spread=scales.spread,
    )
    model = Model(specification, replace(regions, features=columns.read(table, plain)))
    if len(model.axis_of) < len(model.hyperparameters):
        found = [parameter.name for parameter in model.hyperparameters]
        raise ValueError(
            f"Two terms have a parameter called {max(found, key=found.count)!r}. Rename the "
            "column that it is named after."
        )
    names[own] = _renamed(names[own], set(model.axis_of))
    rows = pd.RangeIndex(table.n) if table.index is None else table.index
    if table.index is None and isinstance(placement.location.region, int):
        rows = table.labels(placement.location.region)
    return model, Labels(
        columns, placement.location, tuple(table.names), tuple(names), table.positions, rows
    )
