"""The parameters that every estimator takes, and their documentation."""

import copy
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from textwrap import indent
from typing import Any, Self, TypeVar

from sklearn.base import BaseEstimator

from .._inputs.graphs.links import as_edge_list
from .._inputs.table import Column, as_columns
from .._usage import AFTER_FIT

Class = TypeVar("Class", bound=type)

_PARAMETERS = """\
weights : {"queen", "rook"}, path, edge list, libpysal graph or matrix, optional
    ``"queen"`` and ``"rook"`` link the polygons of a GeoDataFrame. Otherwise it is the graph
    of every region that will be fitted or predicted: a ``.gal`` or ``.gwt`` file, a DataFrame
    with the columns ``focal``, ``neighbor`` and perhaps ``weight``, a libpysal Graph, W or
    WSP, or a sparse or dense matrix. Rows of X are matched to it by ``region``, else by
    their index; an array must be the whole map, in order.
error_weights : graph, optional
    The graph of the error term, if it differs from ``weights``.
region : str or int, optional
    The column of X, or the level of its index, that holds the region ids.
time : str or int, optional
    The column of X, or the level of its index, that holds the periods of a panel. The graph
    then links rows of one period only. The periods are not a covariate.
coords : list of str or int, optional
    The columns of X that hold coordinates. Without ``weights``, the graph is built from
    them, or from the geometry of a GeoDataFrame.
n_neighbors : int, default=8
    Neighbours per row, when the graph is built from coordinates.
metric : {"euclidean", "haversine"}, default="euclidean"
    ``"haversine"`` takes ``coords=[longitude, latitude]`` in degrees.
row_standardize : bool, default=True
    Whether each row of the weights is divided by its sum.
fit_intercept : bool, default=True
    Whether the model has an intercept.
durbin : bool or list of str or int
    The covariates whose spatial lags enter the model. The default is the model's own.
coef_precision : float or matrix, optional
    The precision of a zero-mean normal prior on the coefficients: the intercept, the
    covariates, then their lags. The default is weak and scaled to the data.
coef_constraints : list of (dict, float), optional
    ``[({"a": 1, "b": 1}, 1.0)]`` makes ``a + b = 1`` hold exactly.
rho_prior, lambda_prior : frozen scipy.stats distribution, optional
    The default is uniform over the values for which the model exists.
precision_prior, sigma_prior : frozen scipy.stats distribution, optional
    On 1 / sigma2 or on sigma; at most one of the two. By default sigma is exponential,
    with the scale of the response as its mean.
effects : list, optional
    Terms added to the field, such as ``IID``, ``Fixed``, ``Smooth`` or ``Field``;
    see :mod:`sklearn_spatial_bayes.effects`.
tol : float, optional
    The error allowed in the integration over the hyperparameters, in posterior sds. The fit goes
    on until it gets there, or warns that it cannot. By default it aims at 0.05 and gives way to
    a budget of work; for the coefficients, rho and lambda not beyond 0.15, unless that takes many
    seconds more.
n_jobs : int, optional
    Threads for the factorisations. The results do not depend on it.
random_state : int or numpy.random.Generator, optional
    The default for the methods that draw. Fitting is deterministic.
verbose : int, default=0
    Whether ``fit`` shows its progress."""

_ATTRIBUTES = """\
coef_, lag_coef_ : ndarray of shape (n_columns,)
    Posterior means of beta and gamma; 0 where a column has no such term. NaN where it has
    several, as a text column of three levels does: ``summary`` has those.
intercept_, rho_, lambda_, tau_, eta_, sigma2_ : float
    Posterior means, where the model has them.
weights_ : sparse array of shape (n_rows, n_rows)
    The graph as used, in the order of the fitted rows: standardised if
    ``row_standardize``, or made symmetric for a conditional autoregression.
log_marginal_likelihood_ : float
    Fully normalised, so that it compares across models and graphs.
integration_ : object
    Its ``method`` and ``n_evaluations`` say how the hyperparameters were integrated out, and its
    ``error`` how far that may have moved each row of the summary, in posterior sds.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of str
    Their names, if X had any."""

