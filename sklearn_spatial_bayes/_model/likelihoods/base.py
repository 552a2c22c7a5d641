"""What inference and prediction ask of a likelihood.

A family need not write all this: ``families/_by_distribution.py`` derives it from a SciPy
distribution. Arguments called ``mean`` and ``variance`` describe a normal linear predictor.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..._linalg.arrays import Array
from ..._storage.kinds import NOT_STORED
from ..description import Features
from ..hyperparameters import Hyperparameter, Reported, Values
from ..side import Side
from .quadrature import tilted_nodes, tilted_site


class Sites(NamedTuple):
    """Gaussian stand-ins for likelihood terms: exp(shift eta - precision eta^2 / 2)."""

    precision: Array
    shift: Array


class Scales(NamedTuple):
    """The size of the linear predictor, from which the default priors follow."""

    location: float
    spread: float
    slope_sd: float  # the prior sd of the effect of one sd of a covariate
    # For ``size``, where the location depends on y's units and the priors must not.
    reach: float | None = None

    @property
    def size(self) -> float:
        """How far from zero the predictor may lie."""
        return self.reach or float(np.hypot(self.location, self.spread))


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """``at`` binds it to values of its ``parameters``, and to the rows that it is asked about.

    A value, like the exposure, may be an array that broadcasts against the predictor.
    """

    parameters: tuple[Hyperparameter, ...] = ()
    values: Values = field(default_factory=dict, metadata=NOT_STORED)
    # Each row's size, for the likelihoods that have one.
    exposure: Any = field(default=1.0, metadata=NOT_STORED)
    side: Side | None = None  # its parameters are among the likelihood's
    columns: Array | None = field(default=None, metadata=NOT_STORED)  # of ``side``, in each row

    free_variance: ClassVar[bool] = True  # else e has variance 1
    weights_noise: ClassVar[bool] = False  # a sample weight scales e, not the likelihood
    # These three are not annotated, so that a subclass may make fields of them.
    discrete = True
    exponential = False  # its mean explodes with the predictor's variance
    log_concave = True  # and smooth; else a site may have a negative precision
    linear: ClassVar[bool] = False  # its mean is the predictor
    # The label of a term that it needs in place of an intercept.
    anchor: ClassVar[str | None] = None

    def at(self, values: Values, exposure: Array) -> Self:
        return replace(self, values=values, exposure=exposure)

    def on(self, values: Values, features: Features) -> Self:
        """As ``at``, with all that it reads of some rows."""
        columns = self.side.columns(features) if self.side else None
        return replace(self, values=values, exposure=features.exposure, columns=columns)

    def take(self, rows: Array) -> Self:
        """For some of the rows that it is bound to."""
        exposure = self.exposure[rows] if np.ndim(self.exposure) else self.exposure
        columns = None if self.columns is None else self.columns[rows]
        return replace(self, exposure=exposure, columns=columns)

    def cells(self, chosen: NDArray[np.bool_]) -> Self:
        """For some cells of the shape that its values and rows broadcast to, as one row each."""

        def cut(values: Any, *tail: int) -> Any:
            return np.broadcast_to(values, (*chosen.shape, *tail))[chosen]

        names = (p.name for p in self.parameters if np.ndim(self.values.get(p.name, 0.0)))
        values = {**self.values, **{name: cut(self.values[name]) for name in names}}
        columns = None if self.columns is None else cut(self.columns, self.columns.shape[-1])
        return replace(self, values=values, exposure=cut(self.exposure), columns=columns)

    @property
    def reported(self) -> tuple[Reported, ...]:
        """Its rows in a summary."""
        return self.parameters

    def suited_to(self, y: Array) -> Self:
        """With what only the responses can say, such as how many labels there are."""
        return self

    def scaled_to(self, scales: Scales, unexplained: float) -> Self:
        """With ``parameters`` whose priors and starts suit the data.

        ``unexplained`` is a guess at the variance of the predictor that the covariates leave.
        """
        return self

    @property
    def noiseless(self) -> bool:
        """Whether the response is a function of the linear predictor."""
        return False

    @property
    def reveals_all(self) -> bool:
        """Whether every response shows its linear predictor."""
        return False

    @property
    def shows_dispersion(self) -> bool:
        """Whether one response can show that it varies more than its mean allows."""
        return True

    @property
    def has_fixed_variance(self) -> bool:
        """Whether it is of counts whose variance follows from their mean."""
        return False

    @property
    def bend_width(self) -> float:
        """The scale on which ``log_density`` bends, around ``guess``."""
        return 1.0

    def reveals(self, y: Array) -> NDArray[np.bool_]:
        """Which responses give their linear predictor itself, as Gaussian ones do."""
        return np.zeros(len(y), dtype=bool)

    def working(self, y: Array) -> Array:
        """The linear predictor that a response ``reveals``."""
        return y

    def log_jacobian(self, y: Array) -> Array:
        """What takes the log density of ``working`` to that of y."""
        return np.zeros(len(y))

    def is_density(self, y: Array) -> NDArray[np.bool_]:
        """The responses whose likelihood is a density, and not a probability."""
        return self.reveals(y) | (not (self.discrete or self.noiseless))

    def suppressed(self, y: Array) -> NDArray[np.bool_]:
        """The discrete responses that stand for a range of values."""
        return np.zeros(len(y), dtype=bool)

    def extent(self, y: Array) -> tuple[Array, Array]:
        """Each response says that the true one is above the first value, and at most the second."""
        return np.nextafter(y, -np.inf), y

    def open_side(self, y: Array) -> Array:
        """1 or -1 where the likelihood rises without end in that direction; else 0."""
        return np.zeros(len(y))

    def threshold(self, y: Array) -> tuple[Array, Array]:
        """If noiseless: the other responses say that sign * (eta - bound) > 0."""
        raise TypeError(f"{type(self).__name__} is not a step.")

    def log_density(self, y: Array, eta: Array) -> Array:
        raise TypeError(f"{type(self).__name__} is not smooth.")

    def derivatives(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The first derivative of ``log_density``, and minus the second."""
        raise TypeError(f"{type(self).__name__} is not smooth.")

    def log_constant(self, y: Array) -> Array | float:
        """A part of ``log_density`` that is free of eta, and that ``log_shape`` leaves out."""
        return 0.0

    def log_shape(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """The rest of ``log_density``, and its derivative. Quadrature spends its time here."""
        return self.log_density(y, eta), self.derivatives(y, eta)[0]

    @abstractmethod
    def guess(self, y: Array) -> Array:
        """A linear predictor under which each response is plausible."""

    def first_guess(self, y: Array) -> Array:
        """Where a fit starts from. It should not follow a response that the fit will discount."""
        return self.guess(y)

    @abstractmethod
    def scales(self, y: Array) -> Scales: ...

    @abstractmethod
    def response_mean(self, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def response_slope(self, mean: Array, variance: Array) -> Array:
        """The derivative of ``response_mean`` in ``mean``."""

    @abstractmethod
    def response_variance(self, mean: Array, variance: Array) -> Array: ...

    @abstractmethod
    def cdf(self, y: Array, mean: Array, variance: Array) -> Array:
        """The probability of a response of at most y."""

    @abstractmethod
    def bracket(self, q: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Two responses that enclose the quantile q."""

    @abstractmethod
    def draw(self, eta: Array, generator: np.random.Generator) -> Array:
        """A response for each linear predictor."""

    def side_slopes(self, mean: Array, variance: Array) -> dict[int, Array]:
        """By covariate: the slope of the predictor that would move the mean as ``side`` does."""
        return {}

    def cdf_given(self, y: Array, eta: Array) -> Array:
        """``cdf`` at a known linear predictor."""
        return self.cdf(y, eta, np.full_like(eta, 1e-300))

    def expected(self, eta: Array) -> Array:
        """The mean response at a known linear predictor."""
        return self.response_mean(eta, np.full_like(eta, 1e-300))

    def predictor_for(self, value: Array, variance: Array, low: Array, high: Array) -> Array:
        """Invert ``response_mean``. Beyond ``low`` and ``high``, either end will do."""
        for _ in range(30):
            middle = (low + high) / 2
            below = self.response_mean(middle, variance) <= value
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return (low + high) / 2

    def log_predictive(self, y: Array, power: Array, mean: Array, variance: Array) -> Array:
        """log E[p(y | eta)^power]."""
        return self.tilted(y, power, mean, variance)[0]

    def tilted(self, y: Array, power: Array, mean: Array, variance: Array) -> tuple[Array, Sites]:
        """The log normaliser of cavity times likelihood, and the site with its moments."""
        log_normaliser, precision, shift = tilted_site(self, y, power, mean, variance)
        return log_normaliser, Sites(precision, shift)

    def quadrature(
        self, y: Array, power: Array, mean: Array, variance: Array
    ) -> tuple[Array, Array, Array, Array]:
        """The tilted log normaliser; nodes, weights and log likelihoods in columns."""
        return tilted_nodes(self, y, power, mean, variance)
