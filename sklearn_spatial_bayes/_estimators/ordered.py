"""The model of ordered labels, such as ratings."""

from dataclasses import dataclass
from typing import Any

from sklearn.utils.validation import check_is_fitted

from .._inputs.classes import read_ordered
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model.likelihoods import Likelihood, Ordered
from .generalised import Classifier
from .parameters import public


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialOrderedProbitINLA(Classifier):
    """A spatial ordered probit: the label is the number of cuts below ``x + noise``.

    ``x`` is the latent field, with ``sigma2 = 1``, and the noise is standard normal. y holds
    numbers or an ordered Categorical, and NaN where it is unknown. The rows ``cut_1``,
    ``cut_2``, ... of the summary take the place of an intercept. Impacts are on each label's
    probability.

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

    def _likelihood(self) -> Likelihood:
        if self.fit_intercept:
            raise ValueError(
                "An ordered probit has no intercept, since its cuts take that place. Leave "
                "fit_intercept=False."
            )
        return Ordered()

    def _read_response(self, y: Any, table: Table) -> tuple[Array, dict[str, Any]]:
        response, classes = read_ordered(y, table)
        return response, {"classes_": classes}

    def _impact_labels(self) -> Any:
        check_is_fitted(self)
        return list(vars(self)["classes_"])
