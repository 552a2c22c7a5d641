"""Stored format 3: the kinds of object in a stored model, and the parts of each.

A file holds only the names on the left and the names of the parts, never a class or its
path. ``"a b=c"`` stores the attribute ``a`` as the part ``a``, and ``c`` as ``b``. So when
an attribute is renamed, only what follows its ``=`` changes. A part that a file lacks takes
its dataclass's default. Families, effects and their likelihoods and terms name themselves, by
``_storage.kinds.stored``.

The meanings of the parts belong to the format too: the internal scales and the order of
the hyperparameters, the layout of z, and the form of the evidence and of the sites.
"""

from collections import ChainMap
from dataclasses import is_dataclass
from typing import Any

from ... import effects, families  # noqa: F401  (they name their own kinds)
from ..._arguments import WithPriors
from ..._inference.evidence.form import Evidence
from ..._inference.integration.accuracy import Integral
from ..._inference.integration.coefficient_table import CoefficientTable
from ..._inference.integration.rule import Draws, Lattice, Scatter
from ..._inference.integration.thinning import Nodes
from ..._inputs.columns import Charted, Columns, Grouping, Nested
from ..._inputs.graphs.graph_map import GraphMap
from ..._inputs.graphs.weights import Graph
from ..._inputs.points.coordinates import Coordinates
from ..._inputs.points.point_map import PointMap
from ..._inputs.polygons.polygon_map import PolygonMap
from ..._inputs.region_groups import PlaceGrouping
from ..._inputs.time.panel_map import PanelMap
from ..._inputs.time.periods import Periods
from ..._inputs.time.point_panel import PointPanel
from ..._inputs.unplaced import Unplaced
from ..._linalg.series import TraceSeries
from ..._meshes import Chart, Mesh
from ..._meshes.quadtree import Leaves, Root
from ..._meshes.triangulation import Triangulation
from ..._model import hyperparameters
from ..._model.coefficients import Basis
from ..._model.description import Features, ModelData, Panel
from ..._model.latent import Specification
from ..._model.side import Side
from ..._model.terms import Slope
from ..._model.terms.anchor import Anchor
from ..._model.terms.autoregression import Autoregression
from ..._model.terms.dynamics import Dynamics
from ..._model.terms.fixed import FixedLevels, Held
from ..._model.terms.groups import Groups
from ..._model.terms.series import Series
from ..._posterior import marginal
from ..._storage.kinds import KINDS
from ..._storage.portable import Described, Parts
from ..fit import Fit, Record
from ..labels import Labels

_STRUCTURED = "label structure correlation variance by in_field spills share explains"
_MOMENTS = "mean=_mean variance=_variance"

