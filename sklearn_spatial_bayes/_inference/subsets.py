"""The marginal likelihoods of subsets of the coefficients, from the full model's evidence.

With a Gaussian response the evidence does not depend on the prior of z, so all subsets
share the full model's cross-products, factorisations and log-determinants.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.latent import Model
from .choice import choose_engine
from .density import Density
from .effort import MOST_AXES, plan_for
from .evidence import Coefficients, Evidence, integrate_coefficients
from .integration import cover, find_modes
from .lattice import integrate_on_lattice
from .modes import Mode, find_mode


class _SubsetDensity(Density):
    def __init__(self, model: Model, full: Callable[[Array], Evidence], columns: Rows) -> None:
        super().__init__(model, lambda points: full(points).keeping(columns))
        self._prior = model.specification.basis.precision[np.ix_(columns, columns)]
        self._log_determinant = np.linalg.slogdet(self._prior)[1]

    def coefficients(self, points: Array) -> Coefficients:
        return integrate_coefficients(self.evidence(points), self._prior, self._log_determinant)


def can_share(model: Model) -> bool:
    """Whether z is simply the scaled coefficients, under an exact response."""
    basis = model.specification.basis
    plain = not (len(model.site_rows) or model.effects or model.dense_terms)
    # A covariate that the variance depends on would take that part with it.
    plain &= model.row_term is None or model.row_term.has_fixed_pieces
    return (
        plain
        and len(basis.precision) == len(basis.scale)
        and len(model.hyperparameters) <= MOST_AXES
    )


class Subsets:
    """All subsets are integrated on one lattice, so that they share its nodes' evidence."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._engine = choose_engine(model)
        self._full_effort = plan_for(self._engine).effort
        # An integral alone needs neither the tails nor the resolution of a marginal.
        self._effort = replace(self._full_effort, step=1.2, depth=11.5, aliasing=3e-5)

    def _density(self, mask: Array) -> Density:
        specification = self._model.specification
        lead = np.ones(int(specification.basis.intercept), dtype=bool)
        columns = np.flatnonzero(np.concatenate([lead, mask, mask[specification.lagged]]))
        return _SubsetDensity(self._model, self._engine.evidence, columns)

    def _searched(self, density: Density) -> float:
        modes = find_modes(density, self._model, self._full_effort, True)
        return cover(density, self._model, modes, self._full_effort).rule.log_integral

    def log_marginal_likelihoods(self, masks: Array) -> Array:
        """Each row says which covariates are in. Similar rows in a row are faster."""
        model, effort = self._model, self._effort
        if len(model.correlations) == 2:
            # A new mode can appear, so each subset searches anew.
            return np.array([self._searched(self._density(mask)) for mask in masks])
        origin = find_modes(Density(model, self._engine.evidence), model, effort, True)[0]
        scores, centre, last = np.empty(len(masks)), origin.point, np.ones_like(masks[0])
        # How far the mass moved when each covariate last came in: where to look first.
        moves = np.full((masks.shape[1], len(centre)), np.nan)
        for k, mask in enumerate(masks):
            density, changed = self._density(mask), np.flatnonzero(mask != last)
            signs = np.where(mask[changed], 1.0, -1.0)
            start = Mode(centre + signs @ moves[changed], origin.steps, 0.0)
            if np.isnan(start.point).any():
                start = find_mode(density, centre, origin.steps, effort.step)
            rule = integrate_on_lattice(density, [start], effort, origin)[0]
            scores[k], previous, centre = rule.log_integral, centre, rule.weights @ rule.points
            if len(changed) == 1:
                moves[changed] = signs * (centre - previous)
            last = mask
        return scores
