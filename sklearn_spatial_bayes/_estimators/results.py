"""The tables and criteria that a single model and an average of models both give."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._extras import require_extra
from .._inputs.choices import check_choice
from .._inputs.table import Table, listed
from .._linalg.arrays import Array
from .._linalg.threads import serial_blas
from .._posterior.criteria import Criteria
from .._posterior.effect_levels import table_of
from .._posterior.forecast import Forecast
from .._posterior.impacts import KINDS
from .._posterior.marginal import COLUMNS, Marginal, tabulated
from .._warnings import warn
from .fit import Fit
from .input_changes import Inputs
from .integration import Integration, large_errors
from .limits import check_draws
from .predictions import Predictions

_LAZY = ("log_marginal_likelihood_", "dic_", "waic_", "loo_", "cpo_", "pit_")
# The dimensions of ArviZ's draws, and the one into which it stacks them.
_DIMENSIONS = ("chain", "draw", "sample")


class Results(Predictions):
    @property
    @abstractmethod
    def _fits(self) -> list[Fit]:
        """One fit, or a hurdle's two. An average gives those of its best model."""

    @property
    def _fingerprint(self) -> str:
        return self._fits[0].fingerprint

    @abstractmethod
    def _parameter_names(self) -> list[str]: ...

    @abstractmethod
    def _marginal(self, name: str) -> Marginal: ...

    @abstractmethod
    def _combination(self, terms: Mapping[Any, float]) -> Marginal: ...

    @abstractmethod
    def _impact_marginals(
        self, lasting: bool = False, inputs: Inputs | None = None
    ) -> dict[tuple[Any, ...], Marginal]:
        """In the order of ``_impact_index``."""

    @abstractmethod
    def _impact_labels(self) -> Any:
        """The labels that each have impacts of their own; None if the mean response has them."""

    @abstractmethod
    def _region_impacts(self, lasting: bool, inputs: Inputs | None) -> pd.DataFrame: ...

    @abstractmethod
    def _draws(self, count: int, generator: np.random.Generator) -> pd.DataFrame: ...

    @abstractmethod
    def _slope_names(self) -> dict[str, bool]:
        """The covariates, and whether the slope of each differs between rows."""

    @abstractmethod
    def _slope(self, name: str) -> Marginal: ...

    @abstractmethod
    def _local_slopes(self, X: Any, names: list[str]) -> list[Forecast]: ...

    @abstractmethod
    def _criteria(self) -> Criteria: ...

    @abstractmethod
    def _pit(self) -> Array: ...

    @property
    @abstractmethod
    def integration_(self) -> Integration: ...

    def __dir__(self) -> list[str]:
        """scikit-learn reads every attribute to list them, which would compute the criteria."""
        return [name for name in object.__dir__(self) if name in _LAZY or hasattr(self, name)]

    def _get_fitted_attr_html(self, *args: Any, **kwargs: Any) -> Any:
        """Likewise for the display in a notebook."""
        computed = BaseEstimator()
        vars(computed).update(vars(self))
        return computed._get_fitted_attr_html(*args, **kwargs)

    @property
    def dic_(self) -> float:
        """The deviance information criterion; lower is better."""
        return self._criteria().dic

    @property
    def waic_(self) -> float:
        """The widely applicable information criterion, as a deviance; lower is better."""
        return self._criteria().waic

    @property
    def loo_(self) -> float:
        """The sum of log ``cpo_``; higher is better."""
        return float(np.nansum(self._criteria().log_cpo))

    @property
    def cpo_(self) -> Array:
        """Each response's density given all the others; NaN where it is unknown."""
        return np.exp(self._criteria().log_cpo)

    @property
    def pit_(self) -> Array:
        """P(Y <= y) for each response given all the others; NaN where it is unknown."""
        return self._pit()

    @serial_blas()
    def summary(self) -> pd.DataFrame:
        """Summarise the posterior of each parameter.

        Returns
        -------
        DataFrame
            Rows ``intercept``, each covariate, ``W_<covariate>``, ``rho``, ``lambda``,
            ``sigma2`` and the effects' own, where the model has them. Columns ``mean``,
            ``sd``, ``2.5%``, ``50%`` and ``97.5%``.
        """
        marginals = {name: self._marginal(name) for name in self._parameter_names()}
        for message in large_errors(self.integration_.error):
            warn(message)
        return pd.DataFrame(tabulated(marginals), list(marginals), COLUMNS)

    @serial_blas()
    def marginal(self, name: str) -> Marginal:
        """Give the posterior of one parameter.

        Parameters
        ----------
        name : str
            A row of :meth:`summary`.

        Returns
        -------
        distribution
            With the ``pdf``, ``cdf``, ``ppf``, ``mean``, ``std``, ``interval`` and ``rvs``
            of a frozen ``scipy.stats`` distribution.
        """
        if name not in (names := self._parameter_names()):
            raise ValueError(f"The model has no parameter {name!r}. It has {listed(names, 40)}.")
        return self._marginal(name)

    @serial_blas()
    def linear_combination(self, terms: Mapping[Any, float]) -> Marginal:
        """Give the posterior of a weighted sum of coefficients.

        Parameters
        ----------
        terms : dict
            The factor of each coefficient, such as ``{"CRIM": 1, "W_CRIM": 1}``.

        Returns
        -------
        distribution
            As from :meth:`marginal`.
        """
        return self._combination(terms)

    @serial_blas()
    def impacts(
        self, per_region: bool = False, horizon: str = "short", inputs: Any = None
    ) -> pd.DataFrame:
        """Give the derivatives of the reduced-form prediction in each covariate.

        For a level of a text column, it is the finite change from the first level.

        Parameters
        ----------
        per_region : bool, default=False
            Whether to give each region's posterior means, and not the posterior of the
            average over regions.
        horizon : {"short", "long"}, default="short"
            In a dynamic model: the impacts in the same period, or those of a lasting change
            once it has had its full effect. In other models the two are the same.
        inputs : DataFrame or array of shape (n_rows, n_columns), optional
            The X that a pipeline was fitted to. The impacts are then of its columns, in their own
            units, and not of the covariates that the steps made of them.

        Returns
        -------
        DataFrame
            Indexed by (``direct``, ``indirect`` or ``total``; covariate), with the columns
            of :meth:`summary`. Per region, those pairs are the columns; a region's total
            is its response to a change in the covariate everywhere. An ordered probit has the
            label as a third level.
        """
        check_choice(horizon, ("short", "long"), "horizon")
        if per_region:
            return self._region_impacts(horizon == "long", Inputs.of(inputs))
        marginals = self._impact_marginals(horizon == "long", Inputs.of(inputs))
        index = self._impact_index(list(dict.fromkeys(key[1] for key in marginals)))
        return pd.DataFrame(tabulated({key: marginals[key] for key in index}), index, COLUMNS)

    def _impact_index(self, covariates: list[str]) -> pd.MultiIndex:
        """In the order given, yet sorted by its codes, so that ``.loc`` takes partial keys."""
        levels = {"kind": list(KINDS), "covariate": covariates}
        if self._impact_labels() is not None:
            levels["label"] = self._impact_labels()
        codes = np.indices(list(map(len, levels.values()))).reshape(len(levels), -1)
        return pd.MultiIndex(list(levels.values()), list(codes), names=list(levels))

    @serial_blas()
    def local_coef(self, X: Any) -> pd.DataFrame:
        """Give each row's own slopes: a coefficient, plus whatever makes it vary.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            Fitted rows or new ones, as in :meth:`predict`.

        Returns
        -------
        DataFrame
            A row for each row of X. The columns are (covariate; ``mean``, ``sd``, ``2.5%``,
            ``50%`` or ``97.5%``). Slopes are on the scale of the linear predictor.
        """
        names, table = self._slope_names(), Table(X)
        varying = [name for name, varies in names.items() if varies]
        tables = dict(zip(varying, map(table_of, self._local_slopes(X, varying)), strict=True))
        values = np.empty((table.n, len(names), len(COLUMNS)))
        for k, name in enumerate(names):
            values[:, k] = tables[name] if names[name] else tabulated({name: self._slope(name)})
        codes = np.divmod(np.arange(len(names) * len(COLUMNS)), len(COLUMNS))
        columns = pd.MultiIndex([list(names), COLUMNS], codes, names=["covariate", None])
        return pd.DataFrame(values.reshape(table.n, -1), table.index, columns)

    @serial_blas()
    def sample_posterior(self, n_draws: int, random_state: Any = None) -> pd.DataFrame:
        """Draw independently from the joint posterior.

        Parameters
        ----------
        n_draws : int
            The number of draws. More than a million give a warning.
        random_state : int or numpy.random.Generator, optional
            By default, the estimator's.

        Returns
        -------
        DataFrame
            A row for each draw; the columns are the rows of :meth:`summary`.
        """
        check_draws(n_draws, len(self._parameter_names()))
        generator = self._generator(random_state)
        return self._draws(int(n_draws), generator)[self._parameter_names()]

    def to_arviz(self, n_draws: int = 4000, random_state: Any = None) -> Any:
        """Give posterior draws to ArviZ, as one chain. Needs the extra ``[arviz]``.

        Parameters
        ----------
        n_draws : int, default=4000
            The number of draws. More than a million give a warning.
        random_state : int or numpy.random.Generator, optional
            By default, the estimator's.

        Returns
        -------
        arviz.InferenceData
            Its posterior has a variable for each row of :meth:`summary`. A name that
            ArviZ cannot hold is changed, with a warning: ``chain`` becomes ``chain (column)``.
        """
        arviz = require_extra("arviz", "arviz")
        draws = self.sample_posterior(n_draws, random_state)
        is_tree = not arviz.__version__.startswith("0.")
        names = _variable_names(list(draws), is_tree)
        variables = {names[name]: draws[name].to_numpy()[None] for name in draws}
        if is_tree:
            return arviz.from_dict({"posterior": variables})
        return arviz.from_dict(posterior=variables)


def _variable_names(names: list[str], is_tree: bool) -> dict[str, str]:
    """ArviZ drops a variable named like a dimension; from version 1 a name is also a path."""
    taken, changed = {*names, *_DIMENSIONS}, {}
    for name in names:
        new = name.replace("/", "_") if is_tree else name
        if new != name or name in _DIMENSIONS or name in ("", ".", ".."):
            while new in taken:
                new += " (column)"
            taken.add(new)
            changed[name] = new
    if changed:
        warn(
            f"ArviZ cannot hold variables named {listed(changed)}, so they are called "
            f"{listed(changed.values())}. Rename those columns of X to choose other names."
        )
    return {name: changed.get(name, name) for name in names}
