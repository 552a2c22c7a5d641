"""Posterior means with their 95% intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.parameters import public
from .._inputs.table import as_columns, listed
from .._model.terms import DenseTerm
from .._model.terms.series import Series
from .._posterior.impacts import KINDS
from ..effects._iid import PER_REGION
from ..effects._matern import Surface
from ._display import MODULE, Display, draw_curve, fields_of, fit_of, results_of, space_ticks
from ._sizes import SMALLEST_FONT, extent_of, font_for, size_for_rows, usual_size
from ._text import as_typed, draw_legend, label_axes

# A new figure grows to name up to this many groups. It is then about 20 inches tall.
_MOST_NAMED = 150


def _dots(ax: Any, table: pd.DataFrame, places: Any, room: float, style: dict[str, Any]) -> None:
    """``room`` is the distance between two intervals, in points."""
    marks = {"marker": "o", "markersize": float(np.clip(room, 1.5, 4)), "linestyle": ""}
    (dots,) = ax.plot(table["mean"], places, **marks | style)
    line = {"color": dots.get_color(), "linewidth": float(np.clip(room / 3, 0.3, 1.5))}
    ax.hlines(places, table["2.5%"], table["97.5%"], **line, alpha=1 if room > 2 else 0.4)


def _along(index: pd.Index) -> pd.Index:
    """Knots or periods, in a form that an axis takes."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index if index.dtype.kind in "iufM" else index.astype(str).map(as_typed)


def _is_a_field(column: Any) -> ValueError:
    arguments = "model" if column is None else f"model, {column!r}"
    return ValueError(
        "EffectDisplay draws a curve or a group effect, named by its column. For a field or a "
        f"slope that varies over space, use SurfaceDisplay.from_estimator({arguments})."
    )


