"""The lags of a dynamic panel: tau y_(t-1) + eta W y_(t-1), given the first period.

A pattern on which W has the eigenvalue w is multiplied in each period by

    b(w) = (tau + eta w) / (1 - rho w).

The process is stable if b(1) and b(-1) lie between -1 and 1, where W is scaled to a spectral
radius of 1. Those two are the hyperparameters, and tau and eta follow from them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse, selector
from ..._linalg.traces import spectral_rule
from ..description import Panel, Rows
from ..hyperparameters import Correlation, Values
from .base import Filter


@dataclass(frozen=True, kw_only=True, eq=False)
class Dynamics:
    smooth: Correlation  # b(1)
    rough: Correlation  # b(-1)
    bound: float  # one over the spectral radius of W
    initial: Array  # each unit's response in the first period
    lengths: Rows  # of each unit: the periods after the first, up to its last response
    # With fixed effects: tr((bound W)^k), over the patterns that those effects leave.
    traces: Array | None = None

    def coefficients(self, values: Values, rho: Any) -> tuple[Any, Any]:
        """tau and eta."""
        above = values[self.smooth.name] * (1 - rho / self.bound)
        below = values[self.rough.name] * (1 + rho / self.bound)
        return (above + below) / 2, self.bound * (above - below) / 2

    def filters(self, panel: Panel, weights: Sparse) -> list[Filter]:
        """Those of tau and of eta."""
        lag = selector(panel.previous, len(panel.unit))
        # A copy of the map numbers its units after the original's.
        given = np.where(panel.previous < 0, self.initial[panel.unit % len(self.initial)], 0.0)
        return [
            Filter(lag, "predictor", given),
            Filter(weights @ lag, "predictor", weights @ given),
        ]

    @cached_property
    def _rule(self) -> tuple[Any, Any]:
        assert self.traces is not None
        return spectral_rule(self.traces)

    @cached_property
    def _shares(self) -> Array:
        """(T - t) / (T t) for t = 1, 2, ..., averaged over the units' lengths T."""
        lengths, counts = np.unique(self.lengths, return_counts=True)
        t = np.arange(1, lengths[-1])[:, None]
        return np.maximum(lengths - t, 0) / (lengths * t) @ counts / counts.sum()

    def adjustment(self, values: Values, rho: Any) -> Any:
        """What removes the bias that fixed effects cause, when added to the log-likelihood.

        It is the sum over t < T of (T - t) / (T t) tr(b(W)^t), after Lancaster (2002).
        """
        if self.traces is None:
            return 0.0
        nodes, weights = self._rule
        tau, eta, rho = (np.atleast_1d(v)[:, None] for v in (*self.coefficients(values, rho), rho))
        b = (tau + eta / self.bound * nodes) / (1 - rho / self.bound * nodes)
        total = np.zeros_like(b)
        for share in self._shares[::-1]:
            total += share
            total *= b
        return (total @ weights).real
