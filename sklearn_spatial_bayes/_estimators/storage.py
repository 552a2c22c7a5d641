"""Fitted models as plain state, so that they open in every later release.

The state holds arrays, pandas indexes, the user's own objects, and dicts that are tagged
by the names in ``_KINDS``. It has no factorisation and no private path. To change a field
of any of those classes, raise ``FORMAT``, add a migration from the format before it, and
add a stored model of the new format to the tests.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from .._inference.evidence import Evidence, stacked
from .._inference.integration import Integral
from .._inference.rule import Rule
from .._inference.sparse_engine import key_of
from .._inference.thinning import Nodes
from .._inputs.columns import Columns, Grouping
from .._inputs.coordinates import Coordinates
from .._inputs.graph_map import GraphMap
from .._inputs.point_map import PointMap
from .._inputs.polygon_map import PolygonMap
from .._inputs.weights import Graph
from .._model.coefficients import Basis
from .._model.description import Features, GroupEffect, Regions, Specification
from .._model.hyperparameters import Correlation, Variance
from .._model.latent import Model
from .._model.likelihoods import Gaussian, Logit, Poisson, Probit, Sites, Tobit
from .._model.smooths import Smooth
from .._posterior.posterior import Posterior
from .assembly import Labels

FORMAT = 1
State = dict[str, Any]

# _MIGRATIONS[k] turns a state of format k into one of format k + 1.
_MIGRATIONS: dict[int, Callable[[State], State]] = {}

_KINDS: dict[str, type] = {
    "basis": Basis,
    "columns": Columns,
    "coordinates": Coordinates,
    "correlation": Correlation,
    "evidence": Evidence,
    "features": Features,
    "gaussian": Gaussian,
    "graph": Graph,
    "graph_map": GraphMap,
    "group_effect": GroupEffect,
    "grouping": Grouping,
    "integral": Integral,
    "labels": Labels,
    "logit": Logit,
    "nodes": Nodes,
    "point_map": PointMap,
    "poisson": Poisson,
    "polygon_map": PolygonMap,
    "probit": Probit,
    "regions": Regions,
    "rule": Rule,
    "smooth": Smooth,
    "specification": Specification,
    "tobit": Tobit,
    "variance": Variance,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def plain(value: Any) -> Any:
    if type(value) in _NAMES:
        return {
            "kind": _NAMES[type(value)],
            **{f.name: plain(getattr(value, f.name)) for f in fields(value)},
        }
    if sparse.issparse(value):
        return {
            "kind": "sparse",
            "parts": (value.data, value.indices, value.indptr),
            "shape": value.shape,
        }
    return tuple(map(plain, value)) if type(value) is tuple else value


def restored(value: Any) -> Any:
    if isinstance(value, dict) and "kind" in value:
        parts = {name: restored(part) for name, part in value.items() if name != "kind"}
        if value["kind"] == "sparse":
            return sparse.csr_array(parts["parts"], shape=parts["shape"])
        return _KINDS[value["kind"]](**parts)
    if isinstance(value, np.ndarray) and not value.flags.writeable:
        return np.array(value)  # a read-only memory map, which compiled code refuses
    return tuple(map(restored, value)) if type(value) is tuple else value


def plain_posterior(posterior: Posterior) -> State:
    model, engine = posterior.model, posterior.engine
    state = {
        "specification": model.specification,
        "regions": model.regions,
        "integral": posterior.integral,
        "nodes": posterior.nodes,
    }
    if not model.complete:
        points = np.unique(posterior.rule.points[:, : model.n_costly], axis=0)
        state |= {
            "evidence": (points, stacked([engine.known[key_of(point)] for point in points])),
            "sites": tuple((key, *sites) for key, sites in engine.sites.items()),
        }
    return {name: plain(part) for name, part in state.items()}


def restored_posterior(state: State) -> Posterior:
    parts = {name: restored(part) for name, part in state.items()}
    posterior = Posterior(Model(parts["specification"], parts["regions"]))
    posterior.integral, posterior.nodes = parts["integral"], parts["nodes"]
    if "evidence" in parts:
        points, evidence = parts["evidence"]
        for k, point in enumerate(points):
            posterior.engine.known[key_of(point)] = evidence.take(np.array([k]))
        posterior.engine.sites = {key: Sites(*sites) for key, *sites in parts["sites"]}
    return posterior


class Stored:
    """Pickles with a format number, and refuses a format from a later release."""

    def __getstate__(self) -> State:
        return {**self.__dict__, "format": FORMAT}

    def __setstate__(self, state: State) -> None:
        state = dict(state)
        version = state.pop("format")
        if version > FORMAT:
            raise ValueError(
                f"This model was stored in format {version} by a newer release of "
                f"sklearn-spatial-bayes; this one reads formats up to {FORMAT}. Upgrade the "
                "package to open it."
            )
        for earlier in range(version, FORMAT):
            state = _MIGRATIONS[earlier](state)
        self.__dict__.update(state)
