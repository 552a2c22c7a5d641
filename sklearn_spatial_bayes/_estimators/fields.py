"""From a ``Field`` effect to its meshes and terms, and the terms of a field model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._inputs.columns import Charted
from .._inputs.coordinates import Coordinates, angle_order
from .._inputs.neighbors import Neighbors
from .._inputs.point_checks import warn_of_degrees
from .._inputs.table import as_columns, listed
from .._linalg.arrays import Array
from .._model import priors
from .._model.meshes import Chart, make_mesh
from .._model.terms import Term
from .._model.terms.curve import LEAST_VALUES, make_curve
from .._model.terms.matern import Elements, Matern
from ..effects import Field
from .builder import Builder
from .forms import check_choice

FIELD = "field"


@dataclass(frozen=True)
class _Scale:
    """How fine a field's mesh is, and the log-normal prior of its range on the chart."""

    per_cell: float  # distinct places
    most_nodes: float
    log_sd: float


def _fine(n: int) -> _Scale:
    """With a cell for each place, predictions are within a few percent of exact kriging's."""
    return _Scale(per_cell=1.0, most_nodes=min(220 * np.sqrt(n), 75_000), log_sd=1.5)


# A coarse mesh keeps a long range, or a slope, from competing for the fine detail.
_COARSE = _Scale(per_cell=2000.0, most_nodes=1500, log_sd=1.0)
# The prior medians of a range, as shares of the map. A short one is ten cells, if that is less.
_SHORT_RANGE, _LONG_RANGE = 0.2, 0.3
# With more rows than this, a fine field's variance and range are tied closely together.
_NARROW_RIDGE = 5000


def _places(effect: Field, builder: Builder) -> tuple[Charted, Array]:
    """How to read the field's places, and those of the fitted rows before the chart."""
    table, coords = builder.table, builder.coords if effect.coords is None else effect.coords
    if coords is None and not table.geometries:
        raise ValueError(
            "A field does not know where the rows are. Give coords=['x', 'y'], or a "
            "GeoDataFrame. If a pipeline step dropped the geometry, build the pipeline with "
            "make_spatial_pipeline."
        )
    if len(as_columns(coords)) > 2:
        raise ValueError(
            f"A field takes one or two coordinates; got {coords!r}. For more, use a graph model "
            "such as SpatialErrorINLA."
        )
    on_line = effect.coords is not None and len(as_columns(coords)) == 1
    coordinates = Coordinates.of(table, coords, "euclidean" if on_line else builder.metric)
    if coordinates not in builder.places:
        points = coordinates.read(table)
        if not coordinates.spherical and angle_order([table.names[k] for k in coordinates.columns]):
            warn_of_degrees(Neighbors(points, np.arange(len(points))), 8, coordinates, table)
        builder.places[coordinates] = (
            Charted(coordinates, Chart.of(points, coordinates.spherical)),
            points,
        )
    return builder.places[coordinates]


def _elements(
    builder: Builder, places: Charted, points: Array, scale: _Scale, resolution: float
) -> Elements:
    key = places, scale, resolution
    if key not in builder.meshes:
        # The resolution divides the width of the cells.
        gain = resolution ** min(points.shape[1], 2)
        per_cell = min(scale.per_cell, len(points) / 32) / gain
        mesh = make_mesh(places.chart, points, per_cell, max(int(scale.most_nodes * gain), 300))
        spacing = mesh.spacing(places.chart(points))
        shares = (np.arange(32) + 0.5) / 32
        builder.meshes[key] = Elements(mesh, np.quantile(spacing[np.isfinite(spacing)], shares))
    return builder.meshes[key]


def read_field(effect: Field, builder: Builder) -> Iterator[Term]:
    if not isinstance(effect.resolution, Real) or not 0 < effect.resolution < np.inf:
        raise ValueError(
            f"resolution must be a positive number, such as 1; got {effect.resolution!r}."
        )
    count = effect.scales if effect.scales is not None else 2 if effect.by is None else 1
    check_choice(count, (1, 2), "The scales of a Field")
    places, points = _places(effect, builder)
    by, name = builder.slope(effect.by, FIELD)
    own = "_".join(builder.table.names[k] for k in places.coordinates.columns) or "geometry"
    label = builder.label(name, own)
    # What follows range_ and sigma2_, but for the scale.
    stem = label.removeprefix(FIELD).lstrip(":_")
    fine = _fine(len(points))
    parts = {"short": fine, "long": _COARSE} if count == 2 else {"": _COARSE if by else fine}
    for part, scale in parts.items():
        elements = _elements(builder, places, points, scale, float(effect.resolution))
        median = _LONG_RANGE
        if scale is fine and count == 2:
            median = min(10 * float(np.median(elements.spacings)), _SHORT_RANGE)
        elif scale is fine:
            median = _SHORT_RANGE
        suffix, unit = "_".join(filter(None, (stem, part))) or FIELD, places.chart.unit
        variance = builder.variance(suffix, by, sigma_prior=effect.sigma_prior)
        yield Matern(
            label=label,
            elements=elements,
            columns=builder.number(places),
            range=priors.length(f"range_{suffix}", unit, median, scale.log_sd, effect.range_prior),
            variance=replace(variance, on_ridge=scale is fine and len(points) > _NARROW_RIDGE),
            by=by,
        )


def _chosen(option: Any, argument: str, builder: Builder, least: int) -> list[int]:
    """The covariates that an option names; if True, those with ``least`` distinct values."""
    table = builder.table

    def suits(k: int) -> bool:
        return len(np.unique(builder.values[:, k])) >= least

    if isinstance(option, bool | np.bool_):
        return [k for k in range(len(builder.covariates)) if option and suits(k)]
    names = {table.name(column, argument) for column in as_columns(option)}
    positions = sorted(
        table.position(name, argument) for name in names.difference(table.deselected)
    )
    if others := [k for k in positions if k not in builder.covariates]:
        raise ValueError(
            f"{argument} refers to {listed(table.names[k] for k in others)}, which is not a linear "
            "covariate. Give X a copy of that column under another name."
        )
    if few := [k for k in positions if not suits(builder.covariates.index(k))]:
        raise ValueError(
            f"{argument} refers to {listed(table.names[k] for k in few)}, which has fewer than "
            f"{least} distinct values. Leave it out of {argument}."
        )
    return [builder.covariates.index(k) for k in positions]


def field_model(builder: Builder, smooth: Any, vary: Any, resolution: float) -> Iterator[Term]:
    names = [builder.table.names[k] for k in builder.covariates]
    for by in [None, *(names[k] for k in _chosen(vary, "vary", builder, 2))]:
        yield from read_field(Field(by=by, resolution=resolution), builder)
    for k in _chosen(smooth, "smooth", builder, LEAST_VALUES):
        label = builder.label(names[k], "curve")
        yield make_curve(label, k, builder.values[:, k], builder.variance(f"{names[k]}_curve"))
