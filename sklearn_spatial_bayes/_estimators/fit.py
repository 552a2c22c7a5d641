"""A posterior with the names of the user's table."""

import hashlib
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._inference.thinning import heavy_tails
from .._inputs.point_map import PointMap
from .._inputs.table import Table, listed
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._linalg.threads import serial_blas
from .._model.latent import as_used
from .._model.likelihoods.gaussian import normal_log_density
from .._model.structures import CONDITIONAL, symmetrised
from .._posterior import prediction
from .._posterior.criteria import Criteria, compute_criteria, compute_pit
from .._posterior.effect_levels import level_table, smooth_table
from .._posterior.impacts import Impacts
from .._posterior.marginal import COLUMNS
from .._posterior.posterior import Posterior
from .._warnings import warn
from .assembly import Labels
from .terms import PER_REGION


class Fit:
    """A posterior with its labels, and the results that are computed on first use."""

    def __init__(self, posterior: Posterior, labels: Labels) -> None:
        self.posterior, self.labels, self.model = posterior, labels, posterior.model

    @cached_property
    @serial_blas()
    def criteria(self) -> Criteria:
        return compute_criteria(self.posterior)

    @cached_property
    @serial_blas()
    def pit(self) -> Array:
        return compute_pit(self.posterior)

    @cached_property
    def impacts(self) -> Impacts:
        return Impacts(self.posterior)

    @cached_property
    def hyperparameters(self) -> dict[str, int]:
        """Their positions in the model, in the order of the summary."""
        found = {p.name: k for k, p in enumerate(self.model.hyperparameters)}
        return {name: found[name] for name in ("rho", "lambda", "sigma2", *found) if name in found}

    @property
    def fingerprint(self) -> str:
        """The same for any two models whose criteria are of the same data, in any order."""
        model = self.model
        rows = np.column_stack([model.regions.response + 0.0, model.exact, model.power])
        rows = rows[model.observed]
        return hashlib.blake2b(rows[np.lexsort(rows.T)].tobytes()).hexdigest()

    def means(self) -> dict[str, Any]:
        """The fitted attributes."""
        posterior, specification = self.posterior, self.model.specification
        raw, intercept = posterior.to_raw @ posterior.mean, int(specification.basis.intercept)
        covariates = np.array(self.labels.columns.covariates, dtype=np.intp)
        coef, lag_coef = np.zeros((2, len(self.labels.column_names)))
        coef[covariates], lag_coef[covariates[specification.lagged]] = np.split(
            raw[intercept:], [len(covariates)]
        )
        return {
            "coef_": coef,
            "lag_coef_": lag_coef,
            "intercept_": float(raw[0]) if intercept else 0.0,
            "log_marginal_likelihood_": posterior.rule.log_integral,
            **{
                f"{name}_": posterior.hyperparameter_moments(k)[0]
                for name, k in self.hyperparameters.items()
                if name in ("rho", "lambda", "sigma2")
            },
        }

    def weights(self) -> Sparse:
        """A copy of the graph as used. A conditional autoregression makes it symmetric."""
        specification, regions = self.model.specification, self.model.regions
        bym = any(effect.in_field for effect in specification.effects)
        if (bym or specification.structure in CONDITIONAL) and regions.error_graph is None:
            return symmetrised(regions.graph).copy()
        return as_used(regions.graph, specification.row_standardize).copy()

    def prior_density(self, name: str, x: Array) -> Array:
        if name in self.hyperparameters:
            parameter = self.model.hyperparameters[self.hyperparameters[name]]
            with np.errstate(all="ignore"):
                t = parameter.internal(x)
                return np.nan_to_num(np.exp(parameter.log_prior(t) - parameter.log_jacobian(t)))
        basis = self.model.specification.basis
        row = basis.to_raw[self.labels.coefficients.index(name)]
        variance = row[:-1] @ np.linalg.solve(basis.precision, row[:-1])
        return np.exp(normal_log_density(x, row[-1], np.maximum(variance, 1e-300)))

    def warn_of_tails(self, with_sd: bool = False) -> None:
        """lambda moves only variances, which reach a mean through an exponential link."""
        names = ["rho", "lambda"] if with_sd or self.model.likelihood.exponential else ["rho"]
        if heavy := [n for n in heavy_tails(self.model, self.posterior.rule) if n in names]:
            warn(
                f"The posterior of {heavy[0]} reaches so close to its bound that "
                f"1 / (1 - {heavy[0]}) has a heavy tail. Means and sds are taken over its "
                "central 99.99%, and depend on that cut. Prefer the median and the quantiles."
            )

    def requests(self, table: Table) -> list[prediction.Request]:
        location, features = self.labels.location, self.labels.columns.read(table)
        if isinstance(location, PointMap):
            return location.requests(table, features, self.model.regions, not self.model.complete)
        return location.requests(table, features, self.model.regions)

    def effect(self, column: Any) -> pd.DataFrame:
        labels, specification = self.labels, self.model.specification
        name = PER_REGION if column is None else column
        if isinstance(column, int | np.integer):
            name = labels.positions[column]
        for k, smooth in enumerate(specification.smooths):
            if smooth.label == name:
                return pd.DataFrame(
                    smooth_table(self.posterior, k), pd.Index(smooth.knots, name=name), COLUMNS
                )
        for own, effect in enumerate(specification.effects):
            if effect.label == name:
                levels, terms = labels.rows, [own]
                if effect.grouping is not None:
                    grouping = labels.columns.groupings[effect.grouping]
                    levels = grouping.levels.rename(name)
                    if name == labels.column_names[grouping.column]:
                        terms = [
                            k
                            for k, e in enumerate(specification.effects)
                            if e.grouping == effect.grouping
                        ]
                return pd.DataFrame(level_table(self.posterior, terms), levels, COLUMNS)
        known = [term.label for term in specification.smooths] + [
            term.label for term in specification.effects
        ]
        raise ValueError(
            f"The model has no effect on {name!r}. It has: {listed(known, 20) or 'none'}."
        )
