"""A pipeline in which a row keeps its place."""

import re
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from sklearn import get_config
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.parameters import public
from .._estimators.stored.storage import Stored
from .._inputs.origin import origin_of, with_origin
from .._inputs.table import Column, Table, listed
from .bypass import Bypass, Route
from .forwarding import METHODS, forwarding, on_last_step
from .nesting import last_step, models_in, reserved_columns

_OF_PIPELINE = (
    "fit",
    "fit_predict",
    "fit_transform",
    "inverse_transform",
    "predict_log_proba",
    "score_samples",
    "transform",
)
# What a column without a name is called, also inside a name such as "scale__x0" or "x0^2".
_NUMBERED = re.compile(r"(?<![^\W_])x\d+")


def _renamed(names: Any, fitted: list[str], named: bool, given: list[str]) -> list[str]:
    """Put the names that the user gives for an array's columns into those made from them."""
    if len(given) != len(fitted) or (named and given != fitted):
        raise ValueError(
            f"input_features is not equal to feature_names_in_: the fit had {len(fitted)} "
            f"columns, {listed(fitted, 12)}. Give them all, the reserved ones too."
        )
    new = dict(zip(fitted, given, strict=True))
    return [_NUMBERED.sub(lambda old: new.get(old[0], old[0]), name) for name in names]


@public()
@forwarding(Pipeline, _OF_PIPELINE)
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

    # The default scorer of scikit-learn 1.6 asks the pipeline itself, and not its steps.
    __metadata_request__score: ClassVar = {"sample_weight": True}
    # A slice that lacks the final step remembers what that step reserves, and whether it
    # matches rows to a graph by their index.
    _inherited: list[Column] | None = None
    _reads_index = False
    # From the fit: the width and the names of X, and the columns at each step by its name.
    _inputs: tuple[int, Any]
    _routes: dict[str, Route] | None = None

    def _reserved(self) -> list[Column]:
        return reserved_columns(self.steps[-1][1]) if self._inherited is None else self._inherited

    def _bypassed(self, fitting: bool = False) -> Pipeline:
        whole, reserved, steps = self._inherited is None, self._reserved(), list(self.steps)
        for k, (name, step) in enumerate(steps[:-1] if whole else steps):
            if step is not None and not isinstance(step, str):
                later = [other for _, other in self.steps[k + 1 :] if not isinstance(other, str)]
                hands_on = not whole or len(later) > 1 or bool(models_in(later))
                steps[k] = name, (bypass := Bypass(step, reserved, hands_on))
                if not fitting:
                    bypass.route = (self._routes or {}).get(name)
        return Pipeline(**{**self.get_params(deep=False), "steps": steps})

    def _receiver(self, name: str) -> Any:
        return self._bypassed() if hasattr(Pipeline, name) else last_step(self)[0]

    def _forward(self, name: str, /, *args: Any, **params: Any) -> Any:
        """``Pipeline``'s own methods run on the bypassed steps, and the rest on the last."""
        # Pipeline takes no option by position, and some by keyword only if it routes metadata.
        has_options = len(args) > 1 or (
            params.keys() - {"X"} and not get_config()["enable_metadata_routing"]
        )
        if not hasattr(Pipeline, name) or (name in METHODS and name != "score" and has_options):
            return on_last_step(self, name, *args, **params)
        inner = self._bypassed(fitting := name.startswith("fit"))
        if name == "inverse_transform" and self._routes is None:
            check_is_fitted(self)
            inner.get_feature_names_out(self._input_names())
        result = getattr(inner, name)(*args, **params)
        X = args[0] if args else params["X"]
        if fitting:
            self._keep(inner, Table(X))
        if isinstance(result, pd.DataFrame) and name.endswith("transform") and not origin_of(X):
            return self._for_user(result, X, name == "inverse_transform")
        return self if result is inner else result

    def _keep(self, fitted: Pipeline, table: Table) -> None:
        bypasses = {name: step for name, step in fitted.steps if isinstance(step, Bypass)}
        self.steps = [
            (name, step.step if name in bypasses else step) for name, step in fitted.steps
        ]
        self._routes = {name: step.route for name, step in bypasses.items() if step.route}
        self._inputs = table.width, np.array(table.names, dtype=object) if table.named else None

    def _for_user(self, frame: pd.DataFrame, X: Any, inverse: bool) -> Any:
        if inverse:
            as_array = not hasattr(self, "feature_names_in_")
        else:
            # The final step would take a new index 0..n-1 for the ids of regions.
            as_array = self._reads_index and not isinstance(X, pd.DataFrame)
        return frame.to_numpy() if as_array else with_origin(frame, None)

    def _input_names(self) -> list[str]:
        if self._routes:
            return next(iter(self._routes.values()))["inputs"]
        numbered = [f"x{k}" for k in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", numbered))

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns that ``transform`` gives, the reserved ones included.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of all the columns of X, if it had none at fit.

        Returns
        -------
        ndarray of str
            Of ``pipeline[:-1]``, they line up with the final step's ``coef_``.
        """
        check_is_fitted(inner := self._bypassed())
        given = None if input_features is None else list(input_features)
        fitted = given if given and not hasattr(self, "_inputs") else self._input_names()
        names = inner.get_feature_names_out(fitted)
        if given is not None:
            names = _renamed(names, fitted, hasattr(self, "feature_names_in_"), given)
        return np.array(names, dtype=object)

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        if not isinstance(key, slice) or not item.steps:
            return item
        if self._inherited is not None or item.steps[-1][0] != self.steps[-1][0]:
            item._inherited = self._reserved()
            item._reads_index = self._reads_index or any(
                model.region is None
                and not (model.weights is None or sparse.issparse(model.weights))
                and not isinstance(model.weights, np.ndarray)
                for model in models_in(self.steps[-1][1])
            )
        if self._routes is not None:
            item._routes = {k: route for k, route in self._routes.items() if k in item.named_steps}
        if hasattr(self, "_inputs") and item.steps[0][0] == self.steps[0][0]:
            item._inputs = self._inputs
        elif item._routes:
            names = item._input_names()
            item._inputs = len(names), np.array(names, dtype=object)
        return item

    def __sklearn_clone__(self) -> Self:
        clone = super().__sklearn_clone__()
        clone._inherited, clone._reads_index = self._inherited, self._reads_index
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


def make_spatial_pipeline(
    *steps: Any, memory: Any = None, verbose: bool = False
) -> SpatialPipeline:
    """Build a pipeline whose earlier steps leave each row's place alone.

    The index, the geometry and the columns that the final step reserves (``coords``,
    ``region``, ``exposure`` and those of ``effects``) go around the earlier steps, which
    see only the other columns. A step that is left with none is skipped, with a warning. A
    step that needs y is fitted on the rows that have one.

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
