"""Warnings about a fit that has finished, but deserves a second look."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._inference.sparse_engine import key_of
from .._linalg.arrays import row_forms
from .posterior import Posterior


def convergence(posterior: Posterior) -> Iterator[str]:
    rule, model = posterior.rule, posterior.model
    if unconverged := posterior.engine.unconverged:
        failed = [key_of(point[: model.n_costly]) in unconverged for point in rule.points]
        if (mass := rule.weights[failed].sum()) > 1e-3:
            method = {"ep": "Expectation propagation", "laplace": "The search for the mode"}
            yield (
                f"{method[model.specification.approximation]} did not converge on "
                f"{mass:.1%} of the posterior. The usual cause is a nearly flat prior on "
                "coefficients that the data do not bound: use a larger coef_precision, "
                "or the default."
            )
    if not posterior.integral.resolved:
        yield (
            "The integration over the hyperparameters did not converge: their posterior "
            "has a sharp edge or a very irregular shape, so its sds are rough. Try more "
            "informative priors, or fewer effects."
        )


def _prior_bound(posterior: Posterior, names: Sequence[str]) -> list[str]:
    """The coefficients that would move far, or lose much precision, without the prior."""
    basis = posterior.model.specification.basis
    k = len(basis.precision)
    smoother, z = posterior.coefficient_rule
    # Given the hyperparameters, which is where the prior and the data are weighed.
    covariance = np.tensordot(smoother.rule.weights, z.covariance, 1)[:k, :k]
    mean = posterior.mean[:k]
    reach = basis.to_raw[:, :-1] @ covariance
    variance = np.einsum("ij,ij->i", reach, basis.to_raw[:, :-1])
    shift = reach @ basis.precision @ mean
    share = row_forms(reach, basis.precision)
    decided = shift**2 > variance
    if len(posterior.model.site_rows):
        decided = (shift**2 > 0.25 * variance) | (share > 0.25 * variance)
        # Under a flat prior, separation shows as a vast sd on the scale of the link.
        vast = variance * basis.scale**2 > (5 * posterior.model.specification.spread) ** 2
        decided[int(basis.intercept) :] |= vast[int(basis.intercept) :]
    return [
        name
        for name, flag in zip(names, decided & (variance > 1e-20 / basis.scale**2), strict=True)
        if flag
    ]


def doubts(posterior: Posterior, names: Sequence[str]) -> Iterator[str]:
    """``names`` are those of the coefficients."""
    model = posterior.model
    if (count := posterior.integral.n_modes) > 1:
        yield (
            f"The posterior of rho and lambda has {count} modes: the data cannot tell "
            "which of the two carries the dependence. All are integrated over, but a "
            "mean and an sd describe them poorly. Look at marginal('rho'), or add "
            "covariates or different error_weights."
        )
    if decided := _prior_bound(posterior, names):
        cause = "separation, very rare outcomes or " if model.likelihood.discrete else ""
        yield (
            f"The prior decides the answer for {', '.join(map(repr, decided))}. The cause "
            f"may be {cause}a prior that is far from the data or tighter than they are. "
            "Check how the results change with coef_precision."
        )
    for k, parameter in enumerate(model.hyperparameters):
        if parameter.prior is None:
            continue
        mean = posterior.hyperparameter_moments(k)[0]
        if not 1e-6 < parameter.prior_cdf(mean) < 1 - 1e-6:
            yield (
                f"The prior of {parameter.name} is far from the data: the posterior mean, "
                f"{mean:.4g}, lies in its extreme tail. Check its location and its units."
            )