_LISTED: dict[str, tuple[type, str]] = {
    # The table.
    "labels": (Labels, "columns location column_names coefficients positions rows kept"),
    "columns": (Columns, "covariates=parts numbers groupings exposure products"),
    "charted": (Charted, "coordinates chart"),
    "grouping": (Grouping, "column levels closed fixed"),
    "nested": (Nested, "parts combinations fixed"),
    "place_grouping": (PlaceGrouping, "coordinates polygons places levels"),
    "periods": (Periods, "column levels unit step"),
    "coordinates": (Coordinates, "columns spherical crs degrees_per_unit"),
    "graph": (Graph, "matrix ids bare links_only"),
    "graph_map": (GraphMap, "graph error_graph nodes region"),
    "point_map": (PointMap, "coordinates points ids region n_neighbors"),
    "polygon_map": (PolygonMap, "coordinates polygons ids region rule error_rule given"),
    "panel_map": (PanelMap, "periods units names graph error_graph dynamic"),
    "point_panel": (PointPanel, "periods maps members n_neighbors"),
    "unplaced": (Unplaced, "ids region"),
    "features": (Features, "covariates numbers groups exposure"),
    "regions": (ModelData, "graph error_graph features response weight panel"),
    "panel": (Panel, "period unit balanced"),
    # The model.
    "specification": (
        Specification,
        "likelihood approximation terms basis lagged row_standardize spread factors",
    ),
    "basis": (Basis, "intercept centre scale free precision"),
    "correlation": (hyperparameters.Correlation, "name low high bound start prior prior_mass"),
    "variance": (
        hyperparameters.Variance,
        "name scale floor start prior power log_bounds",
    ),
    "range": (hyperparameters.Range, "name unit log_median log_sd start prior log_bounds"),
    "unbounded": (hyperparameters.Unbounded, "name unit start"),
    "given": (hyperparameters.Given, "name prior low high centre unit start"),
    "slope": (Slope, "covariate centre"),
    "autoregression": (
        Autoregression,
        f"{_STRUCTURED} rho row_standardize weighted is_noise filters_errors dynamics log_sd "
        "uncertain known_variance",
    ),
    "dynamics": (Dynamics, "smooth rough bound initial lengths traces"),
    "log_sd": (Side, "parameters covariates centre"),
    "fixed_levels": (FixedLevels, "label grouping n_levels sd spread summed held"),
    "held_levels": (Held, "rows levels centres sds"),
    "series": (Series, f"{_STRUCTURED} phi time stationary n_fitted grouping n_levels graph"),
    "anchor": (Anchor, "label sd"),
    "groups": (Groups, f"{_STRUCTURED} grouping n_levels graph"),
    "chart": (Chart, "origin scale axes"),
    "mesh": (Mesh, "chart root leaves triangulation"),
    "quadtree_root": (Root, "corner width"),
    "quadtree_leaves": (Leaves, "corners widths"),
    "triangulation": (Triangulation, "nodes elements sectors"),
    # The posterior.
    "fit": (Record, "specification regions=data labels integral solved evidence sites series"),
    "trace_series": (TraceSeries, "traces reach error slope_error"),
    "integral": (
        Integral,
        "rule method error resolved n_modes coefficients nodes n_evaluations on_evidence",
    ),
    "coefficient_table": (CoefficientTable, "rows means sds correlation"),
    "lattice": (Lattice, "points weights log_integral steps index"),
    "scatter": (Scatter, "points weights log_integral"),
    "draws": (Draws, "points weights log_integral"),
    "nodes": (Nodes, "points weights central left_out"),
    "evidence": (Evidence, "gram centre constant"),
    "point_mass": (marginal.PointMass, _MOMENTS),
    "normal_mixture": (
        marginal.NormalMixture,
        f"{_MOMENTS} weights=_weights means=_means sds=_sds",
    ),
    "transformed": (marginal.Transformed, f"{_MOMENTS} internal=_internal parameter=_parameter"),
    "averaged": (marginal.Averaged, f"{_MOMENTS} parts=_parts weights=_weights"),
}


SCHEMA = ChainMap(_LISTED, KINDS)


def _attributes(kind: str) -> dict[str, str]:
    return {word.split("=")[0]: word.split("=")[-1] for word in SCHEMA[kind][1].split()}


def describe(value: Any) -> Described:
    """The kind and the parts of one of our objects; None for any other."""
    if isinstance(value, Fit):
        value = value.record()
    for kind, (cls, _) in SCHEMA.items():
        if type(value) is cls:
            return kind, {part: getattr(value, name) for part, name in _attributes(kind).items()}
    return None


def build(kind: str, parts: Parts) -> Any:
    if kind not in SCHEMA or parts.keys() - _attributes(kind).keys():
        raise ValueError(
            f"This model holds a {kind!r} that was stored by a newer release of "
            "sklearn-spatial-bayes. Upgrade the package to open it."
        )
    cls, names = SCHEMA[kind][0], _attributes(kind)
    attributes = {names[part]: value for part, value in parts.items()}
    if is_dataclass(cls) and not issubclass(cls, WithPriors):
        built = cls(**attributes)
        return Fit.from_record(built) if isinstance(built, Record) else built
    empty: Any = object.__new__(cls)
    vars(empty).update(attributes)
    return empty
