"""Integration over up to three hyperparameters, on a lattice that grows from the modes.

The trapezoid rule converges exponentially for smooth densities: a step of h sds misses
about exp(-2 pi^2 / h^2) of a normal's mass. The lattice spreads until the density has
fallen far enough, whatever its shape, and halves its step along any axis where the local
curvature says that it is too coarse.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._linalg.arrays import Array
from ..._model.hyperparameters import Correlation
from .modes import LogDensity, Mode, placed, step_for
from .rule import Lattice, normalised

Keys = NDArray[np.int64]

_BITS = 21
_HALF = 1 << (_BITS - 1)
_MOST_WAVES = 300


def _strides(d: int) -> Keys:
    return 1 << (_BITS * np.arange(d - 1, -1, -1, dtype=np.int64))


def _keys_of(index: Keys) -> Keys:
    return (index + _HALF) @ _strides(index.shape[1])


def _index_of(keys: Keys, d: int) -> Keys:
    return keys[:, None] // _strides(d) % (1 << _BITS) - _HALF


def _find(keys: Keys, wanted: Keys) -> Keys:
    """Positions in the sorted ``keys``; -1 where absent."""
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[position] == wanted, position, -1)


def neighbours(index: Keys, axis: int, offset: int) -> Keys:
    """For a sorted lattice, the node ``offset`` steps from each; -1 where there is none."""
    keys = _keys_of(index)
    return _find(keys, keys + offset * _strides(index.shape[1])[axis])


@cache
def _ball(d: int, radius: float) -> Keys:
    index = np.indices([2 * int(radius) + 1] * d).reshape(d, -1).T - int(radius)
    return index[(index**2).sum(axis=1) <= radius**2] @ _strides(d)


def _aliasing(keys: Keys, values: Array, d: int) -> Array:
    """For each axis, the estimated relative error of the trapezoid rule."""
    weights, errors = normalised(values)[0], np.empty(d)
    floored = np.maximum(values, values.max() - 1e3)
    for axis, stride in enumerate(_strides(d)):
        ahead, behind = _find(keys, keys + stride), _find(keys, keys - stride)
        bend = (2 * floored - floored[ahead] - floored[behind]) * ((ahead >= 0) & (behind >= 0))
        errors[axis] = weights @ np.exp(-2 * np.pi**2 / np.maximum(np.abs(bend), 0.1))
    return errors


def integrate_on_lattice(
    log_density: LogDensity,
    modes: list[Mode],
    depth: float,
    most_points: int,
    wasteful: bool,
    origin: Mode | None = None,
) -> tuple[Lattice, bool]:
    """The rule, and whether it resolves the density.

    The lattice passes through ``origin``, by default the first mode, and has its steps. It ends
    where the log density has fallen by ``depth``. ``wasteful``: spare points cost less than
    another round of calls.
    """
    origin = origin or modes[0]
    centre, steps, d = origin.point, origin.steps(depth), len(origin.point)
    strides = _strides(d)
    reach = [-2, -1, 1, 2] if wasteful else [-1, 1]
    around = np.outer(reach, strides).ravel()
    radius = np.sqrt(2 * depth) / step_for(depth) + 1.5 if wasteful else 1.0
    allowed = max(np.exp(-0.77 * depth), 1e-5)  # of the aliasing

    def seeds() -> Keys:
        offsets = np.linalg.solve(steps, np.array([m.point - centre for m in modes]).T).T
        index = np.clip(np.round(offsets), -_HALF // 2, _HALF // 2).astype(np.int64)
        return (_keys_of(index)[:, None] + _ball(d, radius)).ravel()

    keys, values = np.zeros(0, dtype=np.int64), np.zeros(0)
    new, halvings_left = np.unique(seeds()), 4 * d
    while True:
        for _ in range(_MOST_WAVES):
            if not len(new) or len(keys) > most_points:
                break
            found = log_density(placed(centre, steps, _index_of(new, d)))
            at = np.searchsorted(keys, new)
            keys, values = np.insert(keys, at, new), np.insert(values, at, found)
            new = np.unique(new[found > values.max() - depth, None] + around)
            new = new[_find(keys, new) < 0]
        errors, index = _aliasing(keys, values, d), _index_of(keys, d)
        if len(new):
            # The density is far wider than its mode suggested: double the finest step.
            axis, halvings_left = int(np.argmin(errors)), 0
            even = index[:, axis] % 2 == 0
            index, values = index[even], values[even]
            index[:, axis] //= 2
            steps[:, axis] *= 2
        elif errors.max() > allowed and halvings_left and 2 * len(keys) < most_points:
            axis, halvings_left = int(np.argmax(errors)), halvings_left - 1
            index[:, axis] *= 2
            steps[:, axis] /= 2
        else:
            break
        keys = _keys_of(index)
        inside = keys[values > values.max() - depth]
        new = np.unique(np.concatenate([(inside[:, None] + around).ravel(), seeds()]))
        new = new[_find(keys, new) < 0]

    kept = values > values.max() - (2 * depth + 8)
    weights, total = normalised(values[kept])
    log_integral = total + float(np.log(steps.diagonal()).sum())
    rule = Lattice(placed(centre, steps, index[kept]), weights, log_integral, steps, index[kept])
    return rule, bool(errors.max() < 0.02)


def lattice_error(rule: Lattice) -> float:
    """A bound on the shift of any quantile, in sds: from the lattice's ends and its spacing.

    Marginals interpolate the log density by quartics, whose error is about a hundredth of its
    fourth differences. The outer quantiles feel the tails, so the roots of the weights count.
    """
    keys, logs, roots = _keys_of(rule.index), np.log(rule.weights), np.sqrt(rule.weights)
    between, beyond = 0.0, 0.0
    for stride in _strides(rule.index.shape[1]):
        line = _find(keys, keys[:, None] + stride * np.arange(-2, 3))
        # Beside a cliff, a value is wrong by no more than the whole of its small weight.
        fourth = np.minimum(0.01 * np.abs(logs[line] @ [1, -4, 6, -4, 1]), 1.0)
        between = max(between, roots @ (fourth * (line >= 0).all(axis=1)) / roots.sum())
        beyond += rule.weights @ (line[:, 1:4] < 0).any(axis=1)
    # The density at an outer quantile is 0.058, and the next points hold a tenth of the last.
    return float(between + 0.1 * beyond / 0.058)


def count_modes(rule: Lattice, correlations: list[Correlation]) -> int:
    """Of two correlations: the peaks that stand clear of the rest, and hold 1% of the mass."""
    if len(correlations) != 2:
        return 1
    rule = rule.leading(2)[0]
    pairs = zip(correlations, rule.points.T, strict=True)
    log_density = np.log(rule.weights) - sum(p.log_jacobian(t) for p, t in pairs)
    n, d = rule.index.shape
    keys = _keys_of(rule.index)
    ends = np.concatenate([_find(keys, keys + offset) for offset in _ball(d, 1.8)])
    starts = np.tile(np.arange(n), len(ends) // n)[ends >= 0]
    ends = ends[ends >= 0]
    lowest = np.minimum(log_density[starts], log_density[ends])
    most = 1
    for level in log_density.max() - np.arange(0.5, 12.0, 0.25):
        above = lowest > level
        links = sparse.coo_array((np.ones(above.sum()), (starts[above], ends[above])), (n, n))
        n_parts, part = connected_components(links, directed=False)
        height = np.full(n_parts, -np.inf)
        np.maximum.at(height, part, log_density)
        clear = (height > level + 0.5) & (np.bincount(part, rule.weights) > 0.01)
        most = max(most, int(clear.sum()))
    return most
