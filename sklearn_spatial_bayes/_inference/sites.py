"""Gaussian sites for any likelihood: by expectation propagation, or Laplace's method.

Both are fixed-point iterations. Each sweep factors the precision with the current sites,
reads a *state* off the result, and makes new sites from that state. For EP the state is
each cavity's mean and log variance; for Laplace it is the mode.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array, row_forms
from .._model.latent import Model
from .._model.likelihoods import Sites
from .conditional import Conditional
from .evidence import Evidence, integrate_coefficients
from .field import Prior

MOST_SWEEPS = 200
# On the size of one more update, in posterior sds. The evidence is stationary in the
# sites, so its error is of the order of this squared.
_TOLERANCE = 0.02


@dataclass(frozen=True)
class Solution:
    evidence: Evidence
    state: Array
    conditional: Conditional
    converged: bool


def first_state(model: Model) -> Array:
    rows = model.site_rows
    mean = model.likelihood.guess(model.regions.response[rows])
    mean = mean - model.regions.features.offset[rows]
    if model.specification.approximation == "laplace":
        return mean[None]
    return np.stack([mean, np.full(len(rows), 2 * np.log(model.specification.spread))])


def _match(model: Model, state: Array) -> tuple[Array, Sites]:
    """The log normalisers (Laplace: likelihoods) and the sites that a state implies."""
    rows, likelihood = model.site_rows, model.likelihood
    y, power = model.regions.response[rows], model.power[rows]
    offset = model.regions.features.offset[rows]
    eta = state[0] + offset
    if len(state) == 1:
        score, bend = likelihood.derivatives(y, eta)
        sites = Sites(power * bend, power * (score + bend * state[0]))
        return power * likelihood.log_density(y, eta), sites
    log_normaliser, sites = likelihood.tilted(y, power, eta, np.exp(state[1]))
    return log_normaliser, Sites(sites.precision, sites.shift - sites.precision * offset)


def _on_map(model: Model, sites: Sites) -> Sites:
    full = np.zeros((2, model.n))
    full[:, model.site_rows] = sites
    return Sites(*full)


def _log_site_mean(sites: Sites, state: Array) -> Array:
    """The log of each site's mean under its cavity (Laplace: its value at the mode)."""
    mean = state[0]
    at_mean = mean * (sites.shift - 0.5 * sites.precision * mean)
    if len(state) == 1:
        return at_mean
    variance = np.exp(state[1])
    gain = sites.precision * variance
    pull = sites.shift - sites.precision * mean
    return at_mean + 0.5 * (pull**2 * variance / (1 + gain) - np.log1p(gain))


class _Damper:
    """Shortens the updates when they overshoot, and lengthens them again slowly."""

    def __init__(self) -> None:
        self._share = 1.0
        self._previous: Array | None = None

    def __call__(self, sites: Sites, target: Sites, update: Array) -> Sites:
        """``update`` is the change from ``sites`` to ``target``, in posterior sds."""
        if self._previous is not None:
            ratio = float(update @ self._previous / (self._previous @ self._previous))
            # The share that would cancel this mode of the error, within safe limits.
            self._share = float(np.clip(self._share / max(1 - ratio, 0.7), 0.02, 1.0))
        self._previous = update
        return Sites(*(a + self._share * (b - a) for a, b in zip(sites, target, strict=True)))


def _newton_step(sites: Sites, state: Array, mean: Array) -> tuple[Array, float]:
    """The next mode, and the size of the step to it."""
    step = mean - state[0]
    # Capped, since exp() would punish an overshoot for many sweeps.
    state = state + step * min(1.0, 4.0 / np.abs(step).max(initial=1e-300))
    # Unlike EP's evidence, Laplace's is not stationary, so it needs a tighter tolerance.
    return state, 20 * float(np.sqrt(np.sum((sites.precision + 1e-3) * step**2)))


def solve_sites(prior: Prior, coefficient_prior: tuple[Array, Array], state: Array) -> Solution:
    """Iterate from ``state``, updating all the sites at once."""
    model, damp = prior.model, _Damper()
    unknowns = prior.system.unknown_of[model.site_rows]
    linear_terms = prior.linear_terms()
    following = _match(model, state)[1]
    for _ in range(MOST_SWEEPS):
        sites = following
        conditional = Conditional(prior, _on_map(model, sites), linear_terms)
        evidence = conditional.evidence()
        z = integrate_coefficients(evidence, *coefficient_prior)
        loading = conditional.loading.take(unknowns, axis=0)
        mean = loading @ np.append(z.mean[0], 1.0)
        if len(state) == 1:
            state, size = _newton_step(sites, state, mean)
            log_normaliser, following = _match(model, state)
        else:
            slopes, covariance = loading[:, :-1], z.covariance[0]
            variance = conditional.diagonal[unknowns]
            variance += row_forms(slopes, covariance)
            cavity = variance / np.maximum(1 - sites.precision * variance, 1e-12)
            centre = mean + cavity * (sites.precision * mean - sites.shift)
            state = np.stack([centre, np.log(cavity)])
            log_normaliser, target = _match(model, state)
            sharpen = target.precision - sites.precision
            push = target.shift - sites.shift - sharpen * mean
            # Pushes too small to move any one region can add up on a coefficient.
            joint = push @ slopes
            update = np.concatenate([push * np.sqrt(variance), 0.5 * sharpen * variance])
            size = float(np.sqrt(update @ update + 4 * joint @ covariance @ joint))
            following = damp(sites, target, update)
        if not size > _TOLERANCE:
            break
    correction = (log_normaliser - _log_site_mean(sites, state)).sum()
    evidence = Evidence(evidence.gram, evidence.centre, evidence.constant + correction)
    return Solution(evidence, state, conditional, size <= _TOLERANCE)


def nearest_first(distance: Array) -> Array:
    """A lattice is full of equal distances, which rounding errors must not put in order."""
    return np.argsort(np.round(1e6 * distance / (distance.max() + 1e-300)), kind="stable")


def warm_state(point: Array, points: Array, states: list[Array]) -> Array:
    """A state interpolated from the nearest solved points, by kriging."""
    near = nearest_first(np.linalg.norm(points - point, axis=1))[: 1 + 4 * len(point)]
    nearest, *others = near
    offsets = np.vstack([points[others], point]) - points[nearest]
    lengths = np.exp(-0.125 * (offsets**2).sum(axis=1))
    apart = ((offsets[:, None] - offsets) ** 2).sum(axis=2)
    # The covariance of differences from the nearest point.
    kernel = np.exp(-0.125 * apart) - lengths - lengths[:, None] + 1
    for noise in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
        weights = np.linalg.solve(kernel[:-1, :-1] + noise * np.eye(len(others)), kernel[:-1, -1])
        if np.abs(weights).sum() < 30:
            break
    change = np.zeros_like(states[nearest])
    for weight, other in zip(weights, others, strict=True):
        change += weight * (states[other] - states[nearest])
    change[1:] = np.clip(change[1:], -2.0, 2.0)
    return states[nearest] + change
