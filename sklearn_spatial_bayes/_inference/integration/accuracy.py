"""An integral over the hyperparameters, and its error.

The error of a row of the summary is the largest shift of its 2.5%, 50% and 97.5% points, in
posterior sds; on the log scale for variances and ranges. It is estimated from *replicates* of the
integral: with a part of its points left out, or on other surrogates that agree with the probes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtr, ndtri

from ..._linalg.arrays import Array
from ..._model.hyperparameters import Derived, Values
from ..._model.latent import Model
from .coefficient_table import CoefficientTable
from .modes import LogDensity
from .rule import Rule, Scatter, ranked
from .scatter import Sample

if TYPE_CHECKING:
    from .thinning import Nodes

LEVELS = np.array([0.025, 0.5, 0.975])
# The weights of a rule's points, and the coefficients there if they differ from the whole's.
Replicate = tuple[Array, CoefficientTable | None]


@dataclass(frozen=True)
class Integral:
    rule: Rule
    method: str
    error: Array  # of the user's coefficients, then of the model's ``reported`` rows; or NaN
    resolved: bool = True
    n_modes: int = 1  # of the row term's correlations
    # At the rule's points. None: from the evidence if ``has_evidence``, else from the nodes.
    coefficients: CoefficientTable | None = None
    nodes: "Nodes | None" = None  # None: they are chosen on first use
    n_evaluations: int = 0
    surrogate: LogDensity | None = None  # while the fit lasts
    on_evidence: bool = True  # else the rule is on a surrogate

    @property
    def has_evidence(self) -> bool:
        """Whether the evidence is known at the rule's points."""
        return self.on_evidence and self.coefficients is None


def n_rows(model: Model) -> int:
    return len(model.to_raw) + len(model.reported)


def headline_rows(model: Model) -> Array:
    """Which rows are coefficients, or the correlations that the covariates pass through."""
    names = {parameter.name for parameter in model.correlations}
    rows = model.reported.items()
    rest = [name in names or getattr(row, "is_headline", False) for name, row in rows]
    return np.array([True] * len(model.to_raw) + rest, dtype=bool)


def _tabulated(
    model: Model, values: Values, table: CoefficientTable
) -> dict[int, tuple[Array, Array]]:
    """For the rows that are normal at each point: their means and variances there."""
    found = dict(enumerate(map(table.along, model.to_raw)))
    for k, row in enumerate(model.reported.values(), len(found)):
        if isinstance(row, Derived) and row.anchor is not None:
            mean, variance = table.along(model.anchor_of(row, values))
            found[k] = mean + row.function(values), variance
    return found


def _shifts_of_values(weights: Array, values: Array, sd: float) -> Array:
    order, ranks = ranked(values, weights)
    found = np.array([np.interp(LEVELS, row, values[order]) for row in ranks])
    return found[1:] - found[0]


def _shifts_of_normals(weights: Array, normals: Sequence[tuple[Array, Array]], sd: float) -> Array:
    """To first order, from the change in the distribution function at the quantiles."""
    # A quantity that the hyperparameters nearly decide still needs a smooth distribution.
    mean, width = normals[0][0], np.sqrt(normals[0][1] + (0.1 * sd) ** 2)
    quantiles = weights[0] @ mean + sd * ndtri(LEVELS)
    for _ in range(3):
        scores = (quantiles[:, None] - mean) / width
        below = ndtr(scores)
        reached = ndtri(np.clip(below @ weights[0], 1e-9, 1 - 1e-9))
        slope = np.exp(-0.5 * scores**2) @ (weights[0] / width) / np.exp(-0.5 * reached**2)
        at, slope = quantiles, np.maximum(slope, 0.2 / sd)
        quantiles = at + (ndtri(LEVELS) - reached) / slope
    found = []
    for w, other in zip(weights[1:], normals[1:], strict=True):
        if other is not normals[0]:
            below = ndtr((at[:, None] - other[0]) / np.sqrt(other[1] + (0.1 * sd) ** 2))
        found.append(ndtri(np.clip(below @ w, 1e-9, 1 - 1e-9)))
    return (reached - found) / slope


def spread_of(
    model: Model, rule: Rule, table: CoefficientTable | None, replicates: Sequence[Replicate]
) -> Array:
    """The root mean square of each row's shifts; NaN for one that needs a missing table."""
    weights = np.array([rule.weights, *(other for other, _ in replicates)])
    errors = np.full(n_rows(model), np.nan)
    has_derived = any(isinstance(row, Derived) for row in model.reported.values())
    values = model.values(rule.points) if has_derived else {}

    def record(k: int, mean: Array, variance: Any, shifts: Callable[[float], Array]) -> None:
        sd = np.sqrt(rule.weights @ ((mean - rule.weights @ mean) ** 2 + variance))
        errors[k] = 0.0
        if sd > 1e-12 * np.abs(mean).max():
            errors[k] = np.sqrt(np.mean(shifts(sd) ** 2, axis=0)).max() / sd

    for k, (name, row) in enumerate(model.reported.items(), len(model.to_raw)):
        if not isinstance(row, Derived):
            found = row.compared(rule.points[:, model.axis_of[name]])
        elif row.anchor is None:
            found = row.unwrapped(values, rule.weights).function(values)
        else:
            continue
        record(k, found, 0.0, partial(_shifts_of_values, weights, found))
    if table is not None:
        whole = _tabulated(model, values, table)
        parts = [_tabulated(model, values, other) if other else whole for _, other in replicates]
        for k, normal in whole.items():
            normals = [normal, *(part[k] for part in parts)]
            record(k, *normal, partial(_shifts_of_normals, weights, normals))
    return errors


def sampling_error(
    model: Model, sample: Sample, rule: Scatter, kept: Array, table: CoefficientTable
) -> Array:
    """Of a ``rule`` with a sample's marginals and its points ``kept``; by the jackknife."""

    def error(whole: Scatter, blocks: Array, table: CoefficientTable | None) -> Array:
        parts = (whole.weights * (blocks != block) for block in np.unique(blocks))
        replicates: list[Replicate] = [(part / part.sum(), None) for part in parts]
        return np.sqrt(len(replicates) - 1) * spread_of(model, whole, table, replicates)

    errors = error(sample.rule, sample.blocks, None)
    return np.where(np.isnan(errors), error(rule, sample.blocks[kept], table), errors)
