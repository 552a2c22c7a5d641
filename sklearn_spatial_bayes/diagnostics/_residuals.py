"""Tests of what a fitted model has left in its errors."""

from typing import Any, NamedTuple

from scipy import stats

from .._estimators.limits import check_draws
from .._linalg.threads import serial_blas
from .._model.latent import Model
from .._posterior.marginal import generator_from
from .._posterior.residuals import hausman_statistic, moran_draws, variance_statistic
from ..model_selection._candidates import final_of

# The p-values rest on the sd of the draws, which fewer would hardly tell.
_FEWEST_DRAWS = 10


class MoranResult(NamedTuple):
    """What :func:`residual_moran` returns.

    Examples
    --------
    >>> from sklearn_spatial_bayes.diagnostics import MoranResult
    >>> MoranResult._fields
    ('statistic', 'expected', 'pvalue')
    """

    statistic: float
    """The posterior mean of Moran's I."""
    expected: float
    """Its mean in data that the model generates."""
    pvalue: float
    """Two-sided, and posterior predictive."""


class HausmanResult(NamedTuple):
    """What :func:`hausman` returns.

    Examples
    --------
    >>> from sklearn_spatial_bayes.diagnostics import HausmanResult
    >>> HausmanResult._fields
    ('statistic', 'df', 'pvalue')
    """

    statistic: float
    """Chi-squared, if the model is right."""
    df: int
    """The degrees of freedom."""
    pvalue: float
    """The upper tail."""


class HeteroskedasticityResult(NamedTuple):
    """What :func:`heteroskedasticity` returns.

    Examples
    --------
    >>> from sklearn_spatial_bayes.diagnostics import HeteroskedasticityResult
    >>> HeteroskedasticityResult._fields
    ('statistic', 'df', 'pvalue')
    """

    statistic: float
    """Chi-squared, if the variance is as the model assumes."""
    df: int
    """The number of covariates."""
    pvalue: float
    """The upper tail."""


def check_replicates(n_draws: int) -> None:
    if n_draws < _FEWEST_DRAWS:
        raise ValueError(f"n_draws must be at least {_FEWEST_DRAWS}; got {n_draws}.")
    check_draws(n_draws, 2)  # a statistic of the data, and one of their replicate


def has_graph(model: Model) -> bool:
    return model.row_term is not None and not model.row_term.is_noise


@serial_blas()
def heteroskedasticity(
    estimator: Any, n_draws: int = 100, random_state: Any = 0
) -> HeteroskedasticityResult:
    """Test whether the variance of the errors ``e`` moves with the covariates.

    This is the Breusch-Pagan test in Koenker's form, averaged over posterior draws of ``e``.
    It is conservative where the responses leave ``e`` uncertain. In a model that is already
    heteroskedastic, it tests what is left.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        The model to check.
    n_draws : int, default=100
        Of the errors.
    random_state : int or numpy.random.Generator, default=0
        For the draws.

    Returns
    -------
    HeteroskedasticityResult
        A small ``pvalue`` speaks for ``heteroskedastic=True``.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import heteroskedasticity
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> heteroskedasticity(model).pvalue < 0.001
    True
    """
    check_replicates(n_draws)
    posterior, generator = final_of(estimator)._fitted.posterior, generator_from(random_state)
    return HeteroskedasticityResult(*variance_statistic(posterior, n_draws, generator))


@serial_blas()
def residual_moran(estimator: Any, n_draws: int = 200, random_state: Any = 0) -> MoranResult:
    """Check for spatial dependence that the model has left in its errors.

    Moran's I of posterior draws of the errors ``e`` (for a CAR model, of ``u``) is compared
    with its value in replicates from the model, over the regions that have a response.
    The check is conservative, the more so the less a response says of its latent value.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        A model on a graph. For a field, or any other model, use :func:`residual_correlogram`.
    n_draws : int, default=200
        Draws and replicates; the p-value is from a normal fitted to their differences.
    random_state : int or numpy.random.Generator, default=0
        For the draws.

    Returns
    -------
    MoranResult
        A small ``pvalue`` says that the dependence is not what the model assumes.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagXINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import residual_moran
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagXINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> residual_moran(model).pvalue < 0.001
    True
    """
    check_replicates(n_draws)
    posterior = final_of(estimator)._fitted.posterior
    if not has_graph(posterior.model):
        raise ValueError(
            "Moran's I is of the errors of a model on a graph, and this model has no graph. Use "
            "residual_correlogram, which checks the errors by their distance. To check them on a "
            "graph, fit the same covariates and effects with model='slx' and durbin=False."
        )
    seen, replicated = moran_draws(posterior, n_draws, generator_from(random_state))
    excess = seen - replicated
    pvalue = 2 * stats.norm.sf(abs(excess.mean()) / excess.std(ddof=1))
    return MoranResult(float(seen.mean()), float(replicated.mean()), float(pvalue))


@serial_blas()
def hausman(estimator: Any) -> HausmanResult:
    """Test an error model's coefficients against least squares (Pace and LeSage 2008).

    If the spatial error is all that least squares misses, both estimate the same
    coefficients. A difference points to omitted variables, and so to a Durbin model.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or search
        A Gaussian error, Durbin error, Leroux or proper CAR model, without effects.

    Returns
    -------
    HausmanResult
        A small ``pvalue`` speaks against the model.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.diagnostics import hausman
    >>> boston = load_boston_tracts()
    >>> model = SpatialErrorINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> hausman(model).pvalue < 0.01
    True
    """
    fit = final_of(estimator)._fitted
    model = fit.model
    plain = len(model.terms) == 1 and not len(model.site_rows) and model.feedback is None
    if not plain or len(model.correlations) != 1 or len(model.hyperparameters) != 2:
        raise ValueError(
            "The Hausman test needs a Gaussian model with a spatial error of constant variance, "
            "no rho and no effects, such as SpatialErrorINLA or SpatialDurbinErrorINLA."
        )
    return HausmanResult(*hausman_statistic(fit.posterior))
