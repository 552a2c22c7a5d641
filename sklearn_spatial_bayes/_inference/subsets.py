"""The marginal likelihoods of subsets of the coefficients, from the full model's evidence.

With a Gaussian response the evidence does not depend on the prior of z, so all subsets
share the full model's cross-products, factorisations and log-determinants.
"""

from dataclasses import replace

import numpy as np

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.latent import Model
from .complete import CompleteEngine
from .evidence import Coefficients, Engine, Evidence, integrate_coefficients
from .integration import Density, effort_for, integrate
from .modes import Mode
from .sparse_engine import SparseEngine


class _SubsetEngine:
    def __init__(self, full: Engine, columns: Rows) -> None:
        self._full, self._columns = full, columns

    def evidence(self, points: Array) -> Evidence:
        return self._full.evidence(points).keeping(self._columns)


class _SubsetDensity(Density):
    def __init__(self, model: Model, full: Engine, columns: Rows) -> None:
        super().__init__(model, _SubsetEngine(full, columns))
        self._prior = model.specification.basis.precision[np.ix_(columns, columns)]
        self._log_determinant = np.linalg.slogdet(self._prior)[1]

    def coefficients(self, points: Array) -> Coefficients:
        return integrate_coefficients(self.evidence(points), self._prior, self._log_determinant)


def can_share(model: Model) -> bool:
    """Whether z is simply the scaled coefficients, under an exact response."""
    basis = model.specification.basis
    return (
        model.scale_free
        and not model.specification.smooths
        and len(basis.precision) == len(basis.scale)
    )


class Subsets:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._engine = CompleteEngine(model) if model.complete else SparseEngine(model)

    def log_marginal_likelihoods(self, masks: Array) -> Array:
        """Each row says which covariates are in. Similar rows in a row are faster."""
        specification = self._model.specification
        lead = np.ones(int(specification.basis.intercept), dtype=bool)
        scores = np.empty(len(masks))
        # An integral alone needs neither the tails nor the resolution of a marginal.
        effort = effort_for(self._model)
        effort = replace(
            effort,
            step=max(effort.step, 1.15),
            depth=min(effort.depth, 12.0),
            aliasing=max(effort.aliasing, 1e-5),
        )
        near: list[Mode] | None = None
        for k, mask in enumerate(masks):
            columns = np.flatnonzero(np.concatenate([lead, mask, mask[specification.lagged]]))
            integral, modes = integrate(
                _SubsetDensity(self._model, self._engine, columns), effort, near
            )
            # With two correlations a new mode can appear, so each subset searches anew.
            near = modes if len(self._model.correlations) < 2 else None
            scores[k] = integral.rule.log_integral
        return scores
