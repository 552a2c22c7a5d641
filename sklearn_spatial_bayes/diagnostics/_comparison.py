"""Fitted models side by side."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._estimators.results import Results
from .._inputs.choices import check_choice
from .._linalg.threads import serial_blas
from .._pipeline.nesting import last_step
from .._posterior.marginal import Marginal
from .._warnings import warn
from ..model_selection._candidates import CRITERIA, Names, require_same_data
from ..model_selection._fixed_effects import FixedEffects

_TITLES = {
    "marginal_likelihood": "log marginal likelihood",
    "loo": "LOO",
    "waic": "WAIC",
    "dic": "DIC",
}
_STATISTICS = ["mean", "sd", "lower", "upper"]

Posteriors = dict[str, dict[Any, Marginal]]


def model_in(estimator: Any, subject: str) -> Any:
    """The model or the average inside pipelines and searches."""
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    final = last_step(estimator)[0]
    if not isinstance(final, Results):
        raise ValueError(
            f"{subject} must be a fitted model of this package, or a pipeline, search or average "
            f"that holds one; got {type(final).__name__}."
        )
    return final


def _fits(model: Any) -> list[Fit]:
    """The fits that name the model's parameters. A hurdle has none, since it adds prefixes."""
    finals = model._finals if hasattr(model, "estimators_") else [model]
    return [final._fitted for final in finals if isinstance(final, SpatialEstimator)]


def _short_name(model: Any) -> str:
    name = re.sub("^Spatial|INLA$|Regressor$", "", type(model).__name__)
    return name or f"{type(model._family()).__name__} {model.model}"


def _named(models: Any) -> dict[Any, Any]:
    if not isinstance(models, Mapping | list | tuple) or not models:
        raise ValueError(
            "models must be a list of one or more fitted models, or a dict of them by name; got "
            f"{type(models).__name__}. For a single one, pass [model]."
        )
    if isinstance(models, Mapping):
        return {name: model_in(model, f"The model {name!r}") for name, model in models.items()}
    finals = [model_in(model, f"Model {k}") for k, model in enumerate(models, 1)]
    names = list(map(_short_name, finals))
    counts = Counter(names)
    return {
        name if counts[name] == 1 else f"{name} ({k})": final
        for k, (name, final) in enumerate(zip(names, finals, strict=True), 1)
    }


def _columns(model: Any) -> set[str]:
    """The parameters that are called after a column of X alone."""
    return {
        name
        for fit in _fits(model)
        for name in fit.labels.covariates
        if f"{name} (column)" not in fit.labels.coefficients
    }


def _posteriors(models: dict[Any, Any], impacts: bool | str, footer: Iterable[str]) -> Posteriors:
    """For each row of the table, its posterior in the models that have it.

    A column with the name of another row, such as DIC, is called ``name (column)``.
    """
    names = Names()
    effects: dict[str, Posteriors] = {}
    taken = set(footer)
    for title, model in models.items():
        for fit in _fits(model):
            names.add(fit)
        taken |= set(model._parameter_names()) - _columns(model)
        found = model._impact_marginals(impacts == "long") if impacts else {}
        for (kind, *rest), marginal in found.items():
            taken.add(name := f"{kind}: {', '.join(map(str, rest))}")
            effects.setdefault(kind, {}).setdefault(name, {})[title] = marginal
    rows: Posteriors = {
        label: {} for name in names.ordered() for label in (f"{name} (column)", name)
    }
    for title, model in models.items():
        clashes = _columns(model) & taken
        for name in model._parameter_names():
            label = f"{name} (column)" if name in clashes else name
            rows.setdefault(label, {})[title] = model._marginal(name)
    rows = {name: row for name, row in rows.items() if row}
    return rows | {name: row for kind in effects.values() for name, row in kind.items()}


def _footer(models: dict[Any, Any], criteria: Sequence[str]) -> pd.DataFrame:
    if criteria and len({model._fingerprint for model in models.values()}) > 1:
        warn(
            "The models were fitted to different responses or rows, so their criteria do not "
            "compare. Pass criteria=[] to leave them out."
        )
    else:
        FixedEffects(models.values()).warn_of(
            criteria, "Pass criteria=['loo', 'waic'], and go by those."
        )
    rows = {"observations": [model._fits[0].model.observed.sum() for model in models.values()]}
    for name in criteria:
        rows[_TITLES[name]] = [
            getattr(model, CRITERIA[name][0], np.nan) for model in models.values()
        ]
    return pd.DataFrame(list(rows.values()), list(rows), list(models), dtype=float)


def _text(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:z.{decimals}f}"


def _lines(row: pd.DataFrame, spread: str, digits: int) -> list[list[str]]:
    """The means of one parameter, and their spreads. A constraint leaves an sd of almost 0."""
    mean, sd, lower, upper = row.to_numpy()
    if (free := np.isfinite(sd) & (sd > 1e-6 * np.abs(mean)) & (sd > 1e-100)).any():
        digits = max(digits, -int(np.floor(np.log10(sd[free].max()))))
    below = [
        f"({_text(width, digits)})"
        if spread == "sd"
        else f"[{_text(low, digits)}, {_text(high, digits)}]"
        for width, low, high in zip(sd, lower, upper, strict=True)
    ]
    return [[_text(value, digits) for value in mean], np.where(np.isnan(mean), "", below).tolist()]