_LIKELIHOOD = """\
model : str, default="lag"
    The latent field: ``"lag"``, ``"error"``, ``"durbin"``, ``"durbin_error"``, ``"slx"``,
    ``"combined"``, ``"leroux"``, ``"proper"``, ``"besag"``, ``"bym"`` or ``"bym2"``.
    ``"effects"`` has no field and needs no location: without effects it is the ordinary
    regression. ``"field"`` is that with a Matérn
    :class:`~sklearn_spatial_bayes.effects.Field`.
approximation : {"ep", "laplace"}, default="ep"
    Expectation propagation, or the faster and less accurate Laplace approximation."""

_GAUSSIAN = """\
dynamic : bool, default=False
    Whether to add ``tau y_(t-1) + eta W y_(t-1)``, given the first period. It needs ``time``,
    and every region in every period.
heteroskedastic : bool or list of str or int, default=False
    The covariates in which the log sd of ``e`` is linear. ``True`` takes all that vary.
    ``sigma2`` is then the variance at their means."""


def public(module: str = "sklearn_spatial_bayes") -> Callable[[Class], Class]:
    """Fill in the shared documentation, and hide the private module from pickles."""

    def publish(cls: Class) -> Class:
        text = cls.__doc__ or ""
        parts = {
            "parameters": _PARAMETERS,
            "attributes": _ATTRIBUTES,
            "likelihood": _LIKELIHOOD,
            "gaussian": _GAUSSIAN,
        }
        for name, part in parts.items():
            # Python 3.13 dedents docstrings; earlier versions do not.
            margin = " " * 4 * (f"    {{{name}}}" in text)
            text = text.replace(f"{margin}{{{name}}}", indent(part, margin))
        cls.__doc__, cls.__module__ = text, module
        return cls

    return publish


class _Outline:
    """Stands for a graph in a display."""

    def __init__(self, weights: Any) -> None:
        shape = getattr(weights, "shape", None)
        size = shape[0] if shape else getattr(weights, "n", "some")
        self._text = f"<{type(weights).__name__} of {size} regions>"
        if as_edge_list(weights) is not None:
            self._text = f"<{type(weights).__name__} of {size} links>"

    def __repr__(self) -> str:
        return self._text


@dataclass(kw_only=True, repr=False, eq=False)
class Parameters(BaseEstimator):
    weights: Any = None
    error_weights: Any = None
    region: Column | None = None
    time: Column | None = None
    coords: Any = None
    n_neighbors: int = 8
    metric: str = "euclidean"
    row_standardize: bool = True
    fit_intercept: bool = True
    durbin: Any = False
    coef_precision: Any = None
    coef_constraints: Any = None
    rho_prior: Any = None
    lambda_prior: Any = None
    precision_prior: Any = None
    sigma_prior: Any = None
    effects: Any = None
    tol: float | None = None
    n_jobs: int | None = None
    random_state: Any = field(default=None, metadata=AFTER_FIT)
    verbose: int = 0

    # Set on the second part of a hurdle, whose responses are known to be positive.
    _is_amount = False

    def _columns_set_aside(self) -> list[Column]:
        """The columns that are not linear covariates."""
        columns = as_columns(self.coords) + as_columns(self.region) + as_columns(self.time)
        return columns + [c for e in as_columns(self.effects) for c in getattr(e, "columns", [])]

    def _reserved_columns(self) -> list[Column]:
        """Those that go around a pipeline's steps: the above, and covariates needed unchanged."""
        needed = [c for e in as_columns(self.effects) for c in getattr(e, "needed", [])]
        return self._columns_set_aside() + needed

    def __sklearn_clone__(self) -> Self:
        """Graphs are never changed and can be large, so clones share them."""
        light = copy.copy(self)
        light.weights = light.error_weights = light.effects = None
        clone = BaseEstimator.__sklearn_clone__(light)
        clone.weights, clone.error_weights = self.weights, self.error_weights
        clone.effects = copy.copy(self.effects)
        if self._is_amount:
            clone._is_amount = True
        return clone

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    def _outlined(self) -> Self:
        light = copy.copy(self)
        for name in ("weights", "error_weights"):
            if not isinstance(getattr(self, name), str | os.PathLike | None):
                setattr(light, name, _Outline(getattr(self, name)))
        return light

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return BaseEstimator.__repr__(self._outlined(), N_CHAR_MAX)

    def _get_params_html(self, *args: Any, **kwargs: Any) -> Any:
        return BaseEstimator._get_params_html(self._outlined(), *args, **kwargs)
