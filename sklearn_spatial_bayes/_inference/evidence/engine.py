"""The evidence for z at any hyperparameters, by a sparse factorisation at each point.

Only the leading, *costly* hyperparameters need a new one. Without sites, the dense terms'
variances are part of the prior of z. Without effects as well, the row term's variance
only multiplies the result.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.threads import thread_map
from ..._model.latent import Model
from ..._model.likelihoods import Sites
from ..integration.rule import nearest_first, unique_rows
from .conditional import Conditional
from .form import Evidence, stacked
from .prior import PriorSystem
from .sites import Solution, solve_sites
from .system import System
from .warm_starts import WarmStarts

Key = tuple[float, ...]

# Points solved from the same warm starts, whatever the number of threads.
WAVE = 4
# Factorisations are kept for later predictions, up to this many bytes for each row, and in all.
_KEPT_PER_ROW, _KEPT_BYTES = 3e4, (2e7, 3e8)


class Engine:
    is_free = False  # whether many points at once cost next to nothing
    jacobian_power = 1.0  # of each of the model's ``jacobians`` in the evidence

    def __init__(self, model: Model, n_threads: int = 1) -> None:
        self.model, self.n_threads = model, n_threads
        self.n_evaluations = 0
        self._on_progress: Callable[[int], object] | None = None
        self.n_costly, self._scale = len(model.hyperparameters), None
        if not len(model.site_rows):
            self.n_costly -= sum(len(term.parameters) for term in model.dense_terms)
            if model.row_term and not model.effects and (scale := model.row_term.scale):
                self.n_costly, self._scale = self.n_costly - 1, scale
        self.known: dict[Key, Evidence] = {}
        self.sites: dict[Key, Sites] = {}
        self.unconverged: set[Key] = set()
        self._starts = WarmStarts()
        self._kept: dict[Key, Conditional] = {}
        self._lock = threading.Lock()

    @contextmanager
    def fitting(self, on_progress: Callable[[int], object]) -> Iterator[None]:
        """Report the evaluations inside, and then free what only a fit needs."""
        self._on_progress = on_progress
        yield
        self._on_progress, self._starts = None, WarmStarts()
        for jacobian in self.model.jacobians.values():
            jacobian.forget_traces()

    def count(self, evaluations: int) -> None:
        self.n_evaluations += evaluations
        if self._on_progress is not None:
            self._on_progress(evaluations)

    @cached_property
    def system(self) -> System:
        return System(self.model)

    @cached_property
    def cost(self) -> float:
        """Roughly the seconds that one point takes, from sizes alone, so never by chance."""
        model, size, width = self.model, self.system.size, self.model.n_coefficients + 1
        seconds = 4e-4 * (1 + len(model.effects))
        seconds += (size + model.n) * width * (1.2e-8 + width * 1e-10)
        if size:
            analysis = self.system.analysis
            seconds += analysis.size * (2e-8 + 5e-10 * width) + 1e-10 * analysis.flops
        return 3 * (seconds + 5e-7 * len(model.site_rows)) if len(model.site_rows) else seconds

    def key(self, point: Array) -> Key:
        return tuple(point[: self.n_costly].tolist())

    def scales(self, points: Array) -> Array:
        """What multiplies the variances of ``conditional``, at each point."""
        if self._scale is None:
            return np.ones(len(points))
        return self._scale.usable(points[:, self.n_costly])

    def prior(self, system: System, point: Array, n_threads: int | None = None) -> PriorSystem:
        """Of any system with these terms, at the scale of ``conditional``."""
        values = self.model.values_at(point[: self.n_costly])
        return PriorSystem(system, values, n_threads or self.n_threads)

    def _solve(self, point: Array, slack: float | None, n_threads: int) -> Solution | None:
        """None where the system is singular in floating point."""
        model, prior = self.model, self.prior(self.system, point, n_threads)
        try:
            with np.errstate(all="ignore"):
                if len(model.site_rows):
                    of_z = model.coefficient_prior(point[None])
                    solution = solve_sites(prior, of_z, self._starts.at(point), slack)
                else:
                    conditional = Conditional(prior)
                    solution = Solution(conditional.evidence(), conditional)
        except np.linalg.LinAlgError:
            return None
        return solution if np.isfinite(solution.evidence.constant[0]) else None

    def _record(self, point: Array, solution: Solution | None, rough: bool) -> None:
        self.count(1)
        key = self.key(point)
        if solution is None:
            # So extreme a point is given no mass.
            width, nothing = self.model.n_coefficients, np.array([-np.inf])
            self.known[key] = Evidence(np.eye(width + 1)[None], np.zeros((1, width)), nothing)
            return
        if solution.approximation is not None:
            self._starts.add(point, solution.approximation.state, rough)
            if rough:
                return
        self.known[key] = solution.evidence
        self._keep(key, solution.conditional)
        if solution.conditional.sites is not None:
            self.sites[key] = solution.conditional.sites
        if not solution.converged:
            self.unconverged.add(key)

    def _keep(self, key: Key, conditional: Conditional) -> None:
        with self._lock:
            self._kept[key] = conditional
            room = np.clip(_KEPT_PER_ROW * self.model.n, *_KEPT_BYTES)
            most = max(1, min(room // max(conditional.nbytes, 1), 200))
            while len(self._kept) > most:
                del self._kept[next(iter(self._kept))]

    def solve(self, points: Array, slack: float | None = None) -> list[Solution | None]:
        """One wave of points. With ``slack`` the sites stop early, and only serve as starts.

        A ``slack`` of None says that no gradient will be asked for.
        """
        # Threads that have no point of their own share the work on one.
        solve = partial(self._solve, slack=slack, n_threads=max(1, self.n_threads // len(points)))
        solutions = thread_map(solve, list(points), self.n_threads)
        for point, solution in zip(points, solutions, strict=True):
            self._record(point, solution, bool(slack))
        return solutions

    def at_costly(self, points: Array) -> Evidence:
        """At distinct values of the costly hyperparameters."""
        new = np.array([point for point in points if self.key(point) not in self.known])
        while len(new):
            solved = self._starts.points
            # Work outwards, so that every point has solved ones nearby.
            anchor = np.array(solved[:: max(1, len(solved) // 30)] or [new.mean(axis=0)])
            order = nearest_first(np.linalg.norm(new[:, None] - anchor, axis=2).min(axis=1))
            count = WAVE if self.known else 1
            self.solve(new[order[:count]])
            new = new[order[count:]]
        return stacked([self.known[self.key(point)] for point in points])

    def at_scale(self, evidence: Evidence, points: Array) -> Evidence:
        if self._scale is None:
            return evidence
        return evidence.scaled(self.scales(points), int(self.model.revealed.sum()))

    def evidence(self, points: Array) -> Evidence:
        first, number = unique_rows(points[:, : self.n_costly])
        return self.at_scale(self.at_costly(points[first, : self.n_costly]).take(number), points)

    def conditional(self, point: Array) -> Conditional:
        """At a solved point, on the fitted map."""
        key = self.key(point)
        if (conditional := self._kept.get(key)) is None:
            conditional = Conditional(self.prior(self.system, point), self.sites.get(key))
            self._keep(key, conditional)
        return conditional

    def solvable(self, points: Array) -> Array:
        """Each point, or the nearest solved one if its system is singular in floating point."""
        failed = ~np.isfinite(self.evidence(points).constant)
        if not failed.any():
            return points
        good = np.array([key for key in self.known if np.isfinite(self.known[key].constant[0])])
        apart = np.linalg.norm(points[failed, None, : self.n_costly] - good, axis=2)
        points = points.copy()
        points[failed, : self.n_costly] = good[np.argmin(apart, axis=1)]
        return points

    def retain(self, points: Array) -> None:
        """Forget the sites and factorisations of all but these solved points."""
        keys = set(map(self.key, points))
        self.sites = {key: sites for key, sites in self.sites.items() if key in keys}
        self._kept = {key: kept for key, kept in self._kept.items() if key in keys}
