"""An effect of the user's own, from a function that returns a sparse precision matrix."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from .._arguments import WithPriors, check_signature
from .._linalg.cholesky import analyse
from .._linalg.patterns import (
    Pencil,
    Sparse,
    diagonal,
    entry_rows,
    identity,
    on_pattern,
    ones_on,
    selector,
)
from .._model import priors
from .._model.description import Query
from .._model.hyperparameters import Given, Values
from .._model.terms import SparseTerm, Term
from .._storage.kinds import stored
from ._builder import Builder
from ._effect import Effect

# The matrix is tried at these quantiles of each prior. They avoid the median, which is often 0.
_LEVELS = 0.57, 0.07, 0.93
# The step of a central difference, on a parameter's unbounded scale.
_STEP = 1e-5


def _matrix(function: Callable[..., Any], arguments: dict[str, float]) -> Sparse:
    given = function(**arguments)
    shape: tuple[int, ...] = getattr(given, "shape", ())
    if len(shape) != 2 or shape[0] != shape[1]:
        found = f"the shape {shape}" if shape else type(given).__name__
        raise ValueError(f"precision must return a square sparse matrix; it returned {found}.")
    return Sparse(given, dtype=float)


def _at(arguments: dict[str, float]) -> str:
    return "at " * bool(arguments) + ", ".join(f"{k}={v:.4g}" for k, v in arguments.items())


@stored("custom_levels")
@dataclass(frozen=True, kw_only=True, eq=False)
class CustomLevels(SparseTerm):
    function: Callable[..., Any]
    arguments: dict[str, Given]  # by their names in the function
    pattern: Sparse
    grouping: int  # the column of Features.groups

    @property
    def parameters(self) -> tuple[Given, ...]:
        return tuple(self.arguments.values())

    @property
    def size(self) -> int:
        return self.pattern.shape[0]

    @property
    def pieces(self) -> list[Sparse]:
        return [self.pattern]

    @property
    def has_fixed_pieces(self) -> bool:
        return False

    def factors(self, values: Values) -> list[Any]:
        return []

    def loading(self, query: Query) -> Sparse:
        return selector(query.features.groups[:, self.grouping], self.size)

    @cached_property
    def _evaluated(self) -> Callable[..., Sparse]:
        """The matrix on the pattern; cached, as the evidence and its derivatives all ask for it."""
        keys = entry_rows(self.pattern) * np.int64(self.size) + self.pattern.indices

        def evaluate(*point: float) -> Sparse:
            arguments = dict(zip(self.arguments, point, strict=True))
            matrix = _matrix(self.function, arguments)
            given = (entry_rows(matrix) * np.int64(self.size) + matrix.indices)[matrix.data != 0]
            places = np.minimum(np.searchsorted(keys, given), len(keys) - 1)
            if matrix.shape != self.pattern.shape or (keys[places] != given).any():
                raise ValueError(
                    f"The precision of the effect {self.label!r} must keep its size and its "
                    f"pattern of entries, but it has new ones {_at(arguments)}."
                )
            data = np.bincount(places, matrix.data[matrix.data != 0], len(keys))
            return on_pattern(self.pattern, data)

        return lru_cache(8 * (1 + 2 * len(self.arguments)))(evaluate)

    def precision(self, values: Values) -> Sparse:
        return self._evaluated(*(float(values[p.name]) for p in self.parameters))

    def derivative(self, values: Values, name: str) -> Sparse:
        parameter = next(p for p in self.parameters if p.name == name)
        ends = parameter.natural(parameter.internal(values[name]) + np.array([-_STEP, _STEP]))
        below, above = (self.precision({**values, name: end}).data for end in ends)
        return on_pattern(self.pattern, (above - below) / (np.ptp(ends) or np.inf))


@stored("custom_effect")
@dataclass(frozen=True, init=False, repr=False, eq=False)
class Custom(WithPriors, Effect):
    """Normal values with any sparse precision matrix.

    Parameters
    ----------
    column : str or int
        The column of X that holds each row's number in the matrix, from 0. A number that has no
        rows can still be predicted.
    precision : callable
        ``precision(**parameters)`` returns a symmetric, positive definite sparse matrix. Its size
        and its pattern of entries must not change. A fitted model pickles if this function does.
    **priors : frozen scipy.stats distribution
        One for each parameter, whose support is the parameter's. Each is a row
        ``<parameter>_<column>`` of the summary.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import sparse, stats
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA, effects
    >>> step = sparse.eye(24) - sparse.eye(24, k=1) - sparse.eye(24, k=-23)
    >>> def around_the_clock(sd):
    ...     return (step.T @ step + 0.01 * sparse.eye(24)) / sd**2
    >>> hour = np.arange(240) % 24
    >>> y = np.sin(hour * np.pi / 12) + 0.3 * np.random.default_rng(0).normal(size=240)
    >>> effect = effects.Custom(0, around_the_clock, sd=stats.expon())
    >>> list(SpatialEffectsINLA(effects=[effect]).fit(hour[:, None], y).summary().index)
    ['intercept', 'sigma2', 'sd_x0']
    """

    column: str | int
    precision: Callable[..., Any]
    priors: dict[str, Any]

    lists_levels = True

    def __init__(self, column: str | int, precision: Callable[..., Any], **priors: Any) -> None:
        vars(self).update(column=column, precision=precision, priors=priors)

    def _pattern(self, label: str) -> Sparse:
        """The entries that the matrix has across the priors. Each one tried must be a precision."""
        usual = {name: float(prior.ppf(_LEVELS[0])) for name, prior in self.priors.items()}
        others = ({name: float(p.ppf(q))} for name, p in self.priors.items() for q in _LEVELS[1:])
        total: Any = None
        for arguments in (usual, *(usual | other for other in others)):
            matrix = _matrix(self.precision, arguments)
            start = f"The precision of the effect {label!r} is not"
            if not np.isfinite(matrix.data).all():
                raise ValueError(f"{start} finite {_at(arguments)}. Check the priors' supports.")
            if abs(matrix - matrix.T).max() > 1e-9 * abs(matrix).max():
                raise ValueError(f"{start} symmetric {_at(arguments)}. Give both of its triangles.")
            if total is not None and total.shape != matrix.shape:
                raise ValueError(f"{start} of one size: it is {matrix.shape} {_at(arguments)}.")
            entries = Sparse(abs(matrix) + abs(matrix.T) + identity(matrix.shape[0]))
            total = entries if total is None else total + entries
            if not _is_positive_definite(matrix):
                raise ValueError(
                    f"{start} positive definite {_at(arguments)}. Give priors under which it is. "
                    "To an intrinsic model's matrix, add a small multiple of the identity."
                )
        return ones_on(Sparse(total).sorted_indices())

    def terms(self, builder: Builder) -> Iterator[Term]:
        check_signature(self.precision, "precision", [], self.priors)
        column, name = self._named_column(builder)
        label = builder.label(name, "custom")
        arguments = {
            key: priors.given(f"{key}_{label}", prior, f"The prior {key}")
            for key, prior in self.priors.items()
        }
        pattern = self._pattern(label)
        grouping = builder.grouping(column, pd.RangeIndex(pattern.shape[0]), closed=True)
        yield CustomLevels(
            label=label,
            function=self.precision,
            arguments=arguments,
            pattern=pattern,
            grouping=grouping,
        )


def _is_positive_definite(matrix: Sparse) -> bool:
    """With room to spare: a singular matrix can pass a factorisation by rounding."""
    pencil = Pencil([matrix, diagonal(abs(matrix.diagonal()) + 1e-300)])
    try:
        factor = analyse(pencil.pattern).factor(pencil.values([1.0, -1e-13]))
        return bool(np.isfinite(factor.log_determinant))
    except np.linalg.LinAlgError:
        return False
