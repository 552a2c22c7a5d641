"""The evidence when some latent values are unknown: a factorisation at each point."""

import threading
from functools import cached_property, partial

import numpy as np

from .._linalg.arrays import Array
from .._linalg.threads import thread_map
from .._model.latent import Model
from .._model.likelihoods import Sites
from .conditional import Conditional
from .evidence import Evidence, stacked
from .field import Prior, System
from .sites import Solution, first_state, nearest_first, solve_sites, warm_state

Key = tuple[float, ...]

# Points solved from the same warm starts, whatever the number of threads.
_WAVE = 4
# Factorisations are kept for later predictions, up to this many bytes.
_KEPT_BYTES = 3e8


def key_of(point: Array) -> Key:
    return tuple(point.tolist())


def prior_at(system: System, model: Model, point: Array) -> Prior:
    """At a point of ``model``'s costly hyperparameters; the others are 1."""
    values = model.values(point[None])
    return Prior(system, {name: float(value[0]) for name, value in values.items()})


class SparseEngine:
    def __init__(self, model: Model, n_threads: int = 1) -> None:
        self.model, self._n_threads = model, n_threads
        self.known: dict[Key, Evidence] = {}
        self.sites: dict[Key, Sites] = {}
        self._states: dict[Key, Array] = {}  # for warm starts
        self.unconverged: set[Key] = set()
        self._kept: dict[Key, Conditional] = {}
        self._lock = threading.Lock()

    @cached_property
    def system(self) -> System:
        return System(self.model)

    def _solve(self, point: Array, solved: Array) -> Solution | None:
        model, prior = self.model, prior_at(self.system, self.model, point)
        try:
            if not len(model.site_rows):
                conditional = Conditional(prior)
                return Solution(conditional.evidence(), np.zeros(0), conditional, True)
            state = first_state(model)
            if len(solved):
                state = warm_state(point, solved, list(self._states.values()))
            with np.errstate(all="ignore"):
                return solve_sites(prior, model.coefficient_prior(model.values(point[None])), state)
        except np.linalg.LinAlgError:
            return None

    def _record(self, key: Key, solution: Solution | None) -> None:
        if solution is None or not np.isfinite(solution.evidence.constant[0]):
            # Singular in floating point: so extreme a point is given no mass.
            width = self.model.n_coefficients
            nothing = np.array([-np.inf])
            self.known[key] = Evidence(np.eye(width + 1)[None], np.zeros((1, width)), nothing)
            return
        self.known[key] = solution.evidence
        self._keep(key, solution.conditional)
        if solution.conditional.sites is not None:
            self._states[key], self.sites[key] = solution.state, solution.conditional.sites
        if not solution.converged:
            self.unconverged.add(key)

    def _keep(self, key: Key, conditional: Conditional) -> None:
        with self._lock:
            self._kept[key] = conditional
            most = max(1, min(_KEPT_BYTES // max(conditional.nbytes, 1), 200))
            while len(self._kept) > most:
                del self._kept[next(iter(self._kept))]

    def evidence(self, points: Array) -> Evidence:
        new = np.array([point for point in points if key_of(point) not in self.known])
        while len(new):
            solved = np.array(list(self._states)).reshape(len(self._states), points.shape[1])
            # Work outwards, so that every point has solved ones nearby.
            anchor = solved[:: max(1, len(solved) // 30)] if len(solved) else new.mean(axis=0)[None]
            order = nearest_first(np.linalg.norm(new[:, None] - anchor, axis=2).min(axis=1))
            count = _WAVE if self.known else 1
            wave, new = new[order[:count]], new[order[count:]]
            solve = partial(self._solve, solved=solved)
            for point, solution in zip(
                wave, thread_map(solve, list(wave), self._n_threads), strict=True
            ):
                self._record(key_of(point), solution)
        return stacked([self.known[key_of(point)] for point in points])

    def conditional(self, point: Array) -> Conditional:
        """At a solved point, on the fitted map."""
        key = key_of(point)
        if (conditional := self._kept.get(key)) is None:
            conditional = Conditional(prior_at(self.system, self.model, point), self.sites.get(key))
            self._keep(key, conditional)
        return conditional

    def retain(self, points: Array) -> None:
        """Forget the sites and factorisations of all other points."""
        keys = {key_of(point) for point in points}
        self.sites = {key: sites for key, sites in self.sites.items() if key in keys}
        self._kept = {key: kept for key, kept in self._kept.items() if key in keys}
        self._states = {}
