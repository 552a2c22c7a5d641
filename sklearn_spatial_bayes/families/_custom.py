"""A family of the user's own, from a function that returns a SciPy distribution."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._arguments import WithPriors, check_signature
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._model import priors
from .._storage.kinds import stored
from ._by_distribution import ByDistribution
from ._family import MODULE, Family
from ._tilting import about, curvature

# The linear predictors at which the link is read off.
_TRIED = np.array([-2.0, -0.5, 0.0, 1.0, 3.0])
# The likelihood's shape is tried at these many of its widths from its peak.
_OFFSETS = np.array([-12.0, -6.0, -3.0, -1.5, -0.5, 0.0, 0.5, 1.5, 3.0, 6.0, 12.0])[:, None]
_EXAMPLE = "such as lambda eta, shape: scipy.stats.gamma(shape, scale=np.exp(eta) / shape)"


@stored("custom")
@dataclass(frozen=True, kw_only=True)
class CustomLikelihood(ByDistribution):
    function: Callable[..., Any]

    def distribution(self, eta: Array, **parameters: Any) -> Any:
        return self.function(eta, **parameters)

    def _across_priors(self) -> Iterator[Self]:
        """At the priors' medians, then with each parameter low and high."""
        yield self
        for parameter in self.parameters:
            for value in parameter.prior.ppf([0.2, 0.8]):
                yield replace(self, values={parameter.name: value})

    def inspected(self) -> Self:
        """With what the function's results show: whether they are discrete, and their link."""
        try:
            given = self._given(_TRIED)
        except ValueError as error:
            raise ValueError(
                f"distribution failed on an eta of the shape {_TRIED.shape}: {error} It must take "
                "eta of any shape, so it cannot hold a column of its own. Give such a column to X, "
                "and fix its coefficient with coef_constraints."
            ) from error
        has_density = hasattr(given, "logpdf") or hasattr(given, "logpmf")
        if hasattr(given, "freeze") or not (has_density and hasattr(given, "rvs")):
            raise ValueError(
                f"distribution must return a frozen scipy.stats distribution, {_EXAMPLE}; it "
                f"returned {type(given).__name__}."
            )
        with np.errstate(all="ignore"):
            tried = [part._given(_TRIED).mean() + 0 * _TRIED for part in self._across_priors()]
        if not np.isfinite(tried[0]).all():
            raise ValueError(
                f"The distribution has no mean at eta={_TRIED[~np.isfinite(tried[0])][0]:g} and "
                "the priors' medians, but predictions and impacts need one. eta can be any number, "
                "so pass it through a link such as np.exp; and check the priors' supports."
            )
        if any(np.ptp(end) > 0 for end in np.nan_to_num(given.support())):
            raise ValueError(
                "The support of the distribution moves with eta, so the likelihood has an edge "
                "that the fit cannot follow. Use a distribution whose support is fixed."
            )
        means = np.array([row for row in tried if np.isfinite(row).all()])
        if not (np.diff(means) > 0).all():
            raise ValueError(
                "The mean of the distribution must rise with eta, so that a positive coefficient "
                "raises the response. Use eta in its location or scale; if it falls, use -eta."
            )
        zero, link = means[:, _TRIED == 0], None
        if np.allclose(means - zero, _TRIED, 1e-7, 1e-7 * np.abs(zero).max() + 1e-9):
            link = "identity"
        elif np.allclose(means, zero * np.exp(_TRIED), 1e-7, 0.0):
            link = "log"
        # A frozen distribution has both methods, and only its parent says which is real.
        return replace(self, discrete=hasattr(getattr(given, "dist", given), "logpmf"), link=link)

    def suited_to(self, y: Array) -> Self:
        y = y[~np.isnan(y)]
        scaled = replace(self, spread=float(y.std()) if self.link == "identity" else 1.0)
        some = np.quantile(y, np.linspace(0, 1, 21), method="nearest")
        is_regular = all(part._is_regular(some) for part in scaled._across_priors())
        return replace(scaled, log_concave=is_regular)

    def _is_regular(self, y: Array) -> bool:
        """Whether the likelihood of these responses is smooth and log-concave."""
        peak = self.guess(y)
        if not np.isfinite(peak).all():
            return True  # these values of the parameters have no mean
        width = np.maximum(self.derivatives(y, peak)[1], self.bend_width**-2) ** -0.5
        eta, step = peak + _OFFSETS * width, 0.1 * width
        values = self.log_density(y, about(eta, step))
        possible = np.asarray((values > -1e50).all(axis=0))
        bend = curvature(values, step)[1] * width**2
        finer = curvature(self.log_density(y, about(eta, step / 2)), step / 2)[1] * width**2
        # Far out, a density can lose its digits before it underflows.
        possible &= values[1] > values[1].max(axis=0) - 25
        is_smooth = np.abs(finer - bend) < 0.1 * np.abs(bend) + 1e-3
        return bool(((bend > -1e-3) & is_smooth)[possible].all())


