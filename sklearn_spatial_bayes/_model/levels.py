"""What a level that the fit has not seen adds: the variance between the fitted rows' levels."""

from dataclasses import dataclass

import numpy as np

from .._linalg.arrays import Array
from .._storage.kinds import stored
from .description import Features, Rows
from .terms import Unseen


@stored("factor_levels")
@dataclass(frozen=True, eq=False)
class Levels:
    grouping: int  # the column of Features.groups
    # A row for each level after the first: its dummy, then that dummy's products with ``times``.
    covariates: Rows
    times: Rows
    shares: Array  # of the fitted rows

    def unseen(self, features: Features, rows: Array, mean: Array, cov: Array) -> Unseen | None:
        """``rows`` give the covariates' coefficients from [z, 1], which has these moments."""
        codes, count = features.groups[:, self.grouping], len(self.shares)
        if not (unseen := codes >= count).any():
            return None
        departures = np.insert(rows[self.covariates], 0, 0.0, axis=0)
        departures -= np.tensordot(self.shares, departures, 1)
        moments = cov + np.outer(mean, mean)
        between = np.einsum("l,lai,lbi->ab", self.shares, departures @ moments, departures)
        x = np.column_stack([np.ones(len(codes)), features.covariates[:, self.times]])
        variance = np.maximum((x @ between * x).sum(axis=1), 0.0)
        return Unseen(unseen * np.sqrt(variance), np.maximum(codes - count, 0))
