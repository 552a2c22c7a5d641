"""From a ``Field`` effect to its meshes and terms, and the terms of a field model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._inference.integration.rule import unique_rows
from .._inputs.choices import check_choice
from .._inputs.columns import Charted
from .._inputs.keys.ids import name_of, region_of
from .._inputs.points.coordinates import Coordinates, angle_order
from .._inputs.points.neighbors import Neighbors
from .._inputs.points.point_checks import warn_of_degrees
from .._inputs.points.stray_checks import warn_of_stray_places
from .._inputs.table import Column, Table, as_columns
from .._linalg.arrays import Array
from .._meshes import Chart, Sites, make_mesh
from .._model.hyperparameters import Unbounded
from .._model.terms import Term
from .._storage.kinds import stored
from .._usage import unwatched
from .._warnings import warn
from ._ar1 import persistence
from ._builder import Builder
from ._effect import Effect, effects_in
from ._field_scales import (
    NODES_IN_TIME,
    Scale,
    check_periods,
    check_size,
    check_slopes,
    read_resolution,
    scales_of,
)
from ._matern import Elements, Matern, MaternSeries

FIELD = "field"
# Strays may take this many nodes beyond a mesh's own: enough for about twenty.
_SPARE_NODES = 5000
# The phi of each kind of series; None where it is a parameter.
_PERSISTENCE = {"ar1": None, "iid": 0.0, "walk": 1.0}
# The prior sd of each part of an anisotropy. The ratio then has the median 2.3, and 95% below 5.5.
_STRETCH = 0.7


@stored("field_effect")
@dataclass(frozen=True, eq=False)
class Field(Effect):
    """A Matérn field: a smooth surface over the coordinates, or a slope that varies over them.

    Unlike a graph it knows distances. Far from the data it returns to zero, with its whole
    variance. Its mesh is built from the fitted places.

    Parameters
    ----------
    coords : list of str or int, optional
        One or two columns of X. By default the estimator's ``coords``, or else the geometry.
    by : str, int or list of them, optional
        A covariate whose slope varies. It stays a linear covariate, and the effect is called
        ``"field:<by>"``. A list gives an independent field for each.
    scales : {1, 2}, optional
        2 is the sum of a short-range and a long-range field. That is the default without
        ``by``; with it, the default is 1.
    resolution : float, default=1.0
        2 halves the width of the mesh's cells, at several times the cost.
    range_prior : frozen scipy.stats distribution, optional
        On each range: the distance at which the correlation has fallen to about 0.14. It is
        in the units of the coordinates, or in kilometres on the globe.
    sigma_prior : frozen scipy.stats distribution, optional
        On each scale's sd.
    center : bool, default=True
        Whether the effect multiplies ``by`` less its mean. With ``False`` it multiplies the
        covariate itself, so that the places' lines meet at its zero.
    time : str or int, optional
        A column of periods, as in :class:`AR1`. Each period then has a field, and all the
        model's fields get a coarser mesh. The effect is called ``"field_<time>"``, and has one
        scale by default.
    evolves : {"ar1", "iid", "walk"}, default="ar1"
        How those fields follow each other: as a stationary series with the row
        ``phi_field_<time>``, independently, or by independent steps. ``sigma2_field_<time>`` is one
        period's variance; for a walk, one step's.
    anisotropic : bool, default=False
        Whether the range depends on the direction. This adds the rows ``ratio_field``, the longest
        range over the shortest, and ``angle_field``, of the longest, in degrees anticlockwise from
        the first coordinate. The range is then the geometric mean of the two.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.effects import Field
    >>> rng = np.random.default_rng(0)
    >>> X = rng.random((100, 2))
    >>> y = np.sin(6 * X[:, 0]) + 0.2 * rng.normal(size=100)
    >>> model = SpatialEffectsINLA(effects=[Field([0, 1], scales=1)]).fit(X, y)
    >>> list(model.summary().index)
    ['intercept', 'sigma2', 'range_field', 'sigma2_field']
    """

    coords: Any = None
    by: str | int | Sequence[str | int] | None = None
    scales: int | None = None
    resolution: float = 1.0
    range_prior: Any = None
    sigma_prior: Any = None
    center: bool = True
    time: str | int | None = None
    evolves: str = "ar1"
    anisotropic: bool = False

    @property
    def columns(self) -> list[Column]:
        return as_columns(self.coords) + as_columns(self.time)

    def look_up(self, table: Table) -> None:
        """Its coordinates have checks of their own."""
        region_of(table, self.time, "The time of a Field")

    def terms(self, builder: Builder) -> Iterator[Term]:
        return _fields(self, [], builder)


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
        warn_of_stray_places(points, coordinates, table)
        if not coordinates.spherical and angle_order([table.names[k] for k in coordinates.columns]):
            warn_of_degrees(Neighbors(points, np.arange(len(points))), 8, coordinates, table)
        chart = Chart.of(points, coordinates.spherical)
        builder.places[coordinates] = Charted(coordinates, chart), points
    return builder.places[coordinates]


def _elements(builder: Builder, places: Charted, points: Array, scale: Scale) -> Elements:
    key = places, scale.per_cell, scale.most_nodes, scale.sites, scale.narrowest
    if key not in builder.meshes:
        mesh = make_mesh(
            places.chart,
            points,
            scale.per_cell,
            int(scale.most_nodes),
            spare_nodes=_SPARE_NODES,
            sites=scale.sites,
            narrowest=scale.narrowest,
        )
        spacing = mesh.spacing(places.chart(points))
        shares = (np.arange(32) + 0.5) / 32
        spacings = np.quantile(spacing[np.isfinite(spacing)], shares)
        builder.meshes[key] = Elements(mesh, spacings, adds_whole_variance=False)
    return builder.meshes[key]


def _warn_of_lost_sites(sites: Sites, chart: Chart, what: str) -> None:
    warn(
        f"The places cluster in about {sites.count:.0f} sites, each about "
        f"{sites.size * chart.unit:.3g} across on a map of {chart.unit:.3g}. They are too many or "
        f"too small for the mesh of {what}, so what varies within a site counts as noise. If that "
        "matters, raise resolution, or fit groups of nearby sites separately. If not, give the "
        "rows of a site the same coordinates."
    )


def _in_time(effect: Field, builder: Builder) -> tuple[str, int]:
    """The name of the periods, and their place in ``Features.groups``."""
    check_choice(effect.evolves, _PERSISTENCE, "The evolves of a Field")
    column = region_of(builder.table, effect.time, "The time of a Field")
    ordered_for = None if effect.evolves == "iid" else "Field(time=)"
    return name_of(builder.table, column), builder.periods(column, ordered_for)


def _has_periods(builder: Builder) -> bool:
    """Whether any field of the model is in time."""
    given = unwatched(builder.estimator)
    fields = (effect for effect in effects_in(given.effects) if isinstance(effect, Field))
    return any(effect.time is not None for effect in (*fields, *[given] * builder.form.field))


def _fields(effect: Field, slopes: list[Any], builder: Builder) -> Iterator[Term]:
    """The effect's terms, then those of a field like it for each of the ``slopes``."""
    resolution = read_resolution(effect.resolution)
    is_plain = effect.by is None and effect.time is None
    count = effect.scales if effect.scales is not None else 1 + is_plain
    check_choice(count, (1, 2), "The scales of a Field")
    check_choice(effect.anisotropic, (False, True), "anisotropic")
    places, points = _places(effect, builder)
    chart, n = places.chart, len(points)
    dimension, sites = len(chart.origin), Sites.of(chart, points)
    if effect.anisotropic and dimension == 1:
        raise ValueError("A field on one coordinate has no directions. Drop anisotropic=True.")
    periods = None if effect.time is None else _in_time(effect, builder)
    # A lasting field is tied to every period, so a fine mesh would cost as much as theirs.
    most_nodes = NODES_IN_TIME if _has_periods(builder) else np.inf
    by_part = scales_of(count, effect.by is not None, n, dimension, sites, resolution, most_nodes)
    check_size(resolution, by_part, len(unique_rows(points)[0]), dimension)
    if periods is not None:
        nodes = sum(_elements(builder, places, points, s).mesh.size for s in by_part.values())
        n_periods = len(builder.groupings[periods[1]].levels)
        check_periods(periods[0], n_periods, n, nodes, effect.evolves == "iid")
    planned = [(effect, by_part)]
    if slopes:
        shared = scales_of(1, True, n, dimension, sites, resolution, most_nodes)
        check_slopes(len(slopes), _elements(builder, places, points, shared[""]).mesh.size)
        planned += [(Field(by=by), shared) for by in slopes]
    lost = [one for one, scales in planned if not any(s.sites for s in scales.values())]
    if sites is not None and lost:
        _warn_of_lost_sites(sites, chart, "a field" if lost[0].by is None else "a varying slope")
    for one, scales in planned:
        yield from _terms(one, scales, builder, periods if one is effect else None)


