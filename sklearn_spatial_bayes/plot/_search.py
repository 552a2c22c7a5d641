"""The results of a search."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.parameters import public
from .._inputs.choices import check_choice
from .._warnings import warn
from ._display import MODULE, Display
from ._text import as_typed

_LABELS = {
    "probability": "posterior probability",
    "prior_probability": "prior probability",
    "marginal_likelihood": "log marginal likelihood",
    "dic": "DIC",
    "waic": "WAIC",
    "loo": "leave-one-out log score",
}


def _label(value: Any) -> str:
    if isinstance(value, Pipeline):
        return _label(value[-1])
    short = isinstance(value, str | int | float | list | tuple | None)
    return str(value) if short else type(value).__name__


@public(MODULE)
@dataclass(eq=False)
class SearchDisplay(Display):
    """A criterion or the probability of each candidate.

    Parameters
    ----------
    results : DataFrame
        The ``results_`` of a ``GridSearchIC`` or a ``ModelAverage``.
    value : str
        The column to draw.

    Examples
    --------
    >>> from sklearn_spatial_bayes import GridSearchIC, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import SearchDisplay
    >>> boston = load_boston_tracts()
    >>> X = boston.data.join(boston.frame[["LON", "LAT"]])
    >>> search = GridSearchIC(SpatialLagINLA(coords=["LON", "LAT"]), {"n_neighbors": [4, 6]})
    >>> SearchDisplay.from_estimator(search.fit(X, boston.target)).ax_.get_xlabel()
    'n_neighbors'
    """

    results: pd.DataFrame
    value: str

    @classmethod
    def from_estimator(
        cls, estimator: Any, value: str = "probability", *, ax: Any = None, **style: Any
    ) -> Self:
        """Plot a search, against its parameter if it has one numeric parameter.

        Parameters
        ----------
        estimator : fitted GridSearchIC or ModelAverage
            The search.
        value : str, default="probability"
            Or ``"prior_probability"``, ``"marginal_likelihood"``, ``"dic"``, ``"waic"`` or
            ``"loo"``.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.bar`` (probabilities) or ``ax.plot`` (criteria).

        Returns
        -------
        SearchDisplay
        """
        check_choice(value, _LABELS, "value")
        search = estimator[-1] if isinstance(estimator, Pipeline) else estimator
        check_is_fitted(search, "results_")
        if value == "probability" and search.results_[value].isna().all():
            warn(
                "The candidates have different Fixed effects, so they have no probabilities to "
                "draw. Pass value='loo' or value='waic'."
            )
        return cls(search.results_, value).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        results = self.results
        columns = [name for name in results if name.startswith("param_")]
        numeric = len(columns) == 1 and results[columns[0]].dtype.kind in "if"
        if numeric:
            results = results.sort_values(columns[0])
            x = results[columns[0]]
            ax.set_xlabel(as_typed(columns[0].removeprefix("param_").rpartition("__")[2]))
            ax.locator_params("x", integer=x.dtype.kind == "i")
        else:
            x = pd.Series(range(len(results)))
            labels = [", ".join(map(_label, params.values())) for params in results["params"]]
            ax.set_xticks(x, list(map(as_typed, labels)), rotation=30, ha="right")
        if self.value.endswith("probability"):
            width = 0.8 * x.diff().min() if len(x) > 1 else 0.8
            ax.bar(x, results[self.value], **{"width": width, **style})
        else:
            ax.plot(x, results[self.value], **{"marker": "o", "linestyle": "-" * numeric, **style})
        ax.set_ylabel(_LABELS[self.value])
