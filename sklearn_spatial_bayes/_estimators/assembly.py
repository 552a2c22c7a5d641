"""From an estimator's parameters and a table to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inference.evidence import least_squares
from .._inputs.collinearity import warn_of_collinearity
from .._inputs.columns import Columns
from .._inputs.group_graph import group_graph
from .._inputs.ids import reserved_positions
from .._inputs.location import Location, place
from .._inputs.table import Table, as_columns, listed
from .._linalg.arrays import Array
from .._linalg.multiplier import spectral_radius
from .._model import priors
from .._model.coefficients import make_basis
from .._model.description import Regions, Rows, Specification
from .._model.hyperparameters import Hyperparameter
from .._model.latent import Model, as_used
from .._model.likelihoods import Likelihood
from .._model.smooths import make_smooth
from .._model.structures import LOWEST_CORRELATION
from .._warnings import warn
from ..effects import CAR
from .parameters import Parameters
from .terms import Form, Terms, read_effects


@dataclass(frozen=True)
class Choices:
    """What an estimator class decides."""

    form: Form
    likelihood: Likelihood
    approximation: str = "ep"
    exposure: Any = None


@dataclass(frozen=True)
class Labels:
    """What connects a model to the user's tables."""

    columns: Columns
    location: Location
    column_names: tuple[str, ...]
    coefficients: tuple[str, ...]  # the intercept, the covariates, then their lags
    positions: tuple[str, ...]  # the columns that positions refer to, before any pipeline
    rows: pd.Index

    @property
    def covariates(self) -> list[str]:
        return [self.column_names[k] for k in self.columns.covariates]


def combination_row(terms: Any, names: Sequence[str], table: Sequence[str], argument: str) -> Array:
    """{coefficient: factor} as a vector; a position is that of a column in ``table``."""
    if not isinstance(terms, Mapping) or not terms:
        raise ValueError(f"{argument} needs a dict such as {{'a': 1, 'b': -1}}; got {terms!r}.")
    row = np.zeros(len(names))
    for key, factor in terms.items():
        is_position = isinstance(key, int | np.integer) and -len(table) <= key < len(table)
        name = table[key] if is_position else key
        if name not in names:
            raise ValueError(
                f"{argument} refers to {key!r}, which is not a coefficient. The "
                f"coefficients are {listed(names, 30)}."
            )
        row[names.index(name)] += float(factor)
    if not np.isfinite(row).all():
        raise ValueError(f"{argument} has a factor that is NaN or infinite.")
    return row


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


def _coefficient_names(
    covariates: list[str], lagged: Rows, intercept: bool, others: set[str]
) -> tuple[str, ...]:
    """A column that is named like a parameter gives way, as ``name (column)``."""
    lags = [f"W_{covariates[k]}" for k in lagged]
    taken = {"intercept", "rho", "lambda", "sigma2", *others, *lags}
    if clashes := [name for name in covariates if name in taken]:
        warn(
            f"X has columns with the names of parameters: {listed(clashes)}. In summaries "
            f"their coefficients are called {clashes[0] + ' (column)'!r}, and so on."
        )
    own = [f"{name} (column)" if name in taken else name for name in covariates]
    return (*["intercept"] * intercept, *own, *lags)


def _warn_of_unused(estimator: Parameters, choices: Choices) -> None:
    """A prior on the other correlation is a slip; both at once suit a search."""
    form = choices.form
    has_lambda = form.structure in ("sar", *LOWEST_CORRELATION)
    has_variance = choices.likelihood.free_variance or form.structure == "bym"
    unused = {
        "rho_prior": has_lambda and not form.lag and estimator.lambda_prior is None,
        "lambda_prior": form.lag and not has_lambda and estimator.rho_prior is None,
        "precision_prior": not has_variance,
        "sigma_prior": not has_variance,
        "error_weights": form.structure == "iid",
    }
    for name, idle in unused.items():
        if idle and getattr(estimator, name) is not None:
            warn(f"{name} is ignored, since this model has no such term.")


def _correlations(estimator: Parameters, form: Form, regions: Regions) -> list[Hyperparameter]:
    def on_graph(name: str, graph: Any, prior: Any) -> Hyperparameter:
        bound = 1.0 if estimator.row_standardize else 1 / spectral_radius(graph)
        return priors.correlation(name, -bound, bound, prior, f"{name}_prior")

    found = [on_graph("rho", regions.graph, estimator.rho_prior)] if form.lag else []
    if form.structure == "sar":
        graph = regions.graph if regions.error_graph is None else regions.error_graph
        found.append(on_graph("lambda", graph, estimator.lambda_prior))
    elif form.structure in LOWEST_CORRELATION:
        low = LOWEST_CORRELATION[form.structure]
        found.append(priors.correlation("lambda", low, 1.0, estimator.lambda_prior, "lambda_prior"))
    return found


