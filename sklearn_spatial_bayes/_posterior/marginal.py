"""One-dimensional posteriors that behave like frozen ``scipy.stats`` distributions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from .._linalg.arrays import Array
from .._model.hyperparameters import Hyperparameter
from .._model.likelihoods.probit import normal_density
from .quantiles import continuous_quantile

COLUMNS = ["mean", "sd", "2.5%", "50%", "97.5%"]
LEVELS = 0.025, 0.5, 0.975


def generator_from(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    return np.random.default_rng(random_state)


def _elementwise(function: Callable[[Array], Array], values: ArrayLike) -> Any:
    """Apply to short flat runs, and give the result the shape of the input."""
    array = np.asarray(values, dtype=float)
    runs = np.array_split(array.ravel(), 1 + array.size // 4096)
    with np.errstate(all="ignore"):
        result = np.concatenate([function(run) for run in runs]).reshape(array.shape)
    return np.where(np.isnan(array), np.nan, result)[()]


class Marginal(ABC):
    """A marginal posterior. Its methods are those of a frozen SciPy distribution."""

    def __init__(self, mean: float, variance: float) -> None:
        self._mean, self._variance = float(mean), max(float(variance), 0.0)

    @abstractmethod
    def _pdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def _sf(self, x: Array) -> Array:
        """1 - cdf, without losing the far tail to rounding."""

    @abstractmethod
    def _ppf(self, q: Array) -> Array:
        """For q strictly between 0 and 1."""

    @abstractmethod
    def _draw(self, count: int, generator: np.random.Generator) -> Array: ...

    @abstractmethod
    def support(self) -> tuple[float, float]: ...

    def pdf(self, x: ArrayLike) -> Any:
        return _elementwise(self._pdf, x)

    def logpdf(self, x: ArrayLike) -> Any:
        return _elementwise(lambda run: np.log(self._pdf(run)), x)

    def cdf(self, x: ArrayLike) -> Any:
        return _elementwise(lambda run: np.minimum(self._cdf(run), 1.0), x)

    def sf(self, x: ArrayLike) -> Any:
        return _elementwise(lambda run: np.minimum(self._sf(run), 1.0), x)

    def ppf(self, q: ArrayLike) -> Any:
        def quantiles(run: Array) -> Array:
            inside = (run > 0) & (run < 1)
            result = np.select([run == 0, run == 1], list(self.support()), np.nan)
            result[inside] = self._ppf(run[inside])
            return result

        return _elementwise(quantiles, q)

    def mean(self) -> float:
        return self._mean

    def var(self) -> float:
        return self._variance

    def std(self) -> float:
        return float(np.sqrt(self._variance))

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: ArrayLike = 0.95) -> tuple[Any, Any]:
        level = np.asarray(confidence, dtype=float)
        if not np.all((level >= 0) & (level <= 1)):
            raise ValueError(f"confidence must lie between 0 and 1; got {confidence!r}.")
        return self.ppf((1 - level) / 2), self.ppf((1 + level) / 2)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Any = None) -> Any:
        shape = () if size is None else size
        return self._draw(int(np.prod(shape)), generator_from(random_state)).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"<posterior marginal: mean {self._mean:.4g}, sd {self.std():.4g}>"


class PointMass(Marginal):
    def __init__(self, value: float) -> None:
        super().__init__(value, 0.0)

    def _pdf(self, x: Array) -> Array:
        return np.zeros_like(x)

    def _cdf(self, x: Array) -> Array:
        return (x >= self._mean).astype(float)

    def _sf(self, x: Array) -> Array:
        return (x < self._mean).astype(float)

    def _ppf(self, q: Array) -> Array:
        return np.full_like(q, self._mean)

    def _draw(self, count: int, generator: np.random.Generator) -> Array:
        return np.full(count, self._mean)

    def support(self) -> tuple[float, float]:
        return self._mean, self._mean


class NormalMixture(Marginal):
    def __init__(
        self, weights: Array, means: Array, variances: Array, moments: tuple[float, float]
    ) -> None:
        super().__init__(*moments)
        self._weights, self._means, self._sds = weights / weights.sum(), means, np.sqrt(variances)

    def _pdf(self, x: Array) -> Array:
        return normal_density((x[:, None] - self._means) / self._sds) @ (self._weights / self._sds)

    def _cdf(self, x: Array) -> Array:
        return ndtr((x[:, None] - self._means) / self._sds) @ self._weights

    def _sf(self, x: Array) -> Array:
        return ndtr((self._means - x[:, None]) / self._sds) @ self._weights

    def _ppf(self, q: Array) -> Array:
        ends = self._means + ndtri(q)[:, None] * self._sds
        return continuous_quantile(lambda x, _: self._cdf(x), q, ends.min(axis=1), ends.max(axis=1))

    def _draw(self, count: int, generator: np.random.Generator) -> Array:
        part = generator.choice(len(self._weights), count, p=self._weights)
        return generator.normal(self._means[part], self._sds[part])

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf


class Transformed(Marginal):
    """A hyperparameter, given the distribution of its internal value."""

    def __init__(
        self, internal: Marginal, parameter: Hyperparameter, moments: tuple[float, float]
    ) -> None:
        super().__init__(*moments)
        self._internal, self._parameter = internal, parameter

    def _pdf(self, x: Array) -> Array:
        t, (low, high) = self._parameter.internal(x), self.support()
        density = self._internal._pdf(t) * np.exp(-self._parameter.log_jacobian(t))
        return np.where((x > low) & (x < high), density, 0.0)

    def _cdf(self, x: Array) -> Array:
        return self._internal._cdf(self._parameter.internal(x)) * (x > self.support()[0])

    def _sf(self, x: Array) -> Array:
        low, high = self.support()
        return np.where(x > low, self._internal._sf(self._parameter.internal(x)) * (x < high), 1.0)

    def _ppf(self, q: Array) -> Array:
        return self._parameter.natural(self._internal._ppf(q))

    def _draw(self, count: int, generator: np.random.Generator) -> Array:
        return self._parameter.natural(self._internal._draw(count, generator))

    def support(self) -> tuple[float, float]:
        return self._parameter.support


class Averaged(Marginal):
    """A mixture of the marginals of several models."""

    def __init__(self, parts: Sequence[Marginal], weights: Array) -> None:
        means = np.array([part.mean() for part in parts])
        variances = np.array([part.var() for part in parts])
        super().__init__(*mixture_moments(weights, means, variances))
        self._parts, self._weights = parts, weights

    def _pdf(self, x: Array) -> Array:
        return self._weights @ np.array([part._pdf(x) for part in self._parts])

    def _cdf(self, x: Array) -> Array:
        return self._weights @ np.array([part._cdf(x) for part in self._parts])

    def _sf(self, x: Array) -> Array:
        return self._weights @ np.array([part._sf(x) for part in self._parts])

    def _ppf(self, q: Array) -> Array:
        ends = np.array([part._ppf(q) for part in self._parts])
        result = continuous_quantile(
            lambda x, _: self._cdf(x), q, ends.min(axis=0), ends.max(axis=0)
        )
        for atom in {part.mean() for part in self._parts if isinstance(part, PointMass)}:
            before, at = self._cdf(np.array([np.nextafter(atom, -np.inf), atom]))
            result[(q > before) & (q <= at)] = atom
        return result

    def _draw(self, count: int, generator: np.random.Generator) -> Array:
        counts = generator.multinomial(count, self._weights)
        draws = [part._draw(k, generator) for part, k in zip(self._parts, counts, strict=True)]
        return generator.permutation(np.concatenate(draws))

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for part in self._parts), strict=True)
        return min(lows), max(highs)


def mixture_moments(weights: Array, means: Array, variances: Array | float) -> tuple[float, float]:
    mean = np.average(means, weights=weights)
    return float(mean), float(np.average(variances + (means - mean) ** 2, weights=weights))


def tabulated(marginals: Mapping[Any, Marginal]) -> Array:
    """A row of ``COLUMNS`` for each marginal."""
    rows = [[m.mean(), m.std(), *m.ppf(LEVELS)] for m in marginals.values()]
    return np.reshape(rows, (len(rows), len(COLUMNS)))