def _terms(
    effect: Field, scales: dict[str, Scale], builder: Builder, periods: tuple[str, int] | None
) -> Iterator[Term]:
    places, points = _places(effect, builder)
    by, name = builder.slope(effect.by, FIELD)
    axes = "_".join(builder.table.names[k] for k in places.coordinates.columns) or "geometry"
    label = builder.label(name if periods is None else f"{name}_{periods[0]}", axes)
    # What follows range_ and sigma2_, but for the scale.
    stem = label if periods and by is None else label.removeprefix(FIELD).lstrip(":_")
    # The scales have the same directions, whose rows the last of them reports.
    names = (f"{axis} stretch of {label}" for axis in ("axial", "diagonal"))
    stretch = tuple(Unbounded(name, _STRETCH) for name in names if effect.anisotropic)
    for k, (part, scale) in enumerate(scales.items()):
        elements = _elements(builder, places, points, scale)
        suffix = "_".join(filter(None, (stem, part))) or FIELD
        parts: dict[str, Any] = {
            "label": label,
            "elements": replace(elements, anisotropic=True) if stretch else elements,
            "columns": builder.number(places),
            "range": scale.range(f"range_{suffix}", elements, effect.range_prior),
            "variance": builder.variance(suffix, by, sigma_prior=effect.sigma_prior),
            "stretch": stretch,
            "directions": stem or FIELD if stretch and k == len(scales) - 1 else None,
            "by": by,
        }
        if periods is None:
            yield Matern(**parts)
            continue
        phi, is_stationary = _PERSISTENCE[effect.evolves], effect.evolves != "walk"
        yield MaternSeries(
            phi=persistence(suffix) if phi is None else phi,
            time=periods[1],
            stationary=is_stationary,
            standardised=is_stationary,
            n_fitted=len(builder.groupings[periods[1]].levels),
            **parts,
        )


def field_model(builder: Builder, vary: Any, resolution: float, scales: int) -> Iterator[Term]:
    """The field of ``model="field"``, those of its varying slopes, and one for each period."""
    slopes = [builder.names[k] for k in builder.chosen(vary, "vary", 2)]
    lasting, time = Field(scales=scales, resolution=resolution), builder.estimator.time
    yield from _fields(lasting, slopes, builder)
    if time is not None:
        yield from _fields(Field(time=time, resolution=resolution), [], builder)
