"""The models that see the latent field through a likelihood."""

from abc import abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils import Tags

from .._inputs.classes import read_classes
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Logit, Probit, Tobit
from .base import SpatialEstimator
from .forms import FORMS, Choices, check_choice
from .parameters import public
from .predictions import linked


@dataclass(kw_only=True, repr=False, eq=False)
class _Generalised(SpatialEstimator):
    model: str = "lag"
    approximation: str = "ep"
    durbin: Any = None

    @abstractmethod
    def _likelihood(self) -> Likelihood: ...

    def _choices(self) -> Choices:
        check_choice(self.model, FORMS, "model")
        check_choice(self.approximation, ("ep", "laplace"), "approximation")
        exposure = getattr(self, "exposure", None)
        return Choices(FORMS[self.model], self._likelihood(), self.approximation, exposure)

    def _refuse_laplace(self, cause: str) -> None:
        if self.approximation == "laplace":
            raise ValueError(
                f"The Laplace approximation does not exist here: {cause} makes the "
                "likelihood a step, which has no curvature. Use approximation='ep'."
            )


class Classifier(ClassifierMixin, _Generalised):
    score = SpatialEstimator.score

    def _check_observed(self, response: Array, weight: Array, table: Table) -> None:
        if np.nanmin(response) == np.nanmax(response):
            raise ValueError(
                "y needs two classes, but only one class has a non-zero sample_weight."
            )

    def predict_proba(self, X: Any, kind: str = "conditional") -> Array:
        """Give the probability of each label.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        kind : str, default="conditional"
            As in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_rows, n_labels)
            In the order of ``classes_``.
        """
        return self._probabilities(X, kind)


class _Binary(Classifier):
    def _read_response(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, classes = read_classes(y, table)
        return response, {"classes_": classes}

    def decision_function(self, X: Any, kind: str = "conditional") -> Array:
        """Give the probit or logit of the second label's probability.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        kind : str, default="conditional"
            As in :meth:`predict`.

        Returns
        -------
        ndarray of shape (n_rows,)
            Positive where the second label is the more probable.
        """
        return linked(self._fitted.model.likelihood, self._probabilities(X, kind))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialProbitINLA(_Binary):
    """A spatial probit: the second label where ``x + sqrt(nugget) * noise > 0``.

    ``x`` is the latent field, with ``sigma2 = 1``. y holds any two labels, and NaN or None
    where it is unknown.

    Parameters
    ----------
    nugget : float, default=1.0
        1 is the model of Gómez-Rubio, Bivand and Rue, and 0 that of LeSage and Pace.
    {likelihood}
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels.
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialProbitINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X, dear = boston.data[["RM2", "logLSTAT"]], boston.frame["CMEDV"] > 25
    >>> model = SpatialProbitINLA(weights=boston.weights).fit(X, dear)
    >>> model.score(X, dear) > 0.9
    True
    """

    nugget: float = 1.0

    def _likelihood(self) -> Likelihood:
        if not isinstance(self.nugget, Real) or not 0 <= self.nugget < np.inf:
            raise ValueError(f"nugget must be a non-negative number; got {self.nugget!r}.")
        return Probit(float(self.nugget))

    def _check_observed(self, response: Array, weight: Array, table: Table) -> None:
        super()._check_observed(response, weight, table)
        if self.nugget == 0:
            self._refuse_laplace("nugget=0")
            if (bad := weight != 1).any():
                raise ValueError(
                    "With nugget=0 the likelihood is a step, which a weight cannot scale, so "
                    f"sample_weight must be 0 or 1; it is not in {table.where(bad)}. Use a "
                    "positive nugget."
                )


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialLogitINLA(_Binary):
    """A spatial logit: the second label with probability ``1 / (1 + exp(-x))``.

    ``x`` is the latent field, with ``sigma2 = 1``. y holds any two labels, and NaN or None
    where it is unknown.

    Parameters
    ----------
    {likelihood}
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels.
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLogitINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X, dear = boston.data[["RM2", "logLSTAT"]], boston.frame["CMEDV"] > 25
    >>> model = SpatialLogitINLA(weights=boston.weights).fit(X, dear)
    >>> model.predict_proba(X).shape
    (506, 2)
    """

    def _likelihood(self) -> Likelihood:
        return Logit()


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialTobitINLA(RegressorMixin, _Generalised):
    """A spatial Tobit: y is the latent field, censored at ``left`` and ``right``.

    Parameters
    ----------
    left, right : float, optional
        A response at or beyond a bound is known only to lie beyond it.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialTobitINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialTobitINLA(weights=boston.weights, right=np.log(50))
    >>> model = model.fit(boston.data, np.log(boston.frame["CMEDV"]))
    >>> bool(model.predict(boston.data).max() < np.log(50))
    True
    """

    left: float | None = None
    right: float | None = None

    score = SpatialEstimator.score

    def _likelihood(self) -> Tobit:
        left = -np.inf if self.left is None else self.left
        right = np.inf if self.right is None else self.right
        if not (isinstance(left, Real) and isinstance(right, Real) and left < right):
            raise ValueError(
                f"left and right must be numbers with left < right; got {self.left!r} and "
                f"{self.right!r}."
            )
        return Tobit(float(left), float(right))

    def _read_response(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, likelihood = super()._read_response(y, table)[0], self._likelihood()
        response = np.clip(response, likelihood.left, likelihood.right)
        # log(50) in single precision, or read back from a file, is still the bound.
        for bound in filter(np.isfinite, (likelihood.left, likelihood.right)):
            gap = np.abs(response - bound)
            response[gap <= 1e-7 * min(abs(bound), 100 * np.nanmax(gap, initial=0.0))] = bound
        return response, {}

    def _check_observed(self, response: Array, weight: Array, table: Table) -> None:
        exact = self._likelihood().exact(response)
        if not exact.any():
            raise ValueError(
                "Every response is censored, so the scale of y cannot be estimated. Check "
                "left and right, or fit a probit."
            )
        if not exact[~np.isnan(response)].all():
            self._refuse_laplace("censoring")
        super()._check_observed(response, weight, table)
