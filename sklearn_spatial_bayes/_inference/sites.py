"""Gaussian sites for any likelihood: by expectation propagation, or Laplace's method.

Both are fixed-point iterations. Each sweep factors the precision with the current sites,
reads a *state* off the result, and makes new sites from that state. For EP the state is
each cavity's mean and log variance; for Laplace it is the mode.
"""

from dataclasses import dataclass

import numpy as np

from .._linalg.cholesky import Array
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


def sites_of(model: Model, state: Array) -> Sites:
    """With an entry for every region."""
    return _on_map(model, _match(model, state)[1])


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


def solve_sites(prior: Prior, coefficient_prior: tuple[Array, Array], state: Array) -> Solution:
    """Iterate from ``state``, in parallel over the sites, damping when the step grows."""
    model = prior.model
    unknowns = prior.system.unknown_of[model.site_rows]
    linear_terms = prior.linear_terms()
    sites = _match(model, state)[1]
    damping, previous = 1.0, None
    for _ in range(MOST_SWEEPS):
        conditional = Conditional(prior, _on_map(model, sites), linear_terms)
        evidence = conditional.evidence()
        z = integrate_coefficients(evidence, *coefficient_prior)
        loading = conditional.loading.take(unknowns, axis=0)
        slopes, covariance = loading[:, :-1], z.covariance[0]
        mean = loading @ np.append(z.mean[0], 1.0)
        if len(state) == 1:
            # The step is capped, since exp() would punish an overshoot for many sweeps.
            step = mean - state[0]
            state = state + step * min(1.0, 4.0 / np.abs(step).max(initial=1e-300))
            size = 20 * np.sqrt(np.sum((sites.precision + 1e-3) * step**2))
            log_normaliser, sites_now = _match(model, state)
            correction = log_normaliser - _log_site_mean(sites, state)
            sites = sites_now
        else:
            variance = conditional.diagonal[unknowns]
            variance += np.einsum("ij,ij->i", slopes @ covariance, slopes)
            cavity = variance / np.maximum(1 - sites.precision * variance, 1e-12)
            centre = mean + cavity * (sites.precision * mean - sites.shift)
            state = np.stack([centre, np.log(cavity)])
            log_normaliser, target = _match(model, state)
            correction = log_normaliser - _log_site_mean(sites, state)
            sharpen, shift = target.precision - sites.precision, target.shift - sites.shift
            push = shift - sharpen * mean
            # Pushes too small to move any one region can add up on a coefficient.
            joint = push @ slopes
            update = np.concatenate([push * np.sqrt(variance), 0.5 * sharpen * variance])
            size = np.sqrt(update @ update + 4 * joint @ covariance @ joint)
            if previous is not None:
                ratio = update @ previous / (previous @ previous)
                # The step that would cancel this mode of the error, within safe limits.
                damping = float(np.clip(damping / max(1 - ratio, 0.5), 0.1, 1.0))
            previous = update
            sites = Sites(sites.precision + damping * sharpen, sites.shift + damping * shift)
        if not size > _TOLERANCE:
            break
    evidence = Evidence(evidence.gram, evidence.centre, evidence.constant + correction.sum())
    return Solution(evidence, state, conditional, bool(size <= _TOLERANCE))


def warm_state(point: Array, points: Array, states: list[Array]) -> Array:
    """A state interpolated from the nearest solved points, by kriging."""
    distance = np.linalg.norm(points - point, axis=1)
    near = np.argsort(distance, kind="stable")[: 1 + 4 * len(point)]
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