@stored("custom_family")
@dataclass(init=False, repr=False, eq=False)
class Custom(WithPriors, Family):
    """A response with any SciPy distribution.

    The fit is a few times slower than with a built-in family. A distribution whose log density is
    not concave in ``eta``, such as Student's t, takes longer still.

    Parameters
    ----------
    distribution : callable
        ``distribution(eta, **parameters)`` returns a frozen ``scipy.stats`` distribution, for
        arrays that broadcast. ``eta`` can be any number. The mean must rise with it, and the
        support must not move. A fitted model pickles if this function does.
    **priors : frozen scipy.stats distribution
        One for each parameter, whose support is the parameter's. Each is a row of the summary.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> def weibull(eta, shape):
    ...     return stats.weibull_min(shape, scale=np.exp(eta))
    >>> X = np.random.default_rng(0).normal(size=(500, 1))
    >>> y = weibull(X[:, 0], 3).rvs(random_state=0)
    >>> family = families.Custom(weibull, shape=stats.lognorm(1))
    >>> round(SpatialINLA(model="effects", family=family).fit(X, y).marginal("shape").mean())
    3
    """

    __module__ = MODULE  # it has no defaults, so family= takes no name for it

    distribution: Callable[..., Any]
    priors: dict[str, Any]

    def __init__(self, distribution: Callable[..., Any], **priors: Any) -> None:
        self.distribution, self.priors = distribution, priors

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return self.arguments

    def set_params(self, **params: Any) -> Self:
        if unknown := params.keys() - self.get_params().keys():
            raise ValueError(
                f"Custom has no parameter {min(unknown)!r}; it has {[*self.get_params()]}."
            )
        priors = {name: params.pop(name, prior) for name, prior in self.priors.items()}
        for name, value in {**params, "priors": priors}.items():
            setattr(self, name, value)
        return self

    def likelihood(self) -> CustomLikelihood:
        check_signature(self.distribution, "distribution", ["eta"], self.priors)
        parameters = (priors.given(k, prior, f"The prior {k}") for k, prior in self.priors.items())
        likelihood = CustomLikelihood(function=self.distribution, parameters=tuple(parameters))
        return likelihood.inspected()

    def check(self, response: Array, weight: Array, table: Table) -> None:
        super().check(response, weight, table)
        likelihood, known = self.likelihood(), ~np.isnan(response)
        given, bad = likelihood._given(likelihood.guess(response[known])), known.copy()
        with np.errstate(all="ignore"):
            logs = (given.logpmf if likelihood.discrete else given.logpdf)(response[known])
        low, high = likelihood._support
        at_end = np.isin(response[known], (low, high)) & (not likelihood.discrete)
        bad[known] = ~np.isfinite(logs) | (at_end & (likelihood.link == "log"))
        if bad.any():
            kind = "whole numbers" if likelihood.discrete else "numbers strictly"
            raise ValueError(
                f"y is outside the support of the distribution in {table.where(bad)}, such as "
                f"{response[bad][0]:g}. It takes {kind} between {low:g} and {high:g}. Correct "
                "those responses, set them to NaN, or choose another distribution."
            )
