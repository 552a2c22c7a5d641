"""Gaussian sites for any likelihood: by expectation propagation, or Laplace's method.

Both are fixed-point iterations. Each sweep factors the precision with the current sites,
reads a *state* off the result, and makes new sites from that state. A state's first row
is a linear predictor for each site.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._linalg.arrays import Array, row_forms
from ..._model.hyperparameters import Values
from ..._model.latent import Model
from ..._model.likelihoods import Likelihood, Sites
from .conditional import Conditional
from .form import Coefficients, Evidence, integrate_coefficients
from .prior import PriorSystem

MOST_SWEEPS = 200
# On the size of one more update, in posterior sds. The evidence is stationary in the
# sites, so its error is of the order of this squared.
TOLERANCE = 0.02
# With more sites, that size is shared among so many that little of it moves any one coefficient
# or hyperparameter, and this one will do.
_MANY_SITES, _TOLERANCE_OF_MANY = 5000, 0.06
# With many sites, the sweeps end without a selected inverse once the means miss by less than this.
# An update is about a twentieth of that miss. The variances cannot be far off while all the means
# are right, since both move in proportion to a short step in the hyperparameters.
_MEANS_TOLERANCE = 0.4
# A whole update of this size can take nearly all precision from sites that may be negative, and
# throw the means far beyond the data.
_FAR = 10.0


class Marginals:
    """Of the linear predictors that have a site, with z integrated out."""

    def __init__(self, conditional: Conditional, z: Coefficients) -> None:
        self._conditional, self.covariance = conditional, z.covariance[0]
        loading = conditional.system.at_sites.of(conditional.loading)
        self.slopes, self.mean = loading[:, :-1], loading @ np.append(z.mean[0], 1.0)

    def variance(self) -> Array:
        return self._conditional.site_variance() + row_forms(self.slopes, self.covariance)

    def require_cavities(self, sites: Sites) -> None:
        """Negative site precisions can leave z, or a row's cavity, with no distribution."""
        np.linalg.cholesky(self.covariance)
        if not np.all(sites.precision * self.variance() < 1):
            raise np.linalg.LinAlgError("A cavity has a negative variance.")


class Approximation(ABC):
    """The iteration at one value of the hyperparameters."""

    title: ClassVar[str]

    def __init__(self, model: Model, values: Values, state: Array | None) -> None:
        rows = model.site_rows
        self.y, self.power = model.data.response[rows], model.power[rows]
        self.likelihood = model.likelihood_of(rows, values)
        self.sites = self._move_to(self._first_state(model) if state is None else state)

    def _move_to(self, state: Array) -> Sites:
        self.state = state
        self.log_terms, self.implied = self.match(self.likelihood)
        return self.implied

    @abstractmethod
    def _first_state(self, model: Model) -> Array: ...

    @abstractmethod
    def match(self, likelihood: Likelihood) -> tuple[Array, Sites]:
        """The log of each likelihood term as the state sees it, and the sites that it implies."""

    @abstractmethod
    def update(self, marginals: Marginals) -> float:
        """Move the state and the sites. Gives the size of the move."""

    def has_means(self, marginals: Marginals) -> bool:
        """Whether the means show that an update, if it needs the variances, would do nothing."""
        return False

    def retreat(self, safe: Sites | None) -> bool:
        """After sites that gave no posterior, go part of the way back. False if that is no use."""
        return False

    @abstractmethod
    def log_site_terms(self, sites: Sites) -> Array:
        """What ``log_terms`` is for the likelihood, for some sites."""

    def leverage(self, marginals: Marginals) -> Array | None:
        """The derivative of the log evidence in each site's mean, by way of the sites.

        None if the evidence is stationary in the sites.
        """
        return None


def _log_site(sites: Sites, eta: Array) -> Array:
    return eta * (sites.shift - 0.5 * sites.precision * eta)


