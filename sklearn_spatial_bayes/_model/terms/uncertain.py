"""A covariate whose true values are x + d, where x is what the design holds.

    x + d = Z alpha + (effects of its own) + u,    u = lambda W u + e

Z has the exact covariates. A measurement says that d is normal about 0; an exact value has no d,
and a missing one no measurement. The predictor gains beta d, which is not linear in the unknowns.
So it is given b d, where the hyperparameter b is a *copy* of beta: it has no prior of its own, and
one more observation ties it to beta, which stays among the coefficients.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._linalg.log_determinant import SMALL, LogDeterminant
from ..._linalg.patterns import Sparse, diagonal, selector
from ..._storage.kinds import stored
from ..description import Features, Query, Rows
from ..hyperparameters import Hyperparameter, Reported, Unbounded, Values
from .base import Combination, DenseTerm, SparseTerm
from .structured import Structured
from .structures import Independent, Simultaneous, Structure

if TYPE_CHECKING:
    from ..latent import Model

# Stands for the sd of a missing value. Rows are recognised by their features, which must be finite.
UNKNOWN = -1.0


@stored("copy")
@dataclass(frozen=True)
class Copy(Unbounded):
    def log_prior(self, t: Array) -> Array:
        return np.full_like(t, np.log(self.unit))


@stored("copies")
@dataclass(frozen=True, eq=False)
class Copies:
    effect: str  # the label of the ``Departures``
    parameters: tuple[Copy, ...]  # of the covariate's coefficient, and perhaps of its lag's


@stored("covariate_mean")
@dataclass(frozen=True, kw_only=True, eq=False)
class CovariateMean(DenseTerm):
    """alpha, on centred and scaled columns."""

    exact: Rows
    centres: Array
    scales: Array
    level: float  # the covariate's mean where it is present
    sd: float  # of each entry's prior

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return ()

    @property
    def size(self) -> int:
        return 1 + len(self.exact)

    def precision(self, values: Values) -> Array:
        return np.full(self.size, self.sd**-2.0)

    def design(self, features: Features) -> Array:
        return np.zeros((len(features), self.size))

    def residual(self, model: "Model", features: Features, covariate: int) -> Array:
        """x - Z alpha, as rows that multiply [z, 1]."""
        rows = np.zeros((len(features), model.n_coefficients + 1))
        columns = (features.covariates[:, self.exact] - self.centres) / self.scales
        rows[:, model.columns_of(self.label)] = -np.insert(columns, 0, 1.0, axis=1)
        rows[:, -1] = features.covariates[:, covariate] - self.level
        return rows


@stored("departures")
@dataclass(frozen=True, kw_only=True, eq=False)
class Departures(Structured):
    """d, in the rows that are not exact. Its r is u, in all the rows."""

    covariate: int
    sds: int  # the column of Features.numbers: 0 where it is exact, ``UNKNOWN`` where missing
    mean: CovariateMean
    effects: tuple[str, ...] = ()  # the labels of the covariate's effects
    # It is regressed on the true values of these too, with these slopes.
    earlier: tuple["Departures", ...] = ()
    slopes: tuple[Unbounded, ...] = ()

    @cached_property
    def rows(self) -> Rows:
        return np.flatnonzero(self.data.features.numbers[:, self.sds])

    @cached_property
    def _matrix(self) -> Structure:
        ones = np.ones(len(self.data))
        if self.structure == "iid":
            return Independent(ones)
        graph = LogDeterminant(self.data.weights(True), 1.0, -1.0, self.data.repeat)
        return Simultaneous(ones, graph, True)

    @property
    def _method(self) -> str:
        return "interpolated" if self.rank > SMALL else "exact"

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return *super().parameters, *self.slopes

    @property
    def reported(self) -> tuple[Reported, ...]:
        return super().parameters

    @property
    def size(self) -> int:
        return len(self.rows)

    @property
    def rank(self) -> int:
        return len(self.data)

    def loading(self, query: Query) -> Sparse:
        places = np.full(self.rank, -1)
        places[self.rows] = np.arange(self.size)
        return selector(places[query.rows], self.size)

    def centred(self, model: "Model", features: Features) -> Array:
        """x less its mean, as rows that multiply [z, 1]."""
        rows = np.zeros((len(features), model.n_coefficients + 1))
        rows[:, -1] = features.covariates[:, self.covariate] - self.mean.level
        return rows

    def maps(self, model: "Model") -> list[Combination]:
        whole, features = model.whole_map, self.data.features
        effects: dict[str | None, Sparse] = {None: self.loading(whole)}
        effects |= {label: -model.term_of[label].loading(whole) for label in self.effects}
        found = [Combination(effects, self.mean.residual(model, features, self.covariate))]
        for other in self.earlier:
            loading = model.term_of[other.label].loading(whole)
            found.append(Combination({other.label: loading}, other.centred(model, features)))
        return found

    def map_factors(self, values: Values) -> list[Any]:
        return [1.0, *(-values[slope.name] for slope in self.slopes)]

    def attached(self, values: Values, query: Query) -> tuple[Sparse, Array]:
        """The u of new rows given the map's: regression rows, and variances."""
        links = Sparse((len(query), self.rank)) if query.links is None else query.links
        rows, unit = self._matrix.attach(self._lambda(values), links)
        return rows, unit * self._sigma2(values)


