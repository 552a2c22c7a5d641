"""From an estimator's parameters and a table to a model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._inference.evidence.form import least_squares
from .._inputs.columns import Columns
from .._inputs.covariates import Covariates
from .._inputs.keys.ids import Region, region_of, reserved_positions
from .._inputs.location import (
    LocationParameters,
    Placement,
    placement_of,
    warn_of_islands,
    without_graph,
)
from .._inputs.points.point_map import PointMap
from .._inputs.polygons.contiguity import rule_of
from .._inputs.repeated_rows import warn_of_repeated_rows
from .._inputs.sides import Sides
from .._inputs.table import Table
from .._inputs.time.panels import place_in_time
from .._linalg.arrays import Array
from .._model import priors
from .._model.description import ModelData
from .._model.forms import Form
from .._model.hyperparameters import Correlation, Variance
from .._model.latent import Model, Specification
from .._model.likelihoods import Likelihood
from .._model.side import Side
from .._model.terms import SparseTerm, Term
from .._model.terms.anchor import Anchor
from .._model.terms.autoregression import SIGMA2
from .._model.terms.groups import Groups
from .._usage import Usage, unwatched, usage_of, watched
from ..effects._builder import LEAST_SD, Builder
from ..effects._effect import completed, effects_in, read_effects, with_effects
from ..effects._field import field_model
from ..effects._fixed import warn_of_absorbed, with_held_levels
from ..effects._smooth import curves
from ..effects._uncertain import given_measurements
from ..families._family import Family
from .design import make_design
from .dynamic import read_dynamics
from .forms import Choices, has_row_term, row_term
from .identification import warn_of_unidentified
from .labels import Labels
from .limits import warn_of_many_terms
from .parameters import Parameters
from .predictions import known_rows

# The label of the spatial part of a BYM model.
SPATIAL = "spatial"
# A first guess at a variance needs only about this many rows.
_ROWS_FOR_GUESS = 5000


def _unexplained(design: Array, data: ModelData, likelihood: Likelihood, spread: float) -> float:
    """A guess at the variance of the linear predictor that the covariates leave."""
    if not likelihood.free_variance:
        return 1.0
    rows = np.flatnonzero(~np.isnan(data.response))
    rows = rows[:: max(1, len(rows) // _ROWS_FOR_GUESS)]
    working = likelihood.at({}, data.features.exposure[rows]).first_guess(data.response[rows])
    design = design[rows]
    residual = working - design @ least_squares(design.T @ design, design.T @ working)
    if len(rows) < 2 * design.shape[1]:
        return spread**2
    return max(float(np.mean(residual**2)), (1e-3 if likelihood.discrete else 1e-16) * spread**2)


def _error_variance(
    estimator: Parameters, choices: Choices, builder: Builder, data: ModelData, alone: bool
) -> Variance | None:
    """sigma2, of the errors e. ``alone`` says that the model has no other sparse term."""
    likelihood, spread = builder.likelihood, builder.scales.spread
    if not likelihood.free_variance:
        return None
    observed = ~np.isnan(data.response)
    weight = data.weight[observed].mean() if likelihood.weights_noise else 1.0
    # At the starting rho, even a perfect regression leaves a residual.
    guess = weight * max(0.7 * builder.unexplained, 0.01 * spread**2 * choices.form.lag)
    is_plain = alone and likelihood.reveals(data.response)[observed].all()
    floor = builder.floor(LEAST_SD / 10 if is_plain else LEAST_SD)
    given = estimator.precision_prior, estimator.sigma_prior
    return priors.variance(SIGMA2, spread * np.sqrt(weight), floor, guess, *given)


def _log_sd(given: Any, form: Form, sides: Sides) -> Side | None:
    side = sides.of(given, "heteroskedastic", "log_sd")
    if side and form.structure == "besag":
        raise ValueError("'besag' has no errors e whose variance could change. Use 'bym'.")
    return side


def _spatial_part(builder: Builder, variance: Variance | None, share: Correlation | None) -> Term:
    """The Besag term of a BYM model. In BYM2 it takes a ``share`` of the errors' variance."""
    return Groups(
        label=SPATIAL,
        structure="besag",
        variance=variance,
        correlation=share,
        share=int(share is not None),
        grouping=None,
        n_levels=builder.table.n,
        in_field=True,
    )


