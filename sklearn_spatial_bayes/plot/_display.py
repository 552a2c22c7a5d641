"""What all displays share."""

from abc import ABC, abstractmethod
from typing import Any, Self

from .._estimators.results import Results
from .._extras import require_extra
from .._pipeline.nesting import last_step

MODULE = "sklearn_spatial_bayes.plot"


class Display(ABC):
    @abstractmethod
    def _draw(self, ax: Any, style: dict[str, Any]) -> None: ...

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
            _, ax = require_extra("matplotlib.pyplot", "plot").subplots(layout="constrained")
        self._draw(ax, style)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def results_of(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """The model inside ``estimator``, and X as it reaches that model."""
    final, X = last_step(estimator, X)
    if not isinstance(final, Results):
        raise ValueError(
            "This plot needs a fitted model of this package, or a pipeline or search that "
            f"holds one; got {type(final).__name__}."
        )
    return final, X