class Propagation(Approximation):
    """The state is each cavity's mean and log variance."""

    title = "Expectation propagation"
    _share = 1.0
    _previous: Array | None = None

    def _first_state(self, model: Model) -> Array:
        log_variance = np.full(len(self.y), 2 * np.log(model.specification.spread))
        return np.stack([self.likelihood.first_guess(self.y), log_variance])

    def match(self, likelihood: Likelihood) -> tuple[Array, Sites]:
        return likelihood.tilted(self.y, self.power, self.state[0], np.exp(self.state[1]))

    def update(self, marginals: Marginals) -> float:
        sites, mean, variance = self.sites, marginals.mean, np.maximum(marginals.variance(), 1e-14)
        cavity = variance / np.maximum(1 - sites.precision * variance, 1e-12)
        centre = mean + cavity * (sites.precision * mean - sites.shift)
        target = self._move_to(np.stack([centre, np.log(cavity)]))
        sharpen = target.precision - sites.precision
        push = target.shift - sites.shift - sharpen * mean
        # Pushes too small to move any one region can add up on a coefficient.
        joint = push @ marginals.slopes
        change = np.concatenate([push * np.sqrt(variance), 0.5 * sharpen * variance])
        size = float(np.sqrt(change @ change + 4 * joint @ marginals.covariance @ joint))
        share = self._damping(change)
        if not self.likelihood.log_concave and size > _FAR:
            share = min(share, 0.5)
        self.sites = Sites(*(a + share * (b - a) for a, b in zip(sites, target, strict=True)))
        return size

    def has_means(self, marginals: Marginals) -> bool:
        if len(self.y) < _MANY_SITES or self._share < 0.9:
            return False
        inverse = np.exp(-self.state[1])
        precision = inverse + self.sites.precision
        miss = marginals.mean * precision - (self.state[0] * inverse + self.sites.shift)
        return bool(miss @ (miss / precision) < _MEANS_TOLERANCE**2)

    def retreat(self, safe: Sites | None) -> bool:
        precision, shift = self.sites
        if not (precision < 0).any():
            return False
        if safe is None:
            # Sites with no negative precision always give one. They keep their pull at the cavity.
            lost = np.minimum(precision, 0.0)
            self.sites = Sites(precision - lost, shift - lost * self.state[0])
        else:
            self.sites = Sites(*((a + b) / 2 for a, b in zip(safe, self.sites, strict=True)))
            self._share = max(self._share / 2, 0.02)
        return True

    def _damping(self, change: Array) -> float:
        """Shorten the updates when they overshoot, and lengthen them again slowly."""
        if self._previous is not None:
            ratio = float(change @ self._previous / (self._previous @ self._previous))
            # The share that would cancel this mode of the error, within safe limits.
            self._share = float(np.clip(self._share / max(1 - ratio, 0.7), 0.02, 1.0))
        self._previous = change
        return self._share

    def log_site_terms(self, sites: Sites) -> Array:
        mean, variance = self.state[0], np.exp(self.state[1])
        gain, pull = sites.precision * variance, sites.shift - sites.precision * mean
        return _log_site(sites, mean) + 0.5 * (pull**2 * variance / (1 + gain) - np.log1p(gain))


class Laplace(Approximation):
    """The state is the mode."""

    title = "The search for the mode"

    def _first_state(self, model: Model) -> Array:
        return self.likelihood.guess(self.y)[None]

    def match(self, likelihood: Likelihood) -> tuple[Array, Sites]:
        mode = self.state[0]
        score, bend = likelihood.derivatives(self.y, mode)
        sites = Sites(self.power * bend, self.power * (score + bend * mode))
        return self.power * likelihood.log_density(self.y, mode), sites

    def update(self, marginals: Marginals) -> float:
        step = marginals.mean - self.state[0]
        # Unlike EP's evidence, Laplace's is not stationary, so it needs a tighter tolerance.
        size = 20 * float(np.sqrt(np.sum((self.sites.precision + 1e-3) * step**2)))
        # Capped, since exp() would punish an overshoot for many sweeps.
        share = min(1.0, 4.0 / np.abs(step).max(initial=1e-300))
        self.sites = self._move_to(self.state + share * step)
        return size

    def log_site_terms(self, sites: Sites) -> Array:
        return _log_site(sites, self.state[0])

    def leverage(self, marginals: Marginals) -> Array:
        step = 1e-4 * self.likelihood.bend_width
        below, above = (
            self.likelihood.derivatives(self.y, self.state[0] + h)[1] for h in (-step, step)
        )
        return -0.5 * marginals.variance() * self.power * (above - below) / (2 * step)


APPROXIMATIONS: dict[str, type[Approximation]] = {"ep": Propagation, "laplace": Laplace}


@dataclass(frozen=True)
class Solution:
    evidence: Evidence
    conditional: Conditional
    approximation: Approximation | None = None
    converged: bool = True


def solve_sites(
    prior: PriorSystem,
    coefficient_prior: tuple[Array, Array],
    state: Array | None,
    slack: float | None,
) -> Solution:
    """Iterate from ``state``, updating all the sites at once, to ``TOLERANCE`` plus ``slack``.

    If ``slack`` is None, only the evidence is wanted, which needs no inverse.
    """
    model, prepared = prior.model, Conditional.prepare(prior)
    method = APPROXIMATIONS[model.specification.approximation](model, prior.values, state)
    safe: Sites | None = None
    enough = (TOLERANCE if len(method.y) < _MANY_SITES else _TOLERANCE_OF_MANY) + (slack or 0.0)
    for _ in range(MOST_SWEEPS):
        try:
            trial = Conditional(prior, method.sites, prepared)
            found = trial.evidence()
            marginals = Marginals(trial, integrate_coefficients(found, *coefficient_prior))
            if (method.sites.precision < 0).any():
                marginals.require_cavities(method.sites)
        except np.linalg.LinAlgError:
            if not method.retreat(safe):
                raise
            continue
        safe, conditional, evidence = method.sites, trial, found
        size = 0.0 if slack is None and method.has_means(marginals) else method.update(marginals)
        if not size > enough:
            break
    if safe is None:
        raise np.linalg.LinAlgError("No sites give a posterior.")
    correction = (method.log_terms - method.log_site_terms(safe)).sum()
    evidence = Evidence(evidence.gram, evidence.centre, evidence.constant + correction)
    return Solution(evidence, conditional, method, size <= enough)
