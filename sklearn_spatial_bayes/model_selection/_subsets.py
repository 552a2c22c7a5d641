"""The criteria of subsets of the covariates. No fitted model is kept for any of them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.compose import ColumnTransformer

from .._estimators.base import SpatialEstimator
from .._inference.subsets import Subsets, can_share
from .._inputs.keys.ids import reserved_positions
from .._inputs.origin import origin_of, with_origin
from .._inputs.table import Table, as_columns
from .._linalg.arrays import Array
from .._linalg.sharing import Store, sharing
from .._linalg.threads import serial_blas
from .._model.latent import Model
from .._pipeline.nesting import reserved_columns
from .._pipeline.routing import fitted_clone
from .._warnings import quiet
from ._candidates import CRITERIA, final_of
from ._parallel import in_parallel

Masks = NDArray[np.bool_]

# Subsets in one task. It is fixed, so that results do not depend on n_jobs.
_RUN = 256


def _shared_scores(model: Model, masks: Masks, store: Store) -> Array:
    with sharing(store), serial_blas():
        scores = Subsets(Model(model.specification, model.data)).log_marginal_likelihoods(masks)
    return np.column_stack([scores, scores])


def _separate_scores(
    estimator: Any, data: tuple[Any, Any, Any], criterion: str, store: Store
) -> Array:
    with sharing(store), quiet():
        # The full model has already warned of the data; only failures are news.
        final = final_of(fitted_clone(estimator, *data))
        return np.array([[getattr(final, CRITERIA[criterion][0]), final.log_marginal_likelihood_]])


def without(frame: pd.DataFrame, columns: Any) -> pd.DataFrame:
    """The other columns. Inside a pipeline, the Durbin terms of these go too."""
    origin, result = origin_of(frame), frame.drop(columns=columns)
    if origin is None:
        return result
    return with_origin(result, replace(origin, deselected=(*origin.deselected, *columns)))


def _forget(estimator: Any, columns: list[str]) -> None:
    """Take dropped columns out of the lists in a pipeline's column transformers."""
    for step in estimator.get_params().values():
        if isinstance(step, ColumnTransformer):
            step.transformers = [
                (
                    name,
                    part,
                    [c for c in used if c not in columns] if isinstance(used, list) else used,
                )
                for name, part, used in step.transformers
            ]


class SubsetScorer:
    def __init__(self, estimator: Any, criterion: str, X: Any, y: Any, sample_weight: Any) -> None:
        self._estimator, self._criterion, self._rest = estimator, criterion, (y, sample_weight)
        self.table = table = Table(X)
        final, reserved = final_of(estimator), reserved_columns(estimator)
        if np.ndim(final.coef_precision):
            raise ValueError(
                "coef_precision is a matrix, whose size fits only one subset. Use a number, "
                "or the default."
            )
        self._store: Store = {}
        self._frame = table.to_frame()
        kept = reserved_positions(table, reserved, "The estimator").union(table.geometries)
        slopes = [
            by for e in as_columns(final.effects) for by in as_columns(getattr(e, "by", None))
        ]
        names = {table.name(by, "by") for by in slopes}
        kept |= {k for k, name in enumerate(table.names) if name in names}
        self._model = None
        if isinstance(estimator, SpatialEstimator):
            with sharing(self._store):
                model, labels, _ = estimator._assemble(X, y, sample_weight)
            simple = criterion == "marginal_likelihood" and not estimator.coef_constraints
            self._model = (
                model if simple and estimator._has_likelihood and can_share(model) else None
            )
            constrained = [key for terms, _ in estimator.coef_constraints or () for key in terms]
            named = {table.name(key, "coef_constraints") for key in constrained}
            self._sources = labels.columns.covariates.sources
            pairs = zip(self._sources, labels.covariates, strict=True)
            kept |= {int(k) for k, name in pairs if {name, f"W_{name}"} & named}
        self.optional = np.array([k for k in range(table.width) if k not in kept], dtype=np.intp)

    @property
    def shares(self) -> bool:
        return self._model is not None

    def _task(self, mask: Masks) -> tuple[Any, ...]:
        dropped = [self.table.names[k] for k in self.optional[~mask]]
        frame, estimator = without(self._frame, dropped), clone(self._estimator)
        _forget(estimator, dropped)
        return estimator, (frame, *self._rest), self._criterion, self._store

    def __call__(self, masks: Masks, n_jobs: int | None, advance: Callable[[int], object]) -> Array:
        """A row of the criterion, and a row of the log marginal likelihood."""
        if self._model is None:
            work = in_parallel(_separate_scores, map(self._task, masks), n_jobs)
        else:
            # One more column stands for the levels of the index.
            columns = np.ones((len(masks), self.table.width + 1), dtype=bool)
            columns[:, self.optional] = masks
            runs = np.split(columns[:, self._sources], range(_RUN, len(masks), _RUN))
            work = in_parallel(
                _shared_scores, [(self._model, r, self._store) for r in runs], n_jobs
            )
        parts = []
        with work as results:
            for part in results:
                parts.append(part)
                advance(len(part))
        return np.vstack(parts).T