@public(MODULE)
@dataclass(eq=False)
class ImpactDisplay(Display):
    """Direct, indirect and total impacts, with 95% intervals.

    An ordered probit has a row for each covariate and label.

    Parameters
    ----------
    impacts : DataFrame
        As ``impacts()`` returns it.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import ImpactDisplay
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> len(ImpactDisplay.from_estimator(model, ["NOX2", "logLSTAT"]).impacts)
    6
    """

    impacts: pd.DataFrame

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        covariates: Sequence[str] | None = None,
        *,
        horizon: str = "short",
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot the average impacts.

        Parameters
        ----------
        estimator : fitted model
            It must have covariates.
        covariates : list of str, optional
            By default all. They share one axis, so choose some of similar scale.
        horizon : {"short", "long"}, default="short"
            As in ``impacts``.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.plot``.

        Returns
        -------
        ImpactDisplay
        """
        impacts = results_of(estimator)[0].impacts(horizon=horizon)
        if covariates is not None:
            names, known = as_columns(covariates), impacts.index.unique(1)
            if unknown := [name for name in names if name not in known]:
                raise ValueError(
                    f"The model has no impact of {listed(unknown)}. It has those of "
                    f"{listed(known, 20)}."
                )
            keys = [key for name in names for key in impacts.index if key[1] == name]
            impacts = impacts.loc[sorted(keys, key=lambda key: KINDS.index(key[0]))]
        return cls(impacts).plot(ax, **style)

    def _figure_size(self) -> tuple[float, float]:
        return size_for_rows(0.6 * len(self.impacts))

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        names = [
            as_typed(f"{key[0]} on P({key[1]})" if isinstance(key, tuple) else key)
            for key in self.impacts.index.droplevel(0).unique()
        ]
        spacing = extent_of(ax)[1] / len(names)
        for k, kind in enumerate(self.impacts.index.unique(0)):
            places = np.arange(len(names)) + 0.25 * (k - 1)
            _dots(ax, self.impacts.xs(kind), places, spacing / 4, {"label": kind, **style})
        ax.axvline(0, color="0.5", linewidth=0.8)
        font = max(font_for(spacing, ax.yaxis), SMALLEST_FONT)
        ax.set_yticks(range(len(names)), names, fontsize=font)
        ax.set(xlabel="impact of one unit", ylim=(len(names) - 0.5, -0.5))
        tight = {"handlelength": 0.8, "handletextpad": 0.3, "columnspacing": 1, "borderpad": 0}
        draw_legend(
            ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, fontsize="small", **tight
        )


@public(MODULE)
@dataclass(eq=False)
class EffectDisplay(Display):
    """A smooth with its 95% band, or the levels of a group effect with their intervals.

    An ``AR1`` is drawn as a smooth over its periods, and a ``CAR(time=)`` as a line for each group.

    Groups are sorted by their effects. A new figure grows to name each of up to 150. If the axes
    have no room for every name, only the lowest and the highest group are named.

    Parameters
    ----------
    effect : DataFrame
        As ``effect(column)`` returns it.
    smooth : bool
        Whether it runs along a continuous covariate, or over periods.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import RandomWalk
    >>> from sklearn_spatial_bayes.plot import EffectDisplay
    >>> boston = load_boston_tracts()
    >>> model = SpatialErrorINLA(weights=boston.weights, effects=[RandomWalk("RAD")])
    >>> model = model.fit(boston.frame[["RAD", "RM"]], boston.target)
    >>> EffectDisplay.from_estimator(model, "RAD").smooth
    True
    """

    effect: pd.DataFrame
    smooth: bool

    @classmethod
    def from_estimator(
        cls, estimator: Any, column: Any = None, *, ax: Any = None, **style: Any
    ) -> Self:
        """Plot an effect.

        Parameters
        ----------
        estimator : fitted model
            With ``effects`` or ``smooth``.
        column : str or int, optional
            As in ``effect``. A curve from ``smooth`` includes its covariate's line. For a
            field, see :class:`SurfaceDisplay`.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.plot``.

        Returns
        -------
        EffectDisplay
        """
        fit = fit_of(estimator)
        fields = fields_of(fit)
        labels = set(fit.effects.terms)
        slopes = [fit.labels.covariates[term.by.covariate] for term in fields if term.by]
        # With no effect of its own, a name can only mean the plain field or a varying slope.
        if (column is None and fields and PER_REGION not in labels) or (
            column in slopes and column not in labels
        ):
            raise _is_a_field(column)
        if isinstance(term := fit.effects.term_of(column), Surface):
            raise _is_a_field(column)
        table = results_of(estimator)[0].effect(column)
        return cls(table, isinstance(term, DenseTerm | Series)).plot(ax, **style)

    def _figure_size(self) -> tuple[float, float]:
        is_named = not self.smooth and len(self.effect) <= _MOST_NAMED
        return size_for_rows(len(self.effect)) if is_named else usual_size()

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        # Without its names, since the index may be called like a column, or its levels alike.
        names = self.effect.index.names
        table = self.effect.rename_axis([None] * len(names))
        if self.smooth and table.index.nlevels > 1:
            paths = table["mean"].unstack(0).loc[table.index.unique(1)]
            thin = {"color": "C0", "linewidth": 0.8, "alpha": min(1.0, 4 / paths.shape[1] ** 0.5)}
            ax.plot(_along(paths.index), paths.to_numpy(), **{**thin, **style})
            label_axes(ax, names[1], f"effect of each {names[0]}")
            space_ticks(ax, integer=paths.index.dtype.kind in "iu")
            return
        if self.smooth:
            band = table["2.5%"], table["97.5%"]
            draw_curve(ax, _along(table.index), table["mean"], band, style)
            label_axes(ax, names[0], "effect")
            space_ticks(ax, integer=table.index.dtype.kind in "iu")
            return
        table, count = table.sort_values("mean"), len(table)
        spacing, title = extent_of(ax)[1] / count, self.effect.index.name
        _dots(ax, table, np.arange(count), spacing, style)
        ax.axvline(0, color="0.5", linewidth=0.8)
        named, font = list(range(count)), font_for(spacing, ax.yaxis)
        if font < SMALLEST_FONT:
            # A few names among many unnamed lines would seem to belong to their neighbours too.
            named, font = [0, count - 1], font_for(np.inf, ax.yaxis)
            title = f"{count:,} groups" if title is None else f"{count:,} groups of {title}"
        ax.set_yticks(named, list(map(as_typed, table.index[named])), fontsize=font)
        margin = max(0.7, 0.01 * count)
        ax.set_ylim(-margin, count - 1 + margin)
        label_axes(ax, "effect", title)