@serial_blas()
def compare(
    models: Any,
    *,
    spread: str = "interval",
    level: float = 0.95,
    impacts: bool | str = False,
    criteria: Sequence[str] = ("marginal_likelihood", "loo", "waic", "dic"),
    digits: int | None = 3,
) -> pd.DataFrame:
    """Put fitted models side by side, as in the table of results of a paper.

    Parameters
    ----------
    models : list or dict of fitted estimators, pipelines, searches or averages
        A dict's keys name the columns. Those of a list are named after the classes.
    spread : {"interval", "sd"}, default="interval"
        What stands below each posterior mean: its central interval, or its sd.
    level : float, default=0.95
        The probability inside an interval.
    impacts : bool or "long", default=False
        Whether to add the direct, indirect and total impacts. ``"long"`` adds the long-run ones.
    criteria : list of {"marginal_likelihood", "loo", "waic", "dic"}, default=all four
        The last rows. If the models were fitted to different responses, their criteria do not
        compare, and a warning says so. Nor do the marginal likelihood and DIC across different
        ``Fixed`` effects.
    digits : int or None, default=3
        The decimals of the estimates. A row gets more if its largest sd needs them to show.
        None gives numbers instead of text.

    Returns
    -------
    DataFrame
        A column of text for each model, which is blank where the model lacks a parameter.
        ``to_latex(escape=True)`` typesets it. With ``digits=None`` it holds numbers, and its
        rows are (parameter; ``mean``, ``sd``, ``lower`` or ``upper``), then (criterion,
        ``value``).

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import compare
    >>> boston = load_boston_tracts()
    >>> X, y = boston.data[["logLSTAT"]], boston.target
    >>> lag = SpatialLagINLA(weights=boston.weights).fit(X, y)
    >>> error = SpatialErrorINLA(weights=boston.weights).fit(X, y)
    >>> table = compare({"lag": lag, "error": error}, criteria=["loo"], digits=2)
    >>> print(table)  # doctest: +NORMALIZE_WHITESPACE
                             lag           error
    intercept               1.87            3.91
                    [1.64, 2.10]    [3.78, 4.03]
    logLSTAT               -0.29           -0.38
                  [-0.32, -0.26]  [-0.42, -0.34]
    rho                     0.61
                    [0.55, 0.66]
    lambda                                  0.81
                                    [0.75, 0.86]
    sigma2                 0.025           0.022
                  [0.022, 0.028]  [0.020, 0.026]
    observations             490             490
    LOO                    236.2           231.4
    """
    check_choice(spread, ("interval", "sd"), "spread")
    check_choice(impacts, (False, True, "long"), "impacts")
    criteria = [criteria] if isinstance(criteria, str) else list(criteria or ())
    for name in criteria:
        check_choice(name, tuple(_TITLES), "Each of criteria")
    if not (isinstance(level, Real) and 0 < level < 1):
        raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    if digits is not None and not (isinstance(digits, Integral) and digits >= 0):
        raise ValueError(f"digits must be a non-negative integer, or None; got {digits!r}.")
    named = _named(models)
    footer = _footer(named, criteria)
    estimates = {
        name: pd.DataFrame(
            {title: [m.mean(), m.std(), *m.interval(level)] for title, m in row.items()},
            _STATISTICS,
        ).reindex(columns=list(named))
        for name, row in _posteriors(named, impacts, footer.index).items()
    }
    if digits is None:
        index = [(name, statistic) for name in estimates for statistic in _STATISTICS]
        index += [(name, "value") for name in footer.index]
        values = np.vstack([*estimates.values(), footer])
        return pd.DataFrame(values, _sliceable(index), footer.columns)
    lines = [line for row in estimates.values() for line in _lines(row, spread, digits)]
    lines += [
        [_text(value, int(k > 0)) for value in row] for k, row in enumerate(footer.to_numpy())
    ]
    labels = [label for name in estimates for label in (name, "")]
    return pd.DataFrame(lines, [*labels, *footer.index], footer.columns)


def _sliceable(index: list[tuple[str, str]]) -> pd.MultiIndex:
    """In the order given, yet sorted by its codes, so that ``.loc`` takes partial keys."""
    parts = (pd.factorize(pd.Index(part)) for part in zip(*index, strict=True))
    codes, levels = zip(*parts, strict=True)
    return pd.MultiIndex(levels, codes, names=["name", "statistic"])


def bayes_factor(first: Any, second: Any, log: bool = False) -> float:
    """Give the evidence of the data for one model over another.

    Parameters
    ----------
    first, second : fitted estimators, pipelines, searches or averages
        Fitted to the same responses.
    log : bool, default=False
        Whether to give the natural log, which cannot overflow.

    Returns
    -------
    float
        The ratio of the marginal likelihoods; above 1, it favours ``first``.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import bayes_factor
    >>> boston = load_boston_tracts()
    >>> error = SpatialErrorINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> lag = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> bayes_factor(error, lag) > 100
    True
    """
    models = [model_in(model, "Each argument") for model in (first, second)]
    require_same_data(*(model._fingerprint for model in models))
    FixedEffects(models).warn_of(
        ["marginal_likelihood"], "Compare the models' loo_ or waic_ instead."
    )
    difference = models[0].log_marginal_likelihood_ - models[1].log_marginal_likelihood_
    with np.errstate(over="ignore"):
        return float(difference if log else np.exp(difference))
