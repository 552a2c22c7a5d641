"""log|I - rho W| = -sum_k rho^k tr(W^k) / k, with no factorisation.

The first four or six traces are exact, by counting closed walks. The rest are Hutchinson's
estimates from fixed random signs, whose spread gives the error. A posterior feels only the
error in the slope, so that is what decides how many steps and probes are taken.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from .arrays import Array
from .patterns import Sparse
from .threads import thread_map

# Rough seconds: for a link in one step of sixteen probes, and for an entry of a walk.
_PUSH, _WALK = 1.5e-9, 1.5e-8
_FIRST_STEPS, _MOST_STEPS = 14, 4000
# The rows that one call of a kernel walks from.
_RUN = 1 << 18


@dataclass(frozen=True)
class TraceSeries:
    """In x = rho / bound. Beyond the last two traces, those two alternate for ever."""

    traces: Array  # of (bound W)^k, from k = 1; an even number of them
    reach: float  # the greatest |x| for which it is meant
    error: float  # the sd of its value there
    slope_error: float

    def __call__(self, x: Array) -> Array:
        k, (odd, even) = np.arange(1, len(self.traces) + 1), self.traces[-2:]
        left = (self.traces - np.where(k % 2, odd, even)) / k
        tail = even / 2 * np.log1p(-(x**2)) - odd * np.arctanh(x)
        return tail - x * np.polynomial.polynomial.polyval(x, left)

    def derivative(self, x: Array) -> Array:
        odd, even = self.traces[-2:]
        left = self.traces - np.tile([odd, even], len(self.traces) // 2)
        return -(odd + even * x) / (1 - x**2) - np.polynomial.polynomial.polyval(x, left)


def _left_out(traces: Array, reach: float) -> float:
    """A bound on what the traces after these would change in the slope."""
    late = traces[len(traces) // 4 * 2 :].reshape(-1, 2)
    return float(np.ptp(late, axis=0).max() * reach ** len(traces) / (1 - reach))


def _sampling_sd(factors: Array, probes: Array) -> float:
    """Of a weighted sum of the estimated traces, for the worse sign of x."""
    mirrored = (-1) ** np.arange(1, len(factors) + 1) * factors
    variance = max((factors @ probes).var(ddof=1), (mirrored @ probes).var(ddof=1))
    return np.sqrt(variance / probes.shape[1])


def _aligned(n: int) -> NDArray[np.float32]:
    """Rows of probes that each lie in one line of the cache."""
    flat = np.empty(16 * (n + 1), np.float32)
    start = -flat.ctypes.data % 64 // 4
    return flat[start : start + 16 * n].reshape(n, 16)


class Tracer:
    """Estimates the series of one matrix. What it has computed serves its later attempts."""

    def __init__(self, weights: Sparse, bound: float, n_threads: int) -> None:
        self._weights, self._bound = weights, bound
        self._n, self._n_threads = weights.shape[0], n_threads
        self._counted: dict[int, Array] = {}  # the exact traces, by the depth of their walks
        self._blocks: list[Array] = []  # each has a row for each step, and a column for each probe

    @cached_property
    def _links(self) -> tuple[Array, Array, Array]:
        from .walks import renumber

        given = self._weights
        columns, values = np.empty(given.nnz, np.int32), np.empty(given.nnz, np.float32)
        links = np.empty(self._n + 1, np.int64), columns, values
        renumber(
            given.indptr, given.indices, given.data, self._bound, links, np.empty(self._n, np.int32)
        )
        return links

    @cached_property
    def _walk_seconds(self) -> dict[int, float]:
        """By the depth of the walks, from a sample of rows each way."""
        given, seconds = self._weights, {1: _WALK * self._weights.nnz}
        degree, power = np.diff(given.indptr), given[:: max(1, self._n // 500)]
        # A hub is on the walks of all its neighbours.
        stride = max(1, given.nnz // 100_000)
        inward = np.bincount(given.indices[::stride], minlength=1)
        hubs = stride**2 * float(inward @ (inward - 1)) * (inward.max() > 30)
        for depth in (2, 3):
            work = max(
                degree[power.indices].sum() * self._n / power.shape[0], hubs, degree.max() ** 2.0
            )
            seconds[depth] = seconds[depth - 1] + _WALK * work / 3
            if work > 2000 * self._n:
                break
            power = power @ given
        return seconds

    def _closed_walks(self, depth: int) -> Array:
        from .walks import closed_walks

        if depth not in self._counted:
            starts, columns, values = ahead = self._links
            back = Sparse((values, columns, starts.astype(np.int32)), (self._n,) * 2).tocsc()
            behind = back.indptr.astype(np.int64), back.indices, back.data

            def walk(first: int) -> Array:
                # NumPy's zeros cost nothing until they are touched, unlike Numba's.
                traces, slot = np.zeros(2 * depth), np.zeros(self._n, np.int32)
                closed_walks(ahead, behind, first, min(first + _RUN, self._n), traces, slot)
                return traces

            self._counted[depth] = np.sum(
                thread_map(walk, range(0, self._n, _RUN), self._n_threads), 0
            )
        return self._counted[depth]

    def _probe(self, number: int, steps: int) -> Array:
        from .walks import push, start_probes

        bits = np.random.default_rng(number).integers(0, 1 << 16, self._n, dtype=np.uint16)
        source, target, sums = _aligned(self._n), _aligned(self._n), np.zeros((steps, 16))
        start_probes(bits, source)
        for row in sums:
            push(self._links, source, target, bits, row)
            source, target = target, source
        return sums

    @cached_property
    def rough(self) -> Array:
        """Two hundred traces from one block of probes: enough to tell where more are needed."""
        self._blocks = self._blocks or [self._probe(0, _FIRST_STEPS)]
        known = self._blocks[0].mean(axis=1)
        # On a plane, a random walk is back home after k steps with chance about 1 / k.
        k = np.arange(len(known) + 1, 201)
        return np.append(known, np.resize(known[-2:], len(k)) * (len(known) - 0.5) / k)

    def _plan(self, reach: float, tolerance: float) -> tuple[float, int, int, int]:
        """The seconds, depth, steps and blocks of probes that should be cheapest."""
        guess, k = np.abs(self.rough), np.arange(1, len(self.rough) + 1)
        size = max(guess[9] / 2, 1.0) / (1 - reach)
        steps = np.log(0.3 * tolerance / size) / np.log(reach)
        steps = int(np.clip(steps / 2 + 1, _FIRST_STEPS / 2, _MOST_STEPS / 2)) * 2
        plans = []
        for depth, seconds in self._walk_seconds.items():
            # A probe's variance is twice the sum of the squared entries. For symmetric
            # weights these pairs of traces add up to that sum; allow as much again for others.
            pairs = np.maximum(k - 4 * depth - 1, 0) * reach ** (k - 2.0)
            blocks = int(4 * (pairs @ guess) / (16 * tolerance**2)) + 1
            seconds *= depth not in self._counted
            plans.append(
                (seconds + _PUSH * self._weights.nnz * steps * blocks, depth, steps, blocks)
            )
        return min(plans)

    def seconds(self, reach: float, tolerance: float) -> float:
        return self._plan(reach, tolerance)[0]

    def estimate(self, reach: float, tolerance: float, seconds: float) -> TraceSeries:
        """With an error of ``tolerance`` in the slope, or as near as the ``seconds`` allow."""
        _, depth, steps, blocks = self._plan(reach, tolerance)
        depth = max(
            d for d, cost in self._walk_seconds.items() if d == 1 or (d <= depth and cost < seconds)
        )
        most = seconds / (_PUSH * self._weights.nnz)
        steps = max(_FIRST_STEPS, min(steps, int(most) // 2 * 2))
        while True:
            if self._blocks and len(self._blocks[0]) < steps:
                self._blocks = []
            steps = len(self._blocks[0]) if self._blocks else steps
            wanted = range(len(self._blocks), max(1, min(blocks, int(most / steps))))
            self._blocks += thread_map(partial(self._probe, steps=steps), wanted, self._n_threads)
            probes = np.hstack(self._blocks)
            probes[: 2 * depth] = self._closed_walks(depth)[:, None]
            traces, k = probes.mean(axis=1), np.arange(1, steps + 1)
            # The last two traces stand for all the later ones too.
            powers = reach ** (k - 1.0) / np.where(k > steps - 2, 1 - reach**2, 1.0)
            noise, value = _sampling_sd(powers, probes), _sampling_sd(reach * powers / k, probes)
            cut = _left_out(traces, reach)
            series = TraceSeries(
                traces, reach, float(np.hypot(value, cut / steps)), float(np.hypot(noise, cut))
            )
            if series.slope_error <= tolerance:
                return series
            if cut > tolerance / 2 and 2 * steps <= min(most, _MOST_STEPS):
                steps *= 2
            elif noise > cut and (len(self._blocks) + 1) * steps <= most:
                blocks = max(
                    len(self._blocks) + 1, int(len(self._blocks) * (noise / tolerance) ** 2 + 1)
                )
            else:
                return series
