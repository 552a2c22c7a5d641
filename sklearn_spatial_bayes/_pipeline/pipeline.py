"""A pipeline in which a row keeps its place."""

from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.metaestimators import available_if

from .._estimators.parameters import public
from .._estimators.storage import Stored
from .._inputs.table import Column, Table
from .bypass import Bypass
from .nesting import on_last_step, reserved_columns


def _through_bypasses(name: str) -> Any:
    """``Pipeline``'s own method, run on the bypassed steps."""

    def is_available(self: "SpatialPipeline") -> bool:
        return hasattr(self._bypassed(), name)

    def method(self: "SpatialPipeline", X: Any, *args: Any, **params: Any) -> Any:
        inner = self._bypassed()
        result = getattr(inner, name)(X, *args, **params)
        if name.startswith("fit"):
            self.steps = [
                (key, step.step if isinstance(step, Bypass) else step) for key, step in inner.steps
            ]
            table = Table(X)
            self._inputs = table.width, np.array(table.names, dtype=object) if table.named else None
        return self if result is inner else result

    method.__name__, method.__doc__ = name, f"As ``Pipeline.{name}``."
    return available_if(is_available)(method)


def _to_final_step(name: str) -> Any:
    def method(self: "SpatialPipeline", X: Any, *args: Any, **params: Any) -> Any:
        return on_last_step(self, name, X, *args, **params)

    method.__name__, method.__doc__ = name, f"Transform X, and call the final step's ``{name}``."
    return available_if(lambda self: hasattr(self.steps[-1][1], name))(method)


@public()
class SpatialPipeline(Stored, Pipeline):
    """The ``Pipeline`` that :func:`make_spatial_pipeline` returns; use it to name the steps.

    Parameters
    ----------
    steps : list of (str, estimator)
        As in ``Pipeline``.
    transform_input : list of str, optional
        As in ``Pipeline``.
    memory : str or joblib.Memory, optional
        As in ``Pipeline``.
    verbose : bool, default=False
        As in ``Pipeline``.

    Examples
    --------
    >>> from sklearn.preprocessing import StandardScaler
    >>> from sklearn_spatial_bayes import SpatialLagINLA, SpatialPipeline
    >>> steps = [("scale", StandardScaler()), ("lag", SpatialLagINLA(coords=["x", "y"]))]
    >>> SpatialPipeline(steps).get_params()["lag__n_neighbors"]
    8
    """

    # A slice that lacks the final step remembers what that step reserves.
    _inherited: list[Column] | None = None

    def _reserved(self) -> list[Column]:
        return reserved_columns(self.steps[-1][1]) if self._inherited is None else self._inherited

    def _bypassed(self) -> Pipeline:
        whole, reserved = self._inherited is None, self._reserved()
        steps = list(self.steps)
        for k, (name, step) in enumerate(steps[:-1] if whole else steps):
            if step is not None and not isinstance(step, str):
                steps[k] = name, Bypass(step, reserved)
        return Pipeline(**{**self.get_params(deep=False), "steps": steps})

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if (
            isinstance(key, slice)
            and item.steps
            and (self._inherited is not None or item.steps[-1][0] != self.steps[-1][0])
        ):
            item._inherited = self._reserved()
        return item

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        clone._inherited = self._inherited
        return clone

    @property
    def n_features_in_(self) -> int:
        """The number of columns at fit, the reserved ones included."""
        return self._inputs[0]

    @property
    def feature_names_in_(self) -> Any:
        """The names of the columns at fit, the reserved ones included."""
        if self._inputs[1] is None:
            raise AttributeError("X had no column names.")
        return self._inputs[1]

    fit = _through_bypasses("fit")
    fit_transform = _through_bypasses("fit_transform")
    transform = _through_bypasses("transform")
    predict = _through_bypasses("predict")
    predict_proba = _through_bypasses("predict_proba")
    predict_log_proba = _through_bypasses("predict_log_proba")
    decision_function = _through_bypasses("decision_function")
    score = _through_bypasses("score")
    predict_interval = _to_final_step("predict_interval")
    predict_benchmarked = _to_final_step("predict_benchmarked")


def make_spatial_pipeline(
    *steps: Any, memory: Any = None, verbose: bool = False
) -> SpatialPipeline:
    """Build a pipeline whose earlier steps leave each row's place alone.

    The index, the geometry and the columns that the final step reserves (``coords``,
    ``region``, ``exposure`` and those of ``effects``) go around the earlier steps, which
    see only the other columns. A step that needs y is fitted on the rows that have one.

    Parameters
    ----------
    *steps : estimators
        Transformers, then one of our estimators, alone or inside a meta-estimator.
    memory : str or joblib.Memory, optional
        As in ``make_pipeline``.
    verbose : bool, default=False
        As in ``make_pipeline``.

    Returns
    -------
    Pipeline
        With the step names that ``make_pipeline`` gives.

    Examples
    --------
    >>> from sklearn.decomposition import PCA
    >>> from sklearn_spatial_bayes import SpatialLagINLA, make_spatial_pipeline
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> pipeline = make_spatial_pipeline(PCA(2), SpatialLagINLA(coords=["LON", "LAT"]))
    >>> list(pipeline.fit(X, boston.target)[-1].summary().index)
    ['intercept', 'pca0', 'pca1', 'rho', 'sigma2']
    """
    return SpatialPipeline(make_pipeline(*steps).steps, memory=memory, verbose=verbose)


make_spatial_pipeline.__module__ = "sklearn_spatial_bayes"
