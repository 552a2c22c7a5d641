"""The marginal likelihoods of subsets of the coefficients, from the full model's evidence.

With a Gaussian response the evidence does not depend on the prior of z, so all subsets
share the full model's cross-products, factorisations and log-determinants.
"""

from collections.abc import Callable

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.latent import Model
from .evidence.choice import choose_engine
from .evidence.form import Coefficients, Evidence, integrate_coefficients
from .integration.density import Density
from .integration.lattice import integrate_on_lattice
from .integration.modes import Mode, distinct, find_mode, first_steps, other_starts, start_of
from .plan import MOST_AXES, plan_for

# An integral alone needs neither the tails nor the resolution of a marginal.
_DEPTH = 10.5


class _SubsetDensity(Density):
    def __init__(self, model: Model, full: Callable[[Array], Evidence], columns: Rows) -> None:
        super().__init__(model, lambda points: full(points).keeping(columns))
        self._prior = model.specification.basis.precision[np.ix_(columns, columns)]
        self._log_determinant = np.linalg.slogdet(self._prior)[1]

    def coefficients(self, points: Array) -> Coefficients:
        return integrate_coefficients(self.evidence(points), self._prior, self._log_determinant)


def can_share(model: Model) -> bool:
    """Whether z is simply the scaled coefficients, under a Gaussian response."""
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
        self._limits = plan_for(self._engine).most_points, self._engine.is_free

    def _density(self, mask: Array) -> Density:
        specification = self._model.specification
        lead = np.ones(int(specification.basis.intercept), dtype=bool)
        columns = np.flatnonzero(np.concatenate([lead, mask, mask[specification.lagged]]))
        return _SubsetDensity(self._model, self._engine.evidence, columns)

    def _modes(self, density: Density) -> list[Mode]:
        steps = first_steps(self._model, _DEPTH)
        first = find_mode(density, start_of(self._model), steps, _DEPTH)
        others = other_starts(self._model, first.point, True)
        rest = [find_mode(density, start, steps, _DEPTH) for start in others]
        return distinct([first, *rest], _DEPTH)

    def _searched(self, density: Density) -> float:
        rule = integrate_on_lattice(density, self._modes(density), _DEPTH, *self._limits)[0]
        return rule.log_integral

    def log_marginal_likelihoods(self, masks: Array) -> Array:
        """Each mask says which covariates are in. It is faster if each is like the last."""
        model = self._model
        if len(model.correlations) == 2:
            # A new mode can appear, so each subset searches anew.
            return np.array([self._searched(self._density(mask)) for mask in masks])
        origin = self._modes(Density(model, self._engine.evidence))[0]
        scores, centre, last = np.empty(len(masks)), origin.point, np.ones_like(masks[0])
        # How far the mass moved when each covariate last came in: where to look first.
        moves = np.full((masks.shape[1], len(centre)), np.nan)
        for k, mask in enumerate(masks):
            density, changed = self._density(mask), np.flatnonzero(mask != last)
            signs = np.where(mask[changed], 1.0, -1.0)
            start = Mode(centre + signs @ moves[changed], origin.root, 0.0)
            if np.isnan(start.point).any():
                start = find_mode(density, centre, origin.steps(_DEPTH), _DEPTH)
            rule = integrate_on_lattice(density, [start], _DEPTH, *self._limits, origin)[0]
            scores[k], previous, centre = rule.log_integral, centre, rule.weights @ rule.points
            if len(changed) == 1:
                moves[changed] = signs * (centre - previous)
            last = mask
        return scores
