"""The results of a search."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._estimators.parameters import public
from .._inputs.choices import check_choice
from .._warnings import warn
from ._display import MODULE, Display, space_ticks
from ._sizes import SMALLEST_FONT, extent_of, font_for, size_for_rows, usual_size
from ._text import as_typed

_LABELS = {
    "probability": "posterior probability",
    "prior_probability": "prior probability",
    "marginal_likelihood": "log marginal likelihood",
    "dic": "DIC",
    "waic": "WAIC",
    "loo": "leave-one-out score",
}


def _label(value: Any) -> str:
    if isinstance(value, Pipeline):
        return _label(value[-1])
    short = isinstance(value, str | int | float | list | tuple | None)
    return str(value) if short else re.sub("^Spatial(.+)INLA$", r"\1", type(value).__name__)


def _name_candidates(ax: Any, labels: list[str]) -> None:
    """Slanted if there is room, or else upright."""
    spacing, usual = extent_of(ax)[0] / (len(labels) + 1), font_for(np.inf, ax.xaxis)
    slanted = font_for(spacing / 2**0.5, ax.xaxis) == usual
    ax.set_xticks(
        range(len(labels)),
        list(map(as_typed, labels)),
        rotation=45 if slanted else 90,
        rotation_mode="anchor",
        ha="right",
        va="top" if slanted else "center",
        fontsize=max(font_for(spacing, ax.xaxis), SMALLEST_FONT),
    )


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

    @property
    def _numeric_column(self) -> str | None:
        """That of the search's parameter, if it has only one and that is a number."""
        columns = [name for name in self.results if name.startswith("param_")]
        is_numeric = len(columns) == 1 and self.results[columns[0]].dtype.kind in "if"
        return columns[0] if is_numeric else None

    def _figure_size(self) -> tuple[float, float]:
        (width, height), named = usual_size(), 0 if self._numeric_column else len(self.results)
        return max(width, size_for_rows(named)[1]), height

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        results, column = self.results, self._numeric_column
        if column:
            results = results.sort_values(column)
            x = results[column]
            ax.set_xlabel(as_typed(column.removeprefix("param_").rpartition("__")[2]))
            space_ticks(ax, integer=x.dtype.kind == "i")
        else:
            x = pd.Series(range(len(results)))
            labels = [", ".join(map(_label, params.values())) for params in results["params"]]
            _name_candidates(ax, labels)
        if self.value.endswith("probability"):
            width = 0.8 * x.diff().min() if len(x) > 1 else 0.8
            ax.bar(x, results[self.value], **{"width": width, **style})
        else:
            marks = {"marker": "o", "linestyle": "-" if column else ""}
            ax.plot(x, results[self.value], **marks | style)
        ax.set_ylabel(_LABELS[self.value])
