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

from .._linalg.arrays import Array
from .effort import Effort
from .modes import LogDensity, Mode, placed
from .rule import Lattice, normalised

Keys = NDArray[np.int64]

_BITS = 21
_HALF = 1 << (_BITS - 1)
_MOST_WAVES = 300


def _strides(d: int) -> Keys:
    return 1 << (_BITS * np.arange(d - 1, -1, -1, dtype=np.int64))


def keys_of(index: Keys) -> Keys:
    return (index + _HALF) @ _strides(index.shape[1])


def _index_of(keys: Keys, d: int) -> Keys:
    return keys[:, None] // _strides(d) % (1 << _BITS) - _HALF


def _find(keys: Keys, wanted: Keys) -> Keys:
    """Positions in the sorted ``keys``; -1 where absent."""
    position = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[position] == wanted, position, -1)


def neighbours(index: Keys, axis: int, offset: int) -> Keys:
    """For a sorted lattice, the node ``offset`` steps from each; -1 where there is none."""
    keys = keys_of(index)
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
    log_density: LogDensity, modes: list[Mode], effort: Effort, origin: Mode | None = None
) -> tuple[Lattice, bool]:
    """The rule, and whether it resolves the density.

    The lattice passes through ``origin``, by default the first mode, and has its steps.
    """
    origin = origin or modes[0]
    centre, steps, d = origin.point, origin.steps.copy(), len(origin.point)
    strides = _strides(d)
    reach = [-2, -1, 1, 2] if effort.wasteful else [-1, 1]
    around = np.outer(reach, strides).ravel()
    radius = np.sqrt(2 * effort.depth) / effort.step + 1.5 if effort.wasteful else 1.0

    def seeds() -> Keys:
        offsets = np.linalg.solve(steps, np.array([m.point - centre for m in modes]).T).T
        index = np.clip(np.round(offsets), -_HALF // 2, _HALF // 2).astype(np.int64)
        return (keys_of(index)[:, None] + _ball(d, radius)).ravel()

    keys, values = np.zeros(0, dtype=np.int64), np.zeros(0)
    new, refinements = np.unique(seeds()), 0
    while True:
        for _ in range(_MOST_WAVES):
            if not len(new) or len(keys) > effort.most_nodes:
                break
            found = log_density(placed(centre, steps, _index_of(new, d)))
            at = np.searchsorted(keys, new)
            keys, values = np.insert(keys, at, new), np.insert(values, at, found)
            new = np.unique(new[found > values.max() - effort.depth, None] + around)
            new = new[_find(keys, new) < 0]
        errors, index = _aliasing(keys, values, d), _index_of(keys, d)
        if len(new):
            # The density is far wider than its mode suggested: double the finest step.
            axis, refinements = int(np.argmin(errors)), 99
            even = index[:, axis] % 2 == 0
            index, values = index[even], values[even]
            index[:, axis] //= 2
            steps[:, axis] *= 2
        elif (
            errors.max() > effort.aliasing
            and refinements < 4 * d
            and 2 * len(keys) < effort.most_nodes
        ):
            axis, refinements = int(np.argmax(errors)), refinements + 1
            index[:, axis] *= 2
            steps[:, axis] /= 2
        else:
            break
        keys = keys_of(index)
        inside = keys[values > values.max() - effort.depth]
        new = np.unique(np.concatenate([(inside[:, None] + around).ravel(), seeds()]))
        new = new[_find(keys, new) < 0]

    kept = values > values.max() - (effort.kept_depth or 2 * effort.depth + 8)
    weights, total = normalised(values[kept])
    log_integral = total + float(np.log(steps.diagonal()).sum())
    rule = Lattice(placed(centre, steps, index[kept]), weights, log_integral, steps, index[kept])
    return rule, bool(errors.max() < 0.02)


def count_peaks(rule: Lattice, log_density: Array) -> int:
    """The peaks of a lattice that stand clear of their surroundings and hold 1% of the mass."""
    n, d = rule.index.shape
    keys = keys_of(rule.index)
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
