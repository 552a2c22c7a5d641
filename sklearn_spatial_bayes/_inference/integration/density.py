"""The joint density of the data and the hyperparameters, on the internal scales."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.threads import thread_map
from ..._model.hyperparameters import Variance
from ..._model.latent import Model
from ..evidence.engine import WAVE, Engine
from ..evidence.form import Coefficients, Evidence, integrate_coefficients
from ..evidence.gradient import Derivatives
from ..evidence.sites import Solution
from .coefficient_table import tabulated_rows


class Density:
    def __init__(self, model: Model, evidence: Callable[[Array], Evidence]) -> None:
        self.model, self.evidence = model, evidence

    def coefficients(self, points: Array) -> Coefficients:
        return integrate_coefficients(self.evidence(points), *self.model.coefficient_prior(points))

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
        return np.where(np.isfinite(total), total, -np.inf)


@dataclass(frozen=True)
class Curvature:
    information: Array
    share: Array  # of the information that each parameter's term would give if it were observed
    blur: float  # the variance of a typical site


@dataclass(frozen=True)
class Probe:
    """log p(y | theta) at a point, with its derivatives on the internal scales."""

    point: Array
    log_likelihood: float
    log_density: float  # with the prior
    gradient: Array
    curvature: Curvature | None
    slack: float  # how much sooner than usual the sites were stopped
    # A ``CoefficientTable``'s means and log sds: a row of values, then their derivatives with
    # the sites held still.
    moments: Array
    correlation: Array  # of its entries


def non_negative(matrix: Array) -> Array:
    """A symmetric matrix with its negative eigenvalues set to zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 0.0)) @ vectors.T


def _moments(model: Model, z: Coefficients, forms: Array) -> tuple[Array, Array]:
    """A probe's ``moments`` and ``correlation``, from the forms of ``Derivatives.gradient``."""
    reach = tabulated_rows(model) @ np.linalg.cholesky(z.covariance[0])
    count, variances = len(model.linear_columns), (reach**2).sum(axis=1)
    means = np.vstack([z.mean[0, model.linear_columns], -forms[:, 0, 1:] @ reach[:count].T])
    changes = -0.5 * (reach @ forms[:, 1:, 1:] * reach).sum(axis=2) / variances
    units = reach[:count] / np.sqrt(variances[:count, None])
    return np.hstack([means, np.vstack([0.5 * np.log(variances), changes])]), units @ units.T


def _read(engine: Engine, point: Array, solution: Solution, curved: bool, slack: float) -> Probe:
    model, points = engine.model, point[None]
    evidence = engine.at_scale(solution.evidence, points)
    z = integrate_coefficients(evidence, *model.coefficient_prior(points))
    values, scale = model.values_at(point), float(engine.scales(points)[0])
    source, method = solution.conditional, solution.approximation
    derivatives = Derivatives(source, values, scale, z.mean[0], z.covariance[0], method)
    (gradient, forms), (added, by_scores) = derivatives.gradient(), derivatives.through_sites(z)
    gradient += added
    stretch = np.array([p.slope(t) for p, t in zip(model.hyperparameters, point, strict=True)])
    curvature = None
    if curved:
        information, whole = derivatives.information()
        share = np.where(whole > 0, information.diagonal() / whole, 1.0)
        # A parameter of the likelihood can matter in ways that leave the sites as they are.
        block = np.ix_(*[np.flatnonzero(by_scores.diagonal())] * 2)
        information[block] += non_negative(by_scores[block] - information[block])
        # Nor is it a term. If it is a share s of the variance of n rows, its log gets n s^2 / 2.
        rows = max(len(model.site_rows), 1)
        for name in (p.name for p in model.likelihood.parameters if isinstance(p, Variance)):
            k = model.axis_of[name]
            share[k] = values[name] * np.sqrt(2 * abs(information[k, k]) / rows)
        information *= np.outer(stretch, stretch)
        blur = 1 / max(np.abs(method.sites.precision).mean(), 1e-12) if method else 0.0
        curvature = Curvature(information, np.clip(share, 1e-12, 1.0), blur)
    value = float(z.log_likelihood[0])
    density = value + float(model.log_prior(points)[0])
    moments = _moments(model, z, stretch[:, None, None] * forms)
    return Probe(point, value, density, gradient * stretch, curvature, slack, *moments)


def probe(engine: Engine, points: Array, curved: bool = False, slack: float = 0.0) -> list[Probe]:
    """Points at which the density is zero, or singular in floating point, are left out."""

    def read(pair: tuple[Array, Solution | None]) -> Probe | None:
        point, solution = pair
        try:
            with np.errstate(all="ignore"):
                return _read(engine, point, solution, curved, slack) if solution else None
        except np.linalg.LinAlgError:
            return None

    found = []
    for wave in (points[start : start + WAVE] for start in range(0, len(points), WAVE)):
        pairs = list(zip(wave, engine.solve(wave, slack), strict=True))
        found += thread_map(read, pairs, engine.n_threads)
    return [p for p in found if p and np.isfinite([p.log_density, *p.gradient]).all()]
