"""What all displays share."""

from abc import ABC, abstractmethod
from typing import Any, Self

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._estimators.results import Results
from .._extras import require_extra
from .._inputs.columns import Charted
from .._pipeline.nesting import last_step
from ..effects._matern import Surface
from ._sizes import usual_size

MODULE = "sklearn_spatial_bayes.plot"


class Display(ABC):
    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None: ...

    def _figure_size(self) -> tuple[float, float]:
        return usual_size()

    def plot(self, ax: Any = None, **style: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For the Matplotlib call that draws the main marks.

        Returns
        -------
        self
            With ``ax_`` and ``figure_``.
        """
        if ax is None:
            pyplot = require_extra("matplotlib.pyplot", "plot")
            _, ax = pyplot.subplots(figsize=self._figure_size(), layout="constrained")
        self._draw(ax, style)
        space_ticks(ax)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def space_ticks(ax: Any, integer: bool = False) -> None:
    """Keep the labels of the horizontal axis apart."""
    from . import _ticks  # only now, since Matplotlib is optional

    _ticks.space_ticks(ax.xaxis, integer)


def draw_curve(ax: Any, x: Any, y: Any, band: Any, style: dict[str, Any]) -> None:
    """``band`` is None, or its lower and its upper edge."""
    (line,) = ax.plot(x, y, **style)
    if band is not None:
        ax.fill_between(x, *band, color=line.get_color(), alpha=0.2, linewidth=0)


def results_of(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """The model inside ``estimator``, and X as it reaches that model."""
    final, X = last_step(estimator, X)
    if not isinstance(final, Results):
        raise ValueError(
            "This plot needs a fitted model of this package, or a pipeline or search that "
            f"holds one; got {type(final).__name__}."
        )
    return final, X


def fit_of(estimator: Any) -> Fit:
    """The fit inside ``estimator``, for the plots of one model's own terms."""
    final = results_of(estimator)[0]
    if not isinstance(final, SpatialEstimator):
        raise ValueError(
            f"This plot shows a term of one model, but a {type(final).__name__} holds several. "
            "Pass one of the values of its estimators_, or a hurdle's presence_ or amount_."
        )
    return final._fitted


def impact_title(key: tuple[Any, ...]) -> str:
    """An ordered probit's impacts have a label as their third part."""
    return f"{key[0]} impact of {key[1]}" + "".join(f" on P({label})" for label in key[2:])


def fields_of(fit: Fit) -> list[Surface]:
    return [term for term in fit.model.effects if isinstance(term, Surface) and not term.explains]


def chart_of(fit: Fit, field: Surface) -> Charted:
    """The coordinates and the chart that a field reads its places with."""
    sources = [
        source
        for source in fit.labels.columns.numbers
        for _ in range(len(source.chart.origin) if isinstance(source, Charted) else 1)
    ]
    source = sources[field.columns[0]]
    assert isinstance(source, Charted)
    return source
