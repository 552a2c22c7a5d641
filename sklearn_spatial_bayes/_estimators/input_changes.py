"""How the covariates change with each column of the table that a pipeline was given."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._inputs.factors import Factor, holds_levels
from .._inputs.keys.ids import reserved_positions
from .._inputs.origin import with_origin
from .._inputs.table import Column, Table, listed
from .._linalg.arrays import Array
from .._posterior.changes import Change
from .._warnings import quiet
from .labels import Labels

# The step of a central difference, as a share of the value or of the column's sd. Its error and
# that of rounding are then both near 1e-10.
_STEP = 1e-5
# A transformer in single precision would round that away. This step leaves it three digits.
_SINGLE_STEP = 3e-3
# Two differences that agree no better than this share were taken across a jump.
_AGREEMENT = 0.05


@dataclass(frozen=True)
class Inputs:
    """The fitted rows as the user gave them, and the steps on their way to a model."""

    X: Any
    steps: Callable[[Any], Any] = lambda X: X

    @classmethod
    def of(cls, given: Any) -> "Inputs | None":
        return given if given is None or isinstance(given, Inputs) else cls(given)

    def then(self, step: Callable[[Any], Any]) -> "Inputs":
        return replace(self, steps=lambda X: step(self.steps(X)))


def _change(step: Array, start: Array | None = None) -> Change:
    moved = np.flatnonzero(step.any(axis=0) | (start is not None and start.any(axis=0)))
    step = step[:, moved]
    if (np.ptp(step, axis=0) <= 1e-6 * np.abs(step).max(axis=0)).all():
        step = step.mean(axis=0)[None]
    return Change(moved, step, None if start is None else start[:, moved])


class InputChanges:
    def __init__(
        self, inputs: Inputs, labels: Labels, fitted: Array, read: Callable[[Any], Table]
    ) -> None:
        """``fitted`` are the model's covariates, and ``read`` checks a table that reaches it."""
        self._inputs, self._labels, self._read = inputs, labels, read
        self._table, self._fitted = Table(inputs.X), fitted
        rows = len(fitted) if labels.kept is None else len(labels.kept)
        found = self._covariates(inputs.X) if self._table.n == rows else None
        # A step that is cross-fitted, such as TargetEncoder, does not repeat its fitted values.
        if found is None or not np.allclose(found, fitted, 1e-5, 1e-5 * fitted.std(axis=0)):
            raise ValueError(
                f"inputs must be the X that was fitted: the same {rows:,} rows, in the same order. "
                "If it is, a step gives other values now than in fit, as TargetEncoder does, so "
                "the impacts of its inputs are not defined."
            )
        self._fitted = found
        self._noise = 1e-12 * np.abs(found).max(axis=0)

    def _covariates(self, X: Any) -> Array:
        with quiet():
            table = self._read(self._inputs.steps(X))
            values = self._labels.columns.covariates.read(table)[0]
        return values if self._labels.kept is None else values[self._labels.kept]

    def _with(self, position: int, values: Any) -> Array:
        """The covariates, had a column of the inputs these values."""
        X, table = self._inputs.X, self._table
        if table.frame is None:
            X = table.array.astype(float if table.array.dtype.kind in "biuf" else object)
            X[:, position] = values
            return self._covariates(X)
        frame = table.frame.copy(deep=False)
        frame.isetitem(position, values)
        if not isinstance(X, pd.DataFrame):  # its rows are matched by position, not by an index
            frame = with_origin(frame, table.origin)
        return self._covariates(frame)

    def _moved_by(self, position: int) -> Array:
        """The covariates that depend on a column."""
        values = self._table.series(position).array
        other = values.take(np.random.default_rng(0).permutation(len(values)))
        return np.abs(self._with(position, other) - self._fitted).max(axis=0) > self._noise

    def _levels(self, position: int) -> Iterator[tuple[str, Change]]:
        table = self._table
        factor, values = Factor.of(table, position), table.series(position).array
        examples = np.unique(factor.codes(table), return_index=True)[1]
        first, *rest = (self._with(position, values.take(np.full(table.n, k))) for k in examples)
        for name, level in zip(factor.names(table.names[position]), rest, strict=True):
            yield name, _change(level - first, first - self._fitted)

    def _difference(self, position: int, x: Array, step: float) -> Array:
        """One-sided at the ends of the column's range, beyond which a step may be undefined."""
        h = step * (np.minimum(x, x.std()) if x.min() > 0 else x.std())
        low, high = np.maximum(x - h, x.min()), np.minimum(x + h, x.max())
        width = high - low if self._labels.kept is None else (high - low)[self._labels.kept]
        return (self._with(position, high) - self._with(position, low)) / width[:, None]

    def _derivative(self, position: int, moved: Array) -> Change:
        name, x = self._table.names[position], self._table.numbers([position], gaps=True)[:, 0]
        x = np.nan_to_num(x, nan=np.nanmedian(x))
        refusal = f"The pipeline's steps cannot be differentiated in {name!r}"
        fix = (
            "Leave out inputs= for the impacts of the steps' outputs, or give the column the "
            "dtype 'category' for finite changes between its values."
        )
        for step in (_STEP, _SINGLE_STEP):
            try:
                slopes, wider = (self._difference(position, x, h) for h in (step, 2 * step))
            except (TypeError, ValueError) as error:
                raise ValueError(f"{refusal}: a nearby value fails ({error}). {fix}") from error
            size = np.abs(slopes).mean(axis=0)
            jumps = moved & (np.abs(wider - slopes).mean(axis=0) >= _AGREEMENT * size)
            # An indicator of gaps moves with a column, though not with its values.
            if jumps.any() and self._table.series(position).hasnans:
                jumps &= np.ptp(self._with(position, x), axis=0) > 0
            if not jumps.any():
                return _change(slopes * moved)
        names = listed(np.array(self._labels.covariates)[jumps])
        raise ValueError(f"{refusal}: {names} changes in jumps, as bins do. {fix}")

    def of(self, reserved: list[Column]) -> dict[str, Change]:
        """For each column that reaches a covariate, or each of its levels after the first."""
        table, found = self._table, dict[str, Change]()
        aside = reserved_positions(table, reserved, "The model").union(table.geometries)
        # Some that are set aside make covariates all the same, as that of Regimes does.
        names, covariates = self._labels.column_names, self._labels.columns.covariates
        linear = {names[k] for k in covariates.sources if k >= 0}
        factors = (part.column for part in covariates.parts if isinstance(part, Factor))
        regimes = {names[k] for k in factors if isinstance(k, int)}
        for k, name in enumerate(table.names):
            if (k in aside and name not in linear) or not (moved := self._moved_by(k)).any():
                continue
            is_regime = k in aside and name in regimes
            if is_regime or holds_levels(table, k) or table.series(k).dtype.kind == "b":
                found |= dict(self._levels(k))
            else:
                found[name] = self._derivative(k, moved)
        return found
