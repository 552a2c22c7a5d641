"""The posterior of the hyperparameters: its density, and the choice of a rule for it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._model.latent import Model
from .complete import CompleteEngine
from .evidence import Coefficients, Engine, Evidence, integrate_coefficients
from .lattice import MOST_AXES, count_peaks, integrate_on_lattice
from .modes import LogDensity, Mode, distinct, find_mode
from .rule import Effort, Rule, unique_rows
from .scatter import integrate_scattered

# Above this many regions, posteriors are close to normal and evaluations are slow.
LARGE = 5000


class Density:
    """The joint density of the data and the hyperparameters, on the internal scales."""

    def __init__(self, model: Model, engine: Engine) -> None:
        self.model, self.engine = model, engine
        self.on_progress: Callable[[int], object] | None = None

    def evidence(self, points: Array) -> Evidence:
        model = self.model
        first, number = unique_rows(points[:, : model.n_costly])
        evidence = self.engine.evidence(points[first, : model.n_costly]).take(number)
        if model.scale_free:
            return evidence.scaled(model.values(points)["sigma2"], int(model.exact.sum()))
        return evidence

    def coefficients(self, points: Array) -> Coefficients:
        prior = self.model.coefficient_prior(self.model.values(points))
        return integrate_coefficients(self.evidence(points), *prior)

    def batches(self, count: int) -> Iterator[slice]:
        """Runs of points whose matrices fit in a few tens of megabytes."""
        size = max(1, 2_000_000 // (self.model.n_coefficients + 1) ** 2)
        return (slice(start, start + size) for start in range(0, count, size))

    def __call__(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            total = self.model.log_prior(points)
            possible = np.flatnonzero(total > -np.inf)
            for batch in self.batches(len(possible)):
                rows = possible[batch]
                total[rows] += self.coefficients(points[rows]).log_likelihood
        if self.on_progress:
            self.on_progress(len(points))
        return np.where(np.isfinite(total), total, -np.inf)


@dataclass(frozen=True)
class Integral:
    rule: Rule
    resolved: bool
    n_modes: int  # of (rho, lambda)


def has_few_responses(model: Model) -> bool:
    """Then leaving one out can move the posterior far into its tails, so all nodes are kept."""
    small = model.observed.sum() <= 30 and model.n < 200
    return bool(small and model.scale_free and len(model.hyperparameters) < 3)


def effort_for(model: Model) -> Effort:
    d = len(model.hyperparameters)
    if has_few_responses(model):
        return Effort(1.0, 24.0, 1e-5, 100_000, 0, model.complete)
    if model.complete:
        if d < 3:
            return Effort(0.8, 16.0, 1e-6, 100_000, 0, True)
        return Effort(1.1, 12.0, 1e-4, 300_000, 2000, True)
    most_nodes = 2500 if model.n_costly == d else 100_000
    if model.n > LARGE:
        return Effort(1.5, 6.0 + 0.5 * d, 6e-4, most_nodes, 100, False)
    if len(model.site_rows):
        # EP's own error is of the order of a hundredth of an sd.
        return Effort(1.35, 7.5, 2e-3, most_nodes, 600, False)
    if model.n_costly < 2:
        return Effort(1.1, 12.0, 5e-5, most_nodes, 600, False)
    return Effort(1.3, 9.0 - (model.n_costly > 2), 4e-4, most_nodes, 600, False)


def find_modes(density: LogDensity, model: Model, effort: Effort) -> list[Mode]:
    start = np.array([parameter.start for parameter in model.hyperparameters])
    information = model.exact.sum() / 4 + len(model.site_rows) / 16
    frame = np.eye(len(start)) * effort.step * min(0.3, information**-0.5)
    modes = [find_mode(density, start, frame, effort.step)]
    if len(model.correlations) == 2:
        # rho and lambda can trade places, or offset each other with opposite signs.
        found = [
            p.natural(t) / p.bound for p, t in zip(model.correlations, modes[0].point, strict=False)
        ]
        pairs: list[list[Any]] = [found[::-1]]
        if model.complete or model.n <= LARGE:
            pairs += [[0.85, -0.5], [-0.5, 0.85]]
        for pair in pairs:
            start = modes[0].point.copy()
            for k, parameter in enumerate(model.correlations):
                start[k] = np.clip(parameter.internal(np.array(pair[k] * parameter.bound)), -4, 4)
            modes.append(find_mode(density, start, frame, effort.step))
    return modes


def integrate(density: Density, effort: Effort) -> Integral:
    """Find the modes and cover their mass."""
    model, engine = density.model, density.engine
    if not model.hyperparameters:
        points = np.zeros((1, 0))
        rule = Rule(points, np.ones(1), float(density(points)[0]), np.zeros((0, 0)), None)
        return Integral(rule, True, 1)
    if isinstance(engine, CompleteEngine) and model.n > LARGE:
        engine.method = "rough"
        near = distinct(find_modes(density, model, effort), 0.02 * model.n)
        engine.method = "interpolated"
        modes = [find_mode(density, mode.point, mode.frame, effort.step) for mode in near]
    else:
        modes = find_modes(density, model, effort)
    modes = distinct(modes, effort.depth)
    if not np.isfinite(modes[0].log_density):
        raise ValueError(
            "The posterior is zero, or singular in floating point, wherever it was tried. "
            "Check that the priors allow values on the scale of the data."
        )
    two = len(model.correlations) == 2
    if len(model.hyperparameters) > MOST_AXES:
        rule, resolved = integrate_scattered(density, modes, effort)
        return Integral(rule, resolved, len(distinct(modes, 5.0)) if two else 1)
    rule, resolved = integrate_on_lattice(density, modes, effort)
    if not two:
        return Integral(rule, resolved, 1)
    plane = rule.leading(2)[0]
    natural = np.log(plane.weights) - sum(
        p.log_jacobian(t) for p, t in zip(model.correlations, plane.points.T, strict=True)
    )
    return Integral(rule, resolved, count_peaks(plane, natural))
