"""Where the sites start at a new point: between those of the solved points near it."""

import numpy as np

from ..._linalg.arrays import Array
from ..integration.rule import nearest_first


class WarmStarts:
    def __init__(self) -> None:
        self.points: list[Array] = []
        self._states: list[Array] = []
        self._rough = False

    def add(self, point: Array, state: Array, rough: bool) -> None:
        """A rough state would spoil an interpolation, so it is never kept beside others."""
        if rough or self._rough:
            self.points, self._states = [], []
        self._rough = rough
        self.points.append(point)
        self._states.append(state)

    def at(self, point: Array) -> Array | None:
        """By kriging, with more noise for as long as its weights are wild."""
        if not self.points:
            return None
        points, states = np.array(self.points), self._states
        near = nearest_first(np.linalg.norm(points - point, axis=1))[: 1 + 4 * len(point)]
        nearest, *others = near
        offsets = np.vstack([points[others], point]) - points[nearest]
        lengths = np.exp(-0.125 * (offsets**2).sum(axis=1))
        apart = ((offsets[:, None] - offsets) ** 2).sum(axis=2)
        # The covariance of differences from the nearest point.
        kernel = np.exp(-0.125 * apart) - lengths - lengths[:, None] + 1
        for noise in (1e-10, 1e-8, 1e-6, 1e-4, 1e-2):
            gram = kernel[:-1, :-1] + noise * np.eye(len(others))
            weights = np.linalg.solve(gram, kernel[:-1, -1])
            if np.abs(weights).sum() < 30:
                break
        change = np.zeros_like(states[nearest])
        for weight, other in zip(weights, others, strict=True):
            change += weight * (states[other] - states[nearest])
        change[1:] = np.clip(change[1:], -2.0, 2.0)
        return states[nearest] + change
