"""The models of two labels, and what they share with the model of ordered labels."""

from dataclasses import dataclass
from typing import Any

from sklearn.base import ClassifierMixin
from sklearn.utils import Tags

from .._linalg.arrays import Array
from ..families import _labels
from ..families._family import Family
from .base import SpatialEstimator
from .general import ModelByName
from .parameters import public
from .predictions import linked


class Classifier(ClassifierMixin, ModelByName):
    score = SpatialEstimator.score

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

    def _family(self) -> Family:
        return _labels.Probit(self.nugget)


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

    def _family(self) -> Family:
        return _labels.Logit()
