"""From a model and the columns of its instruments to their moments."""

import numpy as np

from .._inference.moments.criterion import COLLINEAR, Moments, independent, without_levels
from .._inference.moments.integral import Problem
from .._inputs.table import listed
from .._linalg.arrays import Array
from .._linalg.patterns import ones_on
from .._model.description import Rows
from .._model.latent import Model
from .._warnings import warn

# The prior sd of an endogenous slope, in units of sd(y) / sd(covariate).
_PRIOR_SD = 2.5


def _usable(model: Model) -> Array:
    """The weight of each row's moments. An error is known only where y and its lag are."""
    known = model.observed
    if model.feedback and not known.all():
        known = known & (ones_on(model.weights) @ (1.0 * ~model.observed) == 0)
        if 2 * known.sum() < model.observed.sum():
            warn(
                f"Only {known.sum():,} of the {model.observed.sum():,} responses enter the "
                "moments, since the others have a neighbour whose y is unknown. If those are "
                "only to be predicted, leave their rows out of the fit."
            )
    return known * model.data.weight


def _with_lags(model: Model, given: Array, exogenous: Rows) -> Array:
    """The instruments; then, if the model has a spatial term, the lags that serve as more."""
    lagged, parts = model.specification.lagged, [given]
    if model.feedback or len(lagged):
        covariates = model.data.features.covariates[:, exogenous]
        parts.append(model.weights @ np.hstack([given, covariates]))
    if len(lagged):
        parts.append(model.weights @ parts[-1])
    columns = np.hstack(parts)
    return columns - columns.mean(axis=0) if model.specification.basis.intercept else columns


def _orthonormal(Z: Array, sizes: Array, names: list[str]) -> Array:
    """A lag that adds nothing is dropped, but an instrument that the user named must add."""
    kept = independent(gram := Z.T @ Z, sizes)
    if idle := [name for k, name in enumerate(names) if k not in kept]:
        raise ValueError(
            f"The instruments {listed(idle)} are constant, or collinear with the other "
            "instruments, the exogenous covariates or the fixed effects, so they add nothing. "
            "Drop them."
        )
    return Z[:, kept] @ np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)])).T


def _check_room(model: Model, count: int, left: int, covariance: str) -> None:
    if covariance == "spatial" and model.data.panel:
        left = min(left, model.data.panel.shape[1])
    if left < count + 2:
        raise ValueError(
            f"The variance of {count} moments cannot be estimated from what the covariates leave "
            f"of {model.n} samples, or from so few regions. Use fewer covariates and instruments."
        )


def problem_of(
    model: Model, chosen: Rows, given: Array, names: list[str], covariance: str, has_prior: bool
) -> Problem:
    """``chosen`` are the endogenous covariates; ``given`` and ``names`` are of the instruments."""
    basis, lagged = model.specification.basis, model.specification.lagged
    count = model.data.features.covariates.shape[1]
    their_lags = count + np.flatnonzero(np.isin(lagged, chosen))
    endogenous = basis.intercept + np.append(chosen, their_lags)
    exogenous = np.setdiff1d(np.arange(model.n_coefficients), endogenous)
    weight, y = _usable(model), np.nan_to_num(model.data.response)
    parts = [
        np.column_stack(
            [y, *[model.weights @ y] * bool(model.feedback), model.inner[:, endogenous]]
        ),
        model.inner[:, exogenous],
        _with_lags(model, given, np.setdiff1d(np.arange(count), chosen)),
    ]
    sizes = [weight @ part**2 for part in parts]
    columns, levels = without_levels(model, np.hstack(parts), weight)
    columns *= np.sqrt(weight)[:, None]
    E, X, Z = np.split(columns, np.cumsum([part.shape[1] for part in parts])[:-1], axis=1)
    values, vectors = np.linalg.eigh(X.T @ X)
    seen = values > COLLINEAR * sizes[1].max(initial=0.0)
    from_axes, unseen = vectors[:, seen] / np.sqrt(values[seen]), vectors[:, ~seen]
    axes, n = X @ from_axes, int(np.count_nonzero(weight))
    _check_room(model, len(names), n - levels - axes.shape[1], covariance)
    Z = _orthonormal(Z - axes @ (axes.T @ Z), sizes[2], names)
    _check_room(model, Z.shape[1], n - levels - axes.shape[1], covariance)
    prior = np.linalg.inv(basis.precision)
    sds = np.sqrt(prior.diagonal()[endogenous])
    if not has_prior:
        spreads = model.inner[:, endogenous].std(axis=0)
        sds = _PRIOR_SD * np.nanstd(model.data.response) / np.where(spreads > 0, spreads, 1.0)
    unknown = unseen @ unseen.T @ prior[np.ix_(exogenous, exogenous)] @ unseen @ unseen.T
    moments = Moments.of(covariance, model.data, E, axes, Z, (n, levels))
    return Problem(model, moments, endogenous, sds, exogenous, from_axes, unknown)