def _variances(
    estimator: Parameters,
    likelihood: Likelihood,
    terms: Terms,
    regions: Regions,
    spread: float,
    unexplained: float,
    lag: bool,
) -> list[Hyperparameter]:
    """``unexplained`` is a guess at the variance that the covariates leave."""
    observed = ~np.isnan(regions.response)
    scale_free = likelihood.exact(regions.response)[observed].all() and not terms.effects
    # One variance far below the others would make the sparse precision singular.
    floor = max((1e-5 if scale_free else 1e-4) * np.sqrt(unexplained) / spread, 1e-9)
    own = estimator.precision_prior, estimator.sigma_prior

    def of_effect(label: str, in_field: bool = False) -> Hyperparameter:
        given = own if in_field else (terms.precision_priors[label], None)
        return priors.variance(f"sigma2_{label}", spread, floor, 0.3 * unexplained, *given)

    found: list[Hyperparameter] = []
    for effect in terms.effects:
        if effect.structure in LOWEST_CORRELATION:
            found.append(
                priors.correlation(effect.correlation, LOWEST_CORRELATION[effect.structure], 1.0)
            )
        found.append(of_effect(effect.label, effect.in_field))
    if likelihood.free_variance:
        weight = regions.weight[observed].mean() if likelihood.weights_noise else 1.0
        # At the starting rho, even a perfect regression leaves a residual.
        guess = weight * max(0.7 * unexplained, 0.01 * spread**2 * lag)
        found.append(priors.variance("sigma2", spread * np.sqrt(weight), floor, guess, *own))
    return found + [of_effect(label) for label, _, _ in terms.walks]


def _unexplained(design: Array, regions: Regions, likelihood: Likelihood, spread: float) -> float:
    if not likelihood.free_variance:
        return 1.0
    rows = np.flatnonzero(~np.isnan(regions.response))
    rows = rows[:: max(1, len(rows) // 5000)]
    working, design = (
        likelihood.guess(regions.response[rows]) - regions.features.offset[rows],
        design[rows],
    )
    residual = working - design @ least_squares(design.T @ design, design.T @ working)
    if len(rows) < 2 * design.shape[1]:
        return spread**2
    return max(float(np.mean(residual**2)), (1e-3 if likelihood.discrete else 1e-16) * spread**2)


def assemble(
    estimator: Parameters, choices: Choices, table: Table, response: Array, weight: Array
) -> tuple[Model, Labels]:
    form, likelihood = choices.form, choices.likelihood
    _warn_of_unused(estimator, choices)
    placement = place(
        table,
        weights=estimator.weights,
        error_weights=None if form.structure == "iid" else estimator.error_weights,
        region=estimator.region,
        coords=estimator.coords,
        n_neighbors=estimator.n_neighbors,
        metric=estimator.metric,
    )
    effects = [
        replace(e, weights=group_graph(e.weights, table, e.column)) if isinstance(e, CAR) else e
        for e in as_columns(estimator.effects)
    ]
    terms = read_effects(effects, table, form.structure == "bym")
    if (
        form.structure == "besag"
        and likelihood.noiseless
        and all(e.grouping is not None for e in terms.effects)
    ):
        raise ValueError(
            "'besag' needs noise on top of the field, and this response has none. Use "
            "'bym', which adds it."
        )
    exposure = None if choices.exposure is None else table.position(choices.exposure, "exposure")
    reserved = reserved_positions(table, estimator._reserved_columns(), "coords")
    covariates = tuple(k for k in range(table.width) if k not in reserved.union(table.geometries))
    columns = Columns(
        covariates, tuple(column for _, column, _ in terms.walks), tuple(terms.groupings), exposure
    )
    features = columns.read(table)
    placement.verify(features.covariates, response)
    regions = Regions(placement.graph, placement.error_graph, features, response, weight)

    intercept, observed = bool(estimator.fit_intercept), ~np.isnan(response)
    lagged = _lagged(estimator.durbin, form, table, covariates)
    others = {
        f"{kind}_{label}" for kind in ("sigma2", "lambda") for label in terms.precision_priors
    }
    names = _coefficient_names([table.names[k] for k in covariates], lagged, intercept, others)
    lags = features.covariates[:, lagged]
    if len(lagged):
        lags = as_used(regions.graph, estimator.row_standardize) @ lags
    scales = likelihood.scales(response[observed], features.offset[observed])
    size = float(np.hypot(scales.location, scales.spread))
    basis = make_basis(
        features.covariates,
        lags,
        lagged,
        intercept=intercept,
        default_sds=(10 * size, scales.slope_sd * (1 if intercept else size / scales.spread)),
        coef_precision=estimator.coef_precision,
        constraints=_constraints(estimator.coef_constraints, names, table),
    )
    design = basis.standardised(np.hstack([features.covariates, lags]))
    warn_of_collinearity(design.T @ design, names, basis.free[:, :-1], int(observed.sum()))
    unexplained = _unexplained(design, regions, likelihood, scales.spread)
    specification = Specification(
        likelihood=likelihood,
        approximation=choices.approximation,
        lag=form.lag,
        structure="iid" if form.structure == "bym" else form.structure,
        row_standardize=bool(estimator.row_standardize),
        lagged=lagged,
        basis=basis,
        smooths=tuple(
            make_smooth(label, order, values, scales.slope_sd)
            for (label, _, order), values in zip(terms.walks, features.smoothed.T, strict=True)
        ),
        effects=tuple(terms.effects),
        hyperparameters=(
            *_correlations(estimator, form, regions),
            *_variances(
                estimator, likelihood, terms, regions, scales.spread, unexplained, form.lag
            ),
        ),
        spread=scales.spread,
    )
    rows = pd.RangeIndex(table.n) if table.index is None else table.index
    if table.index is None and isinstance(placement.location.region, int):
        rows = table.labels(placement.location.region)
    labels = Labels(columns, placement.location, tuple(table.names), names, table.positions, rows)
    return Model(specification, regions), labels
