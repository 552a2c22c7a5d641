"""Whether several coefficients are all zero."""

import re
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._estimators.base import SpatialEstimator
from .._estimators.fit import Fit
from .._estimators.labels import Labels
from .._hurdle import HurdleRegressor
from .._inputs.table import as_columns, listed
from .._linalg.threads import serial_blas
from ._comparison import model_in

# A combination with so small a share of the variance is fixed by a constraint.
_FIXED = 1e-10


class JointTestResult(NamedTuple):
    """What :func:`joint_test` returns.

    Examples
    --------
    >>> from sklearn_spatial_bayes.diagnostics import JointTestResult
    >>> JointTestResult._fields
    ('statistic', 'df', 'pvalue')
    """

    statistic: float
    """Wald's, from the posterior means and covariance."""
    df: int
    """The number of coefficients, less any that constraints tie to the others."""
    pvalue: float
    """From the chi-squared distribution."""


def _made_by_steps(labels: Labels, name: str) -> list[int]:
    """The covariates that a pipeline made from one of its inputs, as far as their names show."""
    longest_first = sorted(labels.positions, key=len, reverse=True)
    word = re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, longest_first))})(?![^\W_]|\()")
    found = (word.findall(re.sub(r"\[.*?\]", "", covariate)) for covariate in labels.covariates)
    return [k for k, inputs in enumerate(found) if name in inputs]


def _coefficients(fit: Fit, given: Any) -> list[int]:
    """Those that one name stands for."""
    labels, specification = fit.labels, fit.model.specification
    is_position = isinstance(given, int | np.integer) and abs(given + 0.5) < len(labels.positions)
    name, covariates = labels.positions[given] if is_position else given, labels.columns.covariates
    start, lagged = int(specification.basis.intercept), specification.lagged
    made = covariates.made_from(labels.column_names, name)
    if name in labels.positions:
        made = np.union1d(made, _made_by_steps(labels, name)).astype(np.intp)
    if not len(made) and name in labels.coefficients:
        return [labels.coefficients.index(name)]
    if not len(made):
        raise ValueError(
            f"names has {given!r}, which is neither a coefficient nor a column that has some. The "
            f"coefficients are {listed(labels.coefficients, 30)}."
        )
    lags = len(covariates) + np.flatnonzero(np.isin(lagged, made))
    return (start + np.append(made, lags)).tolist()


def _wald(fit: Fit, names: list[Any]) -> tuple[float, int]:
    chosen = sorted({k for name in names for k in _coefficients(fit, name)})
    rows = fit.posterior.to_raw[chosen]
    # In the units of the scaled columns, so that no coefficient looks fixed for being small.
    rows = rows * fit.model.specification.basis.scale[chosen, None]
    mean = rows @ fit.posterior.mean
    variances, axes = np.linalg.eigh(fit.posterior.covariance(rows))
    free = variances > _FIXED * max(variances.max(), _FIXED * fit.model.specification.spread**2)
    if not free.any() or np.abs(mean @ axes[:, ~free]).sum() > 1e-6 * np.abs(mean).sum():
        raise ValueError(
            f"coef_constraints already decide whether {listed(names)} can all be zero. Test other "
            "coefficients, or fit without the constraints."
        )
    return float((mean @ axes[:, free]) ** 2 @ (1 / variances[free])), int(free.sum())


@serial_blas()
def joint_test(model: Any, names: Any) -> JointTestResult:
    """Test whether some coefficients are all zero, by Wald's statistic from their posterior.

    Parameters
    ----------
    model : fitted estimator, or a pipeline or search that holds one
        The model.
    names : str, int or list of them
        Rows of the summary, or columns of X. A column stands for all the coefficients that come
        from it: its levels, its spatial lags, its departures in regimes, and the outputs of a
        pipeline's steps that bear its name. So for the column of ``Regimes`` this is Chow's test.

    Returns
    -------
    JointTestResult
        The ``statistic``, its ``df``, and the ``pvalue``.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import joint_test
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> result = joint_test(model, ["ZN", "INDUS", "CHAS"])
    >>> result.df, result.pvalue > 0.05
    (3, True)
    """
    final, given = model_in(model, "model"), as_columns(names)
    if not given:
        raise ValueError("names must hold one or more coefficients or columns.")
    if not isinstance(final, SpatialEstimator | HurdleRegressor):
        raise ValueError(
            "An average's posterior is a mixture, in which some coefficients may be exactly zero. "
            "Read the models' probabilities in results_, or test one of its estimators_."
        )
    parts: dict[Fit, list[Any]] = {}
    for name in given:
        part, inner_name = (
            final._part_of(name) if isinstance(final, HurdleRegressor) else (final, name)
        )
        parts.setdefault(part._fitted, []).append(inner_name)
    statistic, df = np.sum([_wald(*part) for part in parts.items()], axis=0)
    return JointTestResult(float(statistic), int(df), float(stats.chi2.sf(statistic, df)))
