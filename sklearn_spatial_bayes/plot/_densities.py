"""Posterior densities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.ndimage import gaussian_filter

from .._estimators.base import SpatialEstimator
from .._estimators.parameters import public
from .._linalg.arrays import Array
from .._posterior.marginal import Marginal
from ._display import MODULE, Display, impact_title, results_of
from ._text import draw_legend, label_axes, legend_entry

# A density below this share of its peak cannot be told from the axis.
_VISIBLE = 0.003
# The axis is cut to the visible part if that fills less than this share. A normal's fills more.
_SQUEEZED = 0.7


def _marginal(estimator: Any, name: Any) -> Marginal:
    final = results_of(estimator)[0]
    if not isinstance(name, tuple):
        return final.marginal(name)
    impacts = final._impact_marginals()
    if name not in impacts:
        raise ValueError(f"The model has no impact {name!r}; see the index of impacts().")
    return impacts[name]


@public(MODULE)
@dataclass(eq=False)
class MarginalDisplay(Display):
    """The marginal posterior of a parameter or an impact, under one model or several.

    Parameters
    ----------
    name : str
        The label of the axis.
    x : ndarray
        Where the densities are evaluated.
    densities : dict
        The density for each label.
    prior : ndarray, optional
        The prior density.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import MarginalDisplay
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> MarginalDisplay.from_estimator(model, "rho").ax_.get_xlabel()
    'rho'
    """

    name: str
    x: Array
    densities: dict[str, Array]
    prior: Array | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, name: Any, *, prior: bool = True, ax: Any = None, **style: Any
    ) -> Self:
        """Plot a marginal.

        Parameters
        ----------
        estimator : fitted model, or dict of them by label
            Several are overlaid.
        name : str or tuple
            A row of ``summary()``, or of ``impacts()``, such as ``("total", "CRIM")``.
        prior : bool, default=True
            Whether to add the prior of a parameter; of several models, the first one's.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.plot``.

        Returns
        -------
        MarginalDisplay
        """
        models = estimator if isinstance(estimator, Mapping) else {"posterior": estimator}
        marginals = {label: _marginal(model, name) for label, model in models.items()}
        grids = [np.linspace(*marginal.interval(0.9995), 300) for marginal in marginals.values()]
        x, first = np.unique(grids), results_of(next(iter(models.values())))[0]
        has_prior = prior and isinstance(name, str) and isinstance(first, SpatialEstimator)
        return cls(
            name if isinstance(name, str) else impact_title(name),
            x,
            {label: marginal.pdf(x) for label, marginal in marginals.items()},
            first._fitted.prior_density(name, x) if has_prior else None,
        ).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        for label, density in self.densities.items():
            ax.plot(self.x, density, **{"label": legend_entry(label), **style})
        if self.prior is not None:
            ax.plot(self.x, self.prior, "--", color="0.5", label="prior")
        label_axes(ax, self.name, "density")
        ax.set_ylim(bottom=0)
        # A long, thin tail would squeeze the rest against one side.
        seen = np.any(
            [curve > _VISIBLE * np.max(curve) for curve in self.densities.values()], axis=0
        )
        if seen.sum() > 1 and np.ptp(self.x[seen]) < _SQUEEZED * np.ptp(self.x):
            ax.set_xlim(self.x[seen][[0, -1]] + 0.05 * np.ptp(self.x[seen]) * np.array([-1, 1]))
        draw_legend(ax, fontsize="small")


@public(MODULE)
@dataclass(eq=False)
class JointDisplay(Display):
    """The joint posterior of two parameters, as regions of highest density.

    Parameters
    ----------
    names : (str, str)
        The labels of the axes.
    x, y : ndarray
        The centres of a grid of cells.
    mass : ndarray of shape (len(x), len(y))
        The probability of each cell.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialCombinedINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.plot import JointDisplay
    >>> boston = load_boston_tracts()
    >>> model = SpatialCombinedINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> JointDisplay.from_estimator(model).names
    ('rho', 'lambda')
    """

    names: tuple[str, str]
    x: Array
    y: Array
    mass: Array

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        names: tuple[str, str] = ("rho", "lambda"),
        *,
        ax: Any = None,
        **style: Any,
    ) -> Self:
        """Plot the 50%, 80%, 95% and 99% regions, from posterior draws.

        Parameters
        ----------
        estimator : fitted model
            It must have both parameters.
        names : (str, str), default=("rho", "lambda")
            Rows of ``summary()``.
        ax : matplotlib Axes, optional
            By default, those of a new figure.
        **style : dict
            For ``ax.contourf``.

        Returns
        -------
        JointDisplay
        """
        final = results_of(estimator)[0]
        ends = np.array([final.marginal(name).interval(0.9998) for name in names])
        ends += 0.05 * np.diff(ends) * [-1, 1]
        draws = final.sample_posterior(100_000, 0)[list(names)].to_numpy().T
        counts, x, y = np.histogram2d(draws[0], draws[1], 160, ends.tolist())
        mass = gaussian_filter(counts / draws.shape[1], 1.5)
        return cls(names, (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, mass).plot(ax, **style)

    def _draw(self, ax: Any, style: dict[str, Any]) -> None:
        # Each cell's level: the probability of all the cells that are at least as dense.
        order = np.argsort(-self.mass, axis=None)
        level = np.empty(self.mass.size)
        level[order] = 100 * np.cumsum(self.mass.ravel()[order])
        style = {"colors": ["#08306b", "#2171b5", "#6baed6", "#c6dbef"], **style}
        if "cmap" in style:
            del style["colors"]
        regions = ax.contourf(
            self.x, self.y, level.reshape(self.mass.shape).T, [0, 50, 80, 95, 99], **style
        )
        ax.figure.colorbar(regions, ax=ax, label="probability inside, %")
        label_axes(ax, *self.names)
