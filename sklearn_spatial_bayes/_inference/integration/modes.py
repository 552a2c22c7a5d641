"""The search for the mode that a lattice grows from, by finite differences.

The stencil adapts until it is the lattice that integration will use, so that its last
evaluations count twice. Its steps form a lower triangle: points that differ along the
later axes share their first hyperparameters, and so their factorisation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._linalg.arrays import Array
from ..._model.latent import Model

LogDensity = Callable[[Array], Array]
# Here a lattice has six digits. A deeper one is wanted only for its far tails.
FINEST_DEPTH = 16.0


def step_for(depth: float) -> float:
    """The step of a lattice of some depth, in sds. It is halved where the density bends more."""
    return 2 - 0.075 * depth if depth <= FINEST_DEPTH else 1.0


@dataclass(frozen=True)
class Mode:
    point: Array
    root: Array  # lower triangular, of the covariance around it
    log_density: float
    depth: float = 0.0  # of the lattice whose first points the search has evaluated

    @property
    def log_mass(self) -> float:
        """Up to a constant that all modes share."""
        return self.log_density + float(np.log(self.root.diagonal()).sum())

    def steps(self, depth: float) -> Array:
        """Of a lattice, in columns. Those of a new search are a little short, which it accepts."""
        return self.root * step_for(depth) * (1.0 if depth == self.depth else 0.95)

    def distance(self, points: Array) -> Array:
        """In sds."""
        return np.linalg.norm(np.linalg.solve(self.root, (points - self.point).T), axis=0)


def start_of(model: Model) -> Array:
    return np.array([parameter.start for parameter in model.hyperparameters])


def first_steps(model: Model, depth: float) -> Array:
    # The model of an uncertain covariate by itself has no responses.
    information = (model.revealed.sum() / 4 + len(model.site_rows) / 16) or model.n / 4
    return np.eye(len(model.hyperparameters)) * step_for(depth) * min(0.3, information**-0.5)


def other_starts(model: Model, point: Array, thorough: bool) -> list[Array]:
    """Where to look for other modes, given one."""
    starts = []
    others = model.row_term.other_starts(model.values_at(point)) if model.row_term else []
    for values in others[: None if thorough else 1]:
        starts.append(point.copy())
        for name, value in values.items():
            k = model.axis_of[name]
            starts[-1][k] = np.clip(model.hyperparameters[k].internal(np.array(value)), -4, 4)
    return starts


def placed(centre: Array, steps: Array, index: Array) -> Array:
    """Lattice points, summed in one order so that equal indices give equal bits."""
    points = np.tile(centre, (len(index), 1))
    for axis in range(len(centre)):
        points += index[:, axis, None] * steps[:, axis]
    return points


def find_mode(log_density: LogDensity, start: Array, steps: Array, depth: float) -> Mode:
    """Climb from ``start``, with ``steps`` that adapt to a lattice of this depth."""
    d, step = len(start), step_for(depth)
    first, second = np.triu_indices(d, 1)
    half = np.vstack([np.eye(d), np.eye(d)[first] + np.eye(d)[second]])
    stencil = np.vstack([np.zeros(d), half, -half])
    point, settled = start, 0
    for _ in range(80):
        mode = Mode(point, steps / step, 0.0, depth)
        points = placed(point, mode.steps(depth), stencil)
        values = log_density(points)
        mode = replace(mode, log_density=float(values[0]))
        best = points[np.argmax(values)]
        if not np.isfinite(values).all():
            point, steps = best, steps / 4
            continue
        ahead, behind = values[1:].reshape(2, -1) - values[0]
        bend = -(ahead + behind)
        hessian = np.diag(bend[:d])
        mixed = (bend[d:] - bend[first] - bend[second]) / 2
        hessian[first, second] = hessian[second, first] = mixed
        curvature, axes = np.linalg.eigh(hessian)
        ratio = curvature / step**2
        inverse = (axes / np.maximum(np.abs(curvature), step**2 / 16)) @ axes.T
        move = inverse @ (ahead - behind)[:d] / 2
        # A skewed density never looks quadratic, so being on top for a while will do.
        on_top = values[0] >= values.max() - 0.05
        settled += on_top
        fits = ratio.min() > 0.5 and ratio.max() < 1.15
        centred = np.abs(move).max() < 0.75
        if (centred and fits) or settled > 4:
            break
        move = steps @ move
        move /= max(1.0, np.abs(move).max())
        # Half-way at the last, since a wide and a narrow stencil can call for each other.
        wanted = 0.9 * step**2 * inverse
        if settled > 2:
            wanted = (wanted + np.eye(d)) / 2
        steps = steps @ np.linalg.cholesky(wanted + 1e-12 * np.diag(wanted.diagonal()))
        steps = steps / np.maximum(1.0, np.abs(steps).max(axis=0) / step)
        if centred and on_top:
            continue
        for _ in range(3):
            if log_density((point + move)[None])[0] > values.max():
                best = point + move
                break
            move = move / 3
            if mode.distance((point + move)[None])[0] < step:
                break
        point = best
    return mode


def distinct(modes: list[Mode], depth: float) -> list[Mode]:
    """The modes that are not copies of a heavier one, nor negligible beside it."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        apart = all(other.distance(mode.point[None])[0] > 3.0 for other in kept)
        if not kept or (apart and mode.log_mass > kept[0].log_mass - depth):
            kept.append(mode)
    return kept