def _terms(
    estimator: Parameters,
    choices: Choices,
    family: Family,
    builder: Builder,
    data: ModelData,
    lags: tuple[Placement, Array] | None,
) -> list[Term]:
    """A dynamic model gives ``lags``: its placement, and the first period's responses."""
    form, likelihood = choices.form, builder.likelihood
    sides = Sides(builder.table, builder.covariates, builder.values)
    has_spatial = form.structure in ("bym", "bym2")
    if has_spatial:
        builder.label(SPATIAL, "")
    surfaces: list[Term] = []
    if form.field:
        surfaces += field_model(builder, choices.vary, choices.resolution, choices.scales)
        surfaces += curves(choices.smooth, "smooth", builder)
    effects = read_effects(effects_in(estimator.effects), builder)
    terms, log_sd = surfaces + effects, _log_sd(family.sd_columns, form, sides)
    noise = [log_sd] if log_sd else []
    warn_of_many_terms({"effects": effects, "vary and smooth": surfaces, "heteroskedastic": noise})
    per_region = any(isinstance(t, Groups) and t.grouping is None and not t.by for t in terms)
    if builder.lacks_noise and not per_region:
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
    alone = not has_spatial and not any(isinstance(term, SparseTerm) for term in terms)
    variance = _error_variance(estimator, choices, builder, data, alone)
    field = row_term(estimator, form, likelihood, data, variance)
    if has_spatial:
        if form.structure == "bym":
            given = estimator.precision_prior, estimator.sigma_prior
            variance = builder.variance(SPATIAL, None, *given)
        terms.insert(0, _spatial_part(builder, variance, field.correlation))
    if lags is not None:
        # The neighbours' past comes through the weights, whatever the model's structure.
        field = replace(field, row_standardize=bool(estimator.row_standardize))
        field = replace(field, dynamics=read_dynamics(*lags, field, terms, builder))
    filters = form.structure == "sar" and (log_sd or any(getattr(t, "spills", 0) for t in terms))
    return [replace(field, log_sd=log_sd, filters_errors=bool(filters)), *terms]


def _where(
    estimator: Parameters, choices: Choices, table: Table, region: Region
) -> LocationParameters:
    """The location parameters. Those that these graphs have no use for are left unread."""
    weights = estimator.weights
    errors = None if choices.form.structure == "iid" else estimator.error_weights
    # Places either make the graph, or check one that is given. Contiguity needs neither.
    has_places = not (rule_of(weights) and (errors is None or rule_of(errors)))
    coords = estimator.coords if has_places else None
    has_places &= coords is not None or bool(table.geometries)
    return LocationParameters(
        weights=weights,
        error_weights=errors,
        region=region,
        coords=coords,
        n_neighbors=estimator.n_neighbors if has_places and weights is None else None,
        metric=estimator.metric if has_places else "euclidean",
    )


def _placement(estimator: Parameters, choices: Choices, table: Table) -> Placement:
    structure = choices.form.structure
    if choices.dynamic and (structure is None or estimator.time is None):
        raise ValueError(
            "dynamic=True needs a model on a graph, and time=, the column of the periods. With "
            "no graph, put an AR1 or a CAR(time=) among the effects."
        )
    region = region_of(table, estimator.region)
    if structure is None:
        return without_graph(table, region)
    time = region_of(table, estimator.time, "time")
    where = _where(estimator, choices, table, region)
    if time is None:
        return placement_of(table, where)
    return place_in_time(table, where, time, choices.dynamic)


def _covariates(estimator: Parameters, table: Table) -> Covariates:
    """The effects' columns are looked up first, so that errors name them."""
    for effect in (effects := effects_in(estimator.effects)):
        effect.look_up(table)
    region_of(table, unwatched(estimator).time, "time")
    # To keep a column out of the covariates is not yet to use it.
    reserving = Usage()
    columns = watched(unwatched(estimator), reserving)._columns_set_aside()
    usage_of(estimator).reserving = reserving.read
    aside = reserved_positions(table, columns, "coords").union(table.geometries)
    positions = [k for k in range(table.width) if k not in aside]
    table.warn_of_headless(positions)
    return with_effects(Covariates.of(table, positions), effects, estimator, table)


