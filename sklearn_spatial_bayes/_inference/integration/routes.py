"""The ways to lay a rule over the hyperparameters, each with an error that it can reduce."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial

import numpy as np

from ..._linalg.arrays import Array
from ..evidence.engine import Engine
from ..plan import LARGE_ERROR, MOST_AXES, Plan
from ..surrogates.kernels import FEW_AXES
from ..surrogates.newton import Climb, Quadratic
from ..surrogates.surrogate import Surrogate, importance
from .accuracy import Integral, headline_rows, n_rows, sampling_error, spread_of
from .coefficient_table import CoefficientTable
from .density import Density, probe
from .lattice import count_modes, integrate_on_lattice, lattice_error
from .modes import FINEST_DEPTH, LogDensity, Mode, distinct, find_mode
from .rule import Scatter, normalised
from .scatter import Proposal, Sample, integrate_scattered

# The range of effective sizes of the rules that say where to probe, and how wrong a surrogate is.
_SCOUTING = 700, 5000
# A rule on a surrogate has this effective size over its squared error, up to the second number.
_SIZE_FOR_ERROR, _LARGEST_SIZE = 8.0, 400_000
# The share of the error that is aimed at, which is left for the points of that rule.
_SAMPLING_SHARE = 0.6
# The error is at least this share of the move that the last round of probes caused.
_STILL_TO_COME = 0.5
# With no ``tol``, a lattice is refined only up to its largest size over this.
_UNASKED = 10
# A mode whose log mass is this much lower holds under 1%, and is not counted.
_COUNTED = 5.0


class Route(ABC):
    is_spent = False  # whether it has used up its budget

    def __init__(self, engine: Engine, plan: Plan) -> None:
        self.engine, self.model, self.plan = engine, engine.model, plan
        self.density = Density(engine.model, engine.evidence)

    @abstractmethod
    def integral(self) -> Integral: ...

    @abstractmethod
    def refine(self) -> bool:
        """Do more work. False if no more can be done."""

    def error(self) -> Array:
        return self.integral().error

    def _kept(self, sample: Sample, most: float = np.inf) -> tuple[Scatter, Array]:
        """A smaller rule with the same marginals, and the positions of its points in the sample."""
        # Leaving out a response moves the posterior into its tails, so the light points stay too.
        count = min(max(20_000, 5 / self.plan.aim**2), max(1000, 1e6 / (1 + self.model.n_linear)))
        worth = np.exp(importance(self.model, sample.rule, sample.rule.points))
        return sample.rule.reduced(int(min(count, most)), worth)


class AtOnePoint(Route):
    """There are no hyperparameters."""

    def integral(self) -> Integral:
        points = np.zeros((1, 0))
        rule = Scatter(points, np.ones(1), float(self.density(points)[0]))
        return Integral(rule, "none is needed", np.zeros(n_rows(self.model)))

    def refine(self) -> bool:
        return False


class OnLattice(Route):
    def __init__(self, engine: Engine, plan: Plan, modes: list[Mode]) -> None:
        super().__init__(engine, plan)
        self._modes, self._depth = modes, plan.depth
        self._lay()

    def _lay(self) -> None:
        # A stencil of differences is a part of the lattice, so its points count twice.
        settled = list(map(self._settled, distinct(self._modes, self._depth)))
        self._modes = modes = distinct(settled, self._depth)
        rule, resolved = integrate_on_lattice(
            self.density, modes, self._depth, self.plan.most_points, self.engine.is_free
        )
        error = np.full(n_rows(self.model), lattice_error(rule))
        n_modes = count_modes(rule, self.model.correlations)
        self._integral = Integral(rule, "a lattice on the evidence", error, resolved, n_modes)

    def _settled(self, mode: Mode) -> Mode:
        if mode.depth == self._depth:
            return mode
        return find_mode(self.density, mode.point, mode.steps(self._depth), self._depth)

    def integral(self) -> Integral:
        return self._integral

    def refine(self) -> bool:
        # The number of points grows as the depth to the power of the dimension.
        size, d = self._integral.rule.points.shape
        most = self.plan.most_points / (1 if self.plan.tol else _UNASKED)
        if size * 1.5**d > most or self._depth >= FINEST_DEPTH:
            return False
        self._depth, self.is_spent = min(1.5 * self._depth, FINEST_DEPTH), self.plan.tol is None
        self._lay()
        return True


class OnScatter(Route):
    def __init__(self, engine: Engine, plan: Plan, modes: list[Mode]) -> None:
        super().__init__(engine, plan)
        modes = distinct(modes, plan.depth)
        self._proposals = [Proposal.normal(m.point, m.root @ m.root.T) for m in modes]
        self._n_modes = len(distinct(modes, _COUNTED)) if len(self.model.correlations) == 2 else 1
        self._size, self.is_spent = plan.size, plan.tol is None
        self._lay()

    def _lay(self) -> None:
        sample = integrate_scattered(self.density, self._proposals, self._size)
        rule, kept = self._kept(sample)
        table = CoefficientTable.of(self.density, sample.rule.points[kept], rule.weights)
        error = sampling_error(self.model, sample, rule, kept, table)
        method = "importance sampling of the evidence"
        self._proposals, self._n_points = sample.proposals, len(sample.blocks)
        self._integral = Integral(rule, method, error, sample.resolved, self._n_modes, table)

    def integral(self) -> Integral:
        return self._integral

    def refine(self) -> bool:
        wanted = np.clip(1.3 * (self._integral.error.max() / self.plan.aim) ** 2, 2, 8)
        if (growth := min(wanted, self.plan.most_points / self._n_points)) < 2:
            return False
        self._size = int(growth * self._size)
        self._lay()
        return True


def on_evidence(engine: Engine, plan: Plan, modes: list[Mode]) -> Route:
    if not modes:
        return AtOnePoint(engine, plan)
    return (OnLattice if len(modes[0].point) <= MOST_AXES else OnScatter)(engine, plan, modes)


class OnSurrogate(Route):
    """Its error is how far other surrogates that agree with the probes would move each row."""

    def __init__(self, engine: Engine, plan: Plan, modes: list[Mode]) -> None:
        super().__init__(engine, plan)
        climbs = [mode for mode in modes if isinstance(mode, Climb)]
        best = max(climbs, key=lambda mode: mode.log_mass)
        assert plan.budget is not None
        self._budget, self._spent, self._learnt = plan.budget, 0, True
        self._quadratic, self._probes = best.quadratic, [p for m in climbs for p in m.probes]
        self._proposals = [Proposal.normal(best.point, best.root @ best.root.T)]
        self._scout(self._quadratic.log_density, _SCOUTING[0])
        self._surrogate = self._earlier = Surrogate(self._quadratic, self._probes, self._rule)
        self._scout(self._surrogate, _SCOUTING[0])
        self._error: Array | None = None
        self.refine()
        # A few probes can agree with the surrogate and still miss one arm of a ridge.
        least = min(12 * len(best.point), self._budget.probes) * self._budget.can_drop_surrogate
        while self._spent < least and self.refine():
            pass

    def _scout(self, log_density: LogDensity, size: int) -> None:
        sample = integrate_scattered(log_density, self._proposals, size)
        self._rule, self._proposals = sample.rule, sample.proposals
        if len(self._rule.mean) > FEW_AXES:  # most of the points then have next to no weight
            self._rule = self._kept(sample, size)[0]

    def _fit(self) -> None:
        self._earlier = self._surrogate
        self._surrogate = Surrogate(self._quadratic, self._probes, self._rule)
        # The points of a small rule make noise in the error, which would call for more probes.
        size = max(min(40 * self._spent, 4 / self._budget.enough**2), 3e3 * self.engine.cost)
        self._scout(self._surrogate, int(np.clip(size, *_SCOUTING)))
        self._error = None

    def _surrogate_error(self) -> Array:
        if self._error is None:
            rule, (table, replicates) = self._rule, self._surrogate.replicates(self._rule)
            # A tail that is longer than the process can imagine shows as a move in each round.
            change = self._earlier(rule.points) - self._surrogate(rule.points)
            earlier = normalised(np.log(rule.weights) + np.clip(change, -30.0, 1.0))[0]
            self._error = np.maximum(
                spread_of(self.model, rule, table, replicates),
                _STILL_TO_COME * spread_of(self.model, rule, table, [(earlier, None)]),
            )
        return self._error

    def error(self) -> Array:
        return np.hypot(self._surrogate_error(), _SAMPLING_SHARE * self.plan.aim)

    def _next_count(self) -> int:
        budget, spent = self._budget, self._spent
        limit = budget.most_probes if spent >= budget.probes else budget.probes
        # An error falls about as fast as the probes grow.
        growth = np.clip(self.error().max() / budget.enough - 1, 0.4, 1.5) if spent else 0.0
        # On a large map, a probe's gradient for each axis shows most of what there is to learn.
        least = max(2 if self.plan.large else 4, min(len(self._rule.mean), 8))
        count = min(max(least, int(growth * spent)), limit - spent)
        left = budget.most_probes - spent
        # A last few probes would not repay a round of their own.
        return left if left < (1.5 if spent else 1.25) * count else count

    def refine(self) -> bool:
        model, rule, budget = self.model, self._rule, self._budget
        if (count := self._next_count()) <= 0:
            return False
        heights, worth_of = self._surrogate(rule.points), partial(importance, model, rule)
        probed = np.array([p.point for p in self._probes])
        points = self._surrogate.next_points(rule, heights + worth_of(rule.points), probed, count)
        self._spent += count
        if not (found := probe(self.engine, points)):
            return False
        points, actual = np.array([p.point for p in found]), [p.log_density for p in found]
        expected = self._surrogate(points)
        # A miss matters less where both say that there is little mass.
        worth = np.maximum(actual, expected) + worth_of(points) - rule.weights @ heights
        misses = np.abs(actual - expected) * np.exp(0.5 * np.minimum(worth, 0))
        # Probes are sent where the surrogate is worst, and mend it there. So it has failed only
        # if most of the last ones were far off.
        self._learnt = bool(np.median(misses) < 2.0 * np.sqrt(max(1.0, len(rule.mean) / 3)))
        self._probes = self._probes + found
        self._quadratic = Quadratic(model, self._quadratic.centre, self._probes)
        self._fit()
        if self.plan.tol is None:
            # The second half of the budget only serves to keep ``summary`` from warning.
            enough = budget.enough if 2 * self._spent < budget.probes else 0.95 * LARGE_ERROR
            self.is_spent = self._spent >= budget.probes or self.error().max() <= enough
        return True

    def integral(self) -> Integral:
        # The rule need not be much better than the surrogate.
        inherent, d = self._surrogate_error(), len(self._rule.mean)
        goal = max(self._budget.enough, 0.4 * inherent.max())
        size = np.clip(_SIZE_FOR_ERROR * (1 + d / 10) / goal**2, 4000, _LARGEST_SIZE)
        proposals = self._proposals
        while True:
            sample = integrate_scattered(self._surrogate, proposals, int(size))
            rule, kept = self._kept(sample)
            table = self._surrogate.coefficients(rule.points)
            error = np.hypot(inherent, sampling_error(self.model, sample, rule, kept, table))
            tol, size, proposals = self.plan.tol, 3 * size, sample.proposals
            is_enough = tol is None or error.max() <= tol or inherent.max() > 0.9 * tol
            if (is_enough and sample.resolved) or size > _LARGEST_SIZE:
                break
        method = "importance sampling of a surrogate of the evidence"
        worst = error[headline_rows(self.model)].max(initial=0.0)
        resolved = sample.resolved and (self._learnt or bool(worst < LARGE_ERROR))
        integral = Integral(rule, method, error, resolved, 1, table)
        return replace(integral, surrogate=self._surrogate, on_evidence=False)
