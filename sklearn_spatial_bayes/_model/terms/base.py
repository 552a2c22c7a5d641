"""What inference and prediction ask of a term.

    eta = X beta + A_1 v_1 + ... + A_m v_m,    v_k ~ N(0, Q_k(theta_k)^-1)

A term owns its hyperparameters, its precision Q and its loading A. Its methods get the
``values`` of all the hyperparameters, and look its own up by name.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.cholesky import analyse
from ..._linalg.factor import Analysis, Factor
from ..._linalg.log_determinant import LogDeterminant
from ..._linalg.patterns import Pencil, Sparse, identity
from ..._storage.kinds import NOT_STORED
from ..description import Features, ModelData, Query, Rows
from ..hyperparameters import Correlation, Hyperparameter, Reported, Values

if TYPE_CHECKING:
    from ..latent import Model


def derivative(function: Callable[[Values], Any], values: Values, name: str) -> Array:
    """Of a formula in the hyperparameters, exact to rounding, by a step in the complex plane."""
    step = 1e-20 * (abs(values[name]) or 1.0)
    return np.imag(function({**values, name: values[name] + 1j * step})) / step


@dataclass(frozen=True)
class Slope:
    """The covariate that a term multiplies, less ``centre``."""

    covariate: int
    centre: float


@dataclass(frozen=True)
class Filter:
    """``matrix @ u + known``, where ``on`` says what u is."""

    matrix: Sparse
    # x, the linear predictor, x - X beta, or the ``effect`` at the rows.
    on: Literal["field", "predictor", "residual", "effect"] = "field"
    known: Array | None = None
    effect: str = ""  # its label


@dataclass(frozen=True)
class Combination:
    """The sum of matrices times the values of effects, and of ``known`` times [z, 1]."""

    effects: dict[str | None, Sparse]  # by their labels; None is the term itself
    known: Array | None = None


@dataclass(frozen=True)
class Unseen:
    """A part of some rows that no data have seen: ``sd`` times a standard normal.

    Rows with the same ``source`` share that normal. Without sources, each has its own.
    """

    sd: Array
    source: Rows | None = None

    def spread(self, draw: Callable[[int], Array]) -> Array:
        """``draw(count)`` gives columns of values for that many sources."""
        if self.source is None:
            return self.sd[:, None] * draw(len(self.sd))
        return self.sd[:, None] * draw(self.source.max() + 1)[self.source]

    def covariance_times(self, columns: Array) -> Array:
        weighted = self.sd[:, None] * columns
        if self.source is None:
            return self.sd[:, None] * weighted
        sums = np.zeros((self.source.max() + 1, columns.shape[1]))
        np.add.at(sums, self.source, weighted)
        return self.sd[:, None] * sums[self.source]


@dataclass(frozen=True)
class Spectrum:
    """The variance of a field's waves. Frequencies are in radians over the size of the map."""

    range: Hyperparameter
    variance: Hyperparameter
    at: Callable[[Values, Array], Array]
    columns: tuple[int, ...]  # of its coordinates
    highest: float  # the frequency beyond which its mesh holds next to nothing
    copies: int = 1


@dataclass(frozen=True, kw_only=True, eq=False)
class Term(ABC):
    label: str

    @property
    @abstractmethod
    def parameters(self) -> tuple[Hyperparameter, ...]: ...

    @property
    def reported(self) -> tuple[Reported, ...]:
        """Its rows in a summary."""
        return self.parameters

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of latent values."""

    def unseen(self, values: Values, query: Query) -> Unseen | None:
        """What the term adds at these rows beyond its latent values, as in an unseen group."""
        return None

    def valid_interval(self, parameter: Correlation) -> tuple[float, float]:
        """All the values of one of its correlations for which the term would exist."""
        return parameter.support


@dataclass(frozen=True, kw_only=True, eq=False)
class DenseTerm(Term):
    """A few independent values that load on every row. They join the coefficients."""

    covariate: int | None = None  # whose slope the term changes, if any

    @abstractmethod
    def precision(self, values: Values) -> Array:
        """The diagonal of Q, along a last axis."""

    @abstractmethod
    def design(self, features: Features) -> Array:
        """A, for any rows."""

    def table(self) -> tuple[Array, Array]:
        """Where ``effect`` reports the term, and A there."""
        return np.arange(self.size), np.eye(self.size)

    def slope_design(self, features: Features) -> Array:
        """The derivative of A in the ``covariate``."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False)