@stored("measurements")
@dataclass(frozen=True, kw_only=True, eq=False)
class Measurements(SparseTerm):
    """Observations with no values of their own: of d, and then of each copy less its original."""

    of: Departures
    copies: tuple[Copy, ...]
    slack: float  # the sd of those ties
    # Of all the uncertain covariates by themselves, so that the evidence is given them.
    log_evidence: float = 0.0
    dic: float = 0.0

    @property
    def parameters(self) -> tuple[Hyperparameter, ...]:
        return self.copies

    @property
    def reported(self) -> tuple[Reported, ...]:
        return ()

    @cached_property
    def _measured(self) -> tuple[Rows, Array]:
        """Among the departures: those with a measurement, and then all the sds."""
        sds = self.data.features.numbers[:, self.of.sds]
        sds = sds[sds != 0]
        measured = np.flatnonzero(sds != UNKNOWN)
        return measured, np.append(sds[measured], np.full(len(self.copies), self.slack))

    @property
    def size(self) -> int:
        return 0

    @property
    def rank(self) -> int:
        return len(self._measured[1])

    @property
    def pieces(self) -> list[Sparse]:
        return [diagonal(self._measured[1] ** -2.0)]

    def factors(self, values: Values) -> list[Any]:
        return [1.0]

    def loading(self, query: Query) -> Sparse:
        return Sparse((len(query), 0))

    def maps(self, model: "Model") -> list[Combination]:
        measured, count = self._measured[0], len(self.copies)
        size = model.term_of[self.of.label].size
        picks = Sparse(sparse.vstack([selector(measured, size), Sparse((count, size))]))
        known = np.zeros((1 + count, self.rank, model.n_coefficients + 1))
        for k, rows in enumerate((model.slope_rows, model.lag_rows)[:count]):
            tie = len(measured) + k
            known[0, tie], known[1 + k, tie, -1] = rows[self.of.covariate], 1.0
        none = Sparse((self.rank, 0))
        ties = (Combination({None: none}, part) for part in known[1:])
        return [Combination({self.of.label: picks}, known[0]), *ties]

    def map_factors(self, values: Values) -> list[Any]:
        return [1.0, *(-values[copy.name] for copy in self.copies)]

    def log_determinant(self, values: Values) -> float:
        return float(-2 * (np.log(self._measured[1]).sum() + self.log_evidence))

    def log_determinant_slopes(self, values: Values) -> list[float]:
        return [0.0] * len(self.copies)

    def relative_change(self, values: Values, name: str, latent: Array) -> Array:
        return np.zeros_like(latent)

    @property
    def dic_offset(self) -> float:
        ties = len(self.copies) * (np.log(2 * np.pi * self.slack**2) + 2)
        return float(self.dic + 2 * self.log_evidence + ties)