def _without_empty_rows(response: Array, exposure: Array, table: Table) -> Array:
    """A row with no exposure says nothing, but it keeps its place in the graph."""
    if (bad := (exposure == 0) & (response > 0)).any():
        raise ValueError(
            f"y counts events where the exposure is zero ({table.where(bad)}). Correct the "
            "exposure there, or set y to NaN."
        )
    return np.where(exposure == 0, np.nan, response)


def _known_of_rows(model: Model, placement: Placement) -> Iterator[NDArray[Any]]:
    yield from model.data.features.arrays
    if isinstance(placement.location, PointMap):
        yield placement.location.points
    if placement.panel is not None:
        yield placement.panel.period


def assemble(
    estimator: Parameters,
    choices: Choices,
    family: Family,
    likelihood: Likelihood,
    table: Table,
    response: Array,
    weight: Array,
) -> tuple[Model, Labels]:
    form, sizes = choices.form, family.size_column
    placement, lags, n_rows = _placement(estimator, choices, table), None, table.n
    rows = pd.RangeIndex(table.n) if table.index is None else table.index
    region = getattr(placement.location, "region", None)
    if table.index is None and isinstance(region, int):
        rows = table.labels(region)
    if (kept := placement.kept) is not None:
        lags, table, rows = (placement, response[placement.given]), table.take(kept), rows[kept]
        response, weight = response[kept], weight[kept]
        known_rows(response)  # refuses a y that is known only in the first period
    if form.structure is not None:
        warn_of_islands(placement, table)
    exposure = None if sizes is None else table.position(sizes, "exposure")
    covariates = _covariates(estimator, table)
    # The terms will book more columns; the coefficients need only these.
    columns = Columns(covariates.parts, (), (), exposure, covariates.products)
    plain = columns.read(table)
    response = _without_empty_rows(response, plain.exposure, table)
    placement.verify(plain.covariates, response)
    data = ModelData(
        placement.graph, placement.error_graph, plain, response, weight, placement.panel
    )

    observed = ~np.isnan(response)
    scales = likelihood.at({}, plain.exposure[observed]).scales(response[observed])
    design = make_design(estimator, form, likelihood, table, covariates, data, scales)
    unexplained = _unexplained(design.columns, data, likelihood, scales.spread)
    builder = Builder(
        table=table,
        covariates=covariates,
        values=plain.covariates,
        scales=scales,
        unexplained=unexplained,
        estimator=estimator,
        form=form,
        location=placement.location,
        likelihood=likelihood,
        observed=observed,
        lagged=design.lagged,
        located=design.basis.intercept or likelihood.anchor is not None,
    )
    terms = _terms(estimator, choices, family, builder, data, lags)
    terms = completed(terms, effects_in(estimator.effects), builder)
    if likelihood.anchor is not None:
        # Where the covariates are not centred, it must reach as far as their means do.
        reach = np.hypot(1.0, np.linalg.norm(design.columns.mean(axis=0)))
        terms.append(Anchor(label=likelihood.anchor, sd=float(10 * scales.spread * reach)))
    columns = replace(columns, numbers=tuple(builder.numbers), groupings=tuple(builder.groupings))
    specification = Specification(
        likelihood=family.with_side(
            likelihood.scaled_to(scales, unexplained), Sides(table, covariates, plain.covariates)
        ),
        approximation=choices.approximation,
        terms=tuple(terms),
        basis=design.basis,
        lagged=design.lagged,
        row_standardize=bool(unwatched(estimator).row_standardize),
        spread=scales.spread,
        factors=covariates.levels(len(columns.groupings)),
    )
    model = Model(specification, replace(data, features=columns.read(table, plain)))
    model = with_held_levels(model, scales)
    if len(model.axis_of) < len(model.hyperparameters):
        found = [parameter.name for parameter in model.hyperparameters]
        raise ValueError(
            f"Two terms have a parameter called {max(found, key=found.count)!r}. If a term is "
            "there twice, drop one. Else rename the column or the parameter that gives that name."
        )
    start = int(design.basis.intercept)
    warn_of_absorbed(model, design.columns[:, start:], design.names[start:])
    warn_of_unidentified(model)
    warn_of_repeated_rows(table, _known_of_rows(model, placement), response)
    return given_measurements(model), Labels(
        columns=columns,
        location=placement.location,
        column_names=tuple(table.names),
        coefficients=design.names_beside(set(model.reported)),
        positions=table.positions,
        rows=rows,
        kept=None if kept is None else np.isin(np.arange(n_rows), kept),
    )