class SparseTerm(Term):
    """Q is a sum of fixed sparse ``pieces``, with ``factors`` that depend on the parameters.

    With those and a ``loading``, a term is complete. The other methods work by factorising
    Q, and a term overrides those for which it knows a shorter way.
    """

    by: Slope | None = None
    in_field: bool = False  # it is part of u, so a reduced form knows only its prior
    spills: bool = False  # it is added to e, and so passes through the multipliers
    explains: bool = False  # it belongs to the model of a covariate, and not to the predictor
    data: ModelData = field(default=None, repr=False, metadata=NOT_STORED)  # type: ignore[assignment]

    def on(self, data: ModelData) -> Self:
        """The term as it lies on a map. The methods below are called on this."""
        return replace(self, data=data)

    @property
    @abstractmethod
    def pieces(self) -> list[Sparse]: ...

    @abstractmethod
    def factors(self, values: Values) -> list[Any]:
        """Of the pieces. Plain arithmetic, since it is differentiated with complex values."""

    @property
    def has_fixed_pieces(self) -> bool:
        """If not, the pieces give only the pattern, and ``precision`` gives the values."""
        return True

    @abstractmethod
    def loading(self, query: Query) -> Sparse:
        """A, for fitted rows or new ones."""

    def loading_at(self, values: Values, query: Query) -> Sparse:
        """The loading of new rows may depend on the hyperparameters."""
        return self.loading(query)

    def maps(self, model: "Model") -> list[Combination]:
        """Their sum, with the ``map_factors``, is the r whose precision is Q."""
        return [Combination({None: identity(self.size)})]

    def map_factors(self, values: Values) -> list[Any]:
        """The first is 1, and its map has a ``known`` part if any has."""
        return [1.0]

    @property
    def dic_offset(self) -> float:
        """The part of the evidence's DIC that is due to this term, and not to the responses."""
        return 0.0

    @property
    def shown_with(self) -> dict[str, float]:
        """The factors of other effects that its table adds, by their labels."""
        return {}

    def unseen_in_rows(self, values: Values, query: Query) -> Unseen | None:
        """``unseen``, as it enters the rows' predictors."""
        unseen = self.unseen(values, query)
        return unseen and replace(unseen, sd=unseen.sd * self.scaling(query.features))

    @property
    def prior_on_predictor(self) -> tuple[Sparse, Filter] | None:
        """P and F, if Q is the precision of P v + F and not of the term's values v."""
        return None

    @property
    def spectrum(self) -> Spectrum | None:
        """Of a field."""
        return None

    def trend_variance(self, values: Values) -> float | None:
        """The prior variance of an effect that a trend leaves out. None if it keeps it."""
        return None

    def scaling(self, features: Features) -> Array:
        """What multiplies the term in each row."""
        if self.by is None:
            return np.ones(len(features))
        return features.covariates[:, self.by.covariate] - self.by.centre

    @property
    def constraints(self) -> Sparse | None:
        """Orthonormal rows C, with C v = 0."""
        return None

    @property
    def rank(self) -> int:
        return self.size - (0 if self.constraints is None else self.constraints.shape[0])

    @cached_property
    def _pencil(self) -> Pencil:
        return Pencil(self.pieces)

    @cached_property
    def _analysis(self) -> Analysis:
        return analyse(self._pencil.pattern)

    def precision(self, values: Values) -> Sparse:
        return self._pencil.at(self.factors(values))

    def derivative(self, values: Values, name: str) -> Sparse:
        """Of Q, on the same pattern."""
        return self._pencil.at(derivative(self.factors, values, name))

    def _factor(self, values: Values) -> Factor:
        return self._analysis.factor(self.precision(values).data)

    def log_determinant(self, values: Values) -> float:
        """Of Q, on the space that the constraints leave."""
        return self._factor(values).log_determinant

    @property
    def determinants(self) -> list[LogDeterminant]:
        """Those of graphs that ``log_determinant`` is made from."""
        return []

    def log_determinant_slopes(self, values: Values) -> list[float]:
        """The derivatives of that in each parameter: tr(Q^-1 Q_j)."""
        inverse = self._factor(values).selected_inverse()
        return [self.derivative(values, p.name).data @ inverse for p in self.parameters]

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        """Q^-1 Q_j times some columns."""
        return self._factor(values).solve(self.derivative(values, name) @ latent)


@dataclass(frozen=True, kw_only=True, eq=False)
class RowTerm(SparseTerm):
    """A value x for each row, through which the covariates pass:

        x - X beta + sum_a g_a F_a = r,    r ~ N(0, Q^-1)

    with fixed ``filters`` F, such as W x, and factors g. ``log_determinant`` is of the
    precision of x. A model has at most one such term. With one, the unknowns are the linear
    predictors themselves, so that a response can be conditioned on exactly.
    """

    in_field: bool = True
    # It is the noise of a response, so that even a fitted row would get a new value.
    is_noise: bool = False

    @property
    @abstractmethod
    def scale(self) -> Hyperparameter | None:
        """The last parameter, if it only multiplies the covariance."""

    @property
    @abstractmethod
    def feedback(self) -> Correlation | None:
        """The first parameter, if it multiplies W x."""

    @property
    @abstractmethod
    def correlations(self) -> list[Correlation]:
        """The first parameters: those under which a variance explodes at their bound."""

    @property
    @abstractmethod
    def lag_names(self) -> list[str]:
        """The parameters at whose zeros the mean of x is X beta."""

    @property
    @abstractmethod
    def has_memory(self) -> bool:
        """Whether a row depends on earlier linear predictors, with the effects in them."""

    @abstractmethod
    def long_run(self, values: Values) -> tuple[Any, Any]:
        """The feedback, and the factor on beta, once a lasting change has had its full effect."""

    @property
    @abstractmethod
    def jacobian(self) -> LogDeterminant:
        """log|I - feedback W|."""

    @property
    @abstractmethod
    def jacobians(self) -> dict[str, LogDeterminant]:
        """By the name of each correlation r for which the density has a factor |I - r W|."""

    @property
    @abstractmethod
    def filters(self) -> list[Filter]: ...

    @abstractmethod
    def map_factors(self, values: Values) -> list[Any]:
        """1, then each g."""

    @abstractmethod
    def log_determinants(self, values: Values, method: str, n_threads: int = 1) -> Array:
        """``log_determinant`` at many values, by one of ``LogDeterminant``'s methods."""

    @abstractmethod
    def cross_products(self, columns: Array) -> list[Array]:
        """C' T C for each of the ``pieces`` T."""

    @abstractmethod
    def lags_of(self, values: Values, query: Query) -> Sparse:
        """How new rows depend on x. They depend on X beta by minus their ``loading_at``."""

    @abstractmethod
    def whiten(self, values: Values, residual: Array) -> Array:
        """The independent innovations, where r is built from such."""

    def other_starts(self, values: Values) -> list[dict[str, float]]:
        """Where to look for other modes, given one. The likeliest comes first."""
        return []
