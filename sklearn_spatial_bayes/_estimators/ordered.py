"""The model of ordered labels, such as ratings."""

import inspect
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._inputs.table import listed
from .._posterior.forecast import Forecast
from .._warnings import warn
from ..families import _labels
from ..families._family import Family
from .classifiers import Classifier
from .forms import Choices
from .parameters import public


def _under_a_probability_scorer() -> bool:
    """Whether one of scikit-learn's scorers is asking for ``predict_proba``."""
    frame, wants_probabilities = inspect.currentframe(), False
    while frame is not None:
        wants_probabilities |= frame.f_code.co_name == "predict_proba"
        if frame.f_globals.get("__name__", "").startswith("sklearn.metrics."):
            return wants_probabilities
        frame = frame.f_back
    return False


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialOrderedProbitINLA(Classifier):
    """A spatial ordered probit: the label is the number of cuts below ``x + noise``.

    ``x`` is the latent field, with ``sigma2 = 1``, and the noise is standard normal. y holds
    numbers or an ordered Categorical, and NaN where it is unknown. The rows ``cut_1``,
    ``cut_2``, ... of the summary take the place of an intercept. Impacts are on each label's
    probability.

    scikit-learn's scorers of probabilities, and its ``cross_val_predict`` of them, take labels
    in sorted order. If the labels have another order, give those tools ``y.cat.codes``.

    Parameters
    ----------
    {likelihood}
    {parameters}

    Attributes
    ----------
    classes_ : ndarray of shape (n_labels,)
        The labels, from the lowest to the highest.
    {attributes}

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_spatial_bayes import SpatialOrderedProbitINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> band = pd.qcut(boston.frame["CMEDV"], 3, labels=["cheap", "middling", "dear"])
    >>> X = boston.data[["RM2", "logLSTAT"]]
    >>> model = SpatialOrderedProbitINLA(weights=boston.weights).fit(X, band)
    >>> list(model.summary().index)
    ['RM2', 'logLSTAT', 'rho', 'cut_1', 'cut_2']
    """

    fit_intercept: bool = False

    def _family(self) -> Family:
        return _labels.Ordered()

    def _choices(self) -> Choices:
        if self.fit_intercept:
            raise ValueError(
                "An ordered probit has no intercept, since its cuts take that place. Leave "
                "fit_intercept=False."
            )
        return super()._choices()

    def _forecast(self, X: Any, kind: str, spread: bool = True, of: str = "response") -> Forecast:
        forecast, classes = super()._forecast(X, kind, spread, of), vars(self)["classes_"]
        if not np.array_equal(classes, np.sort(classes)) and _under_a_probability_scorer():
            warn(
                "This score may be wrong. scikit-learn's metrics take the probabilities to be of "
                f"the sorted labels, but they are of {listed(classes)}, in that order. Fit and "
                "score y.cat.codes, or use scoring=log_predictive_score."
            )
        return forecast

    def _impact_labels(self) -> Any:
        check_is_fitted(self)
        return list(vars(self)["classes_"])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # The tag is about three clusters in a triangle, whose labels have no order.
        tags.classifier_tags.poor_score = True
        return tags
