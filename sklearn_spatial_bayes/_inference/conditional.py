"""The latent values given z, the exact responses and the sites: one factorisation.

Sum-to-zero constraints are imposed by kriging (Rue and Held 2005, section 2.3.3).
"""

import numpy as np

from .._linalg.arrays import Array, row_forms
from .._linalg.patterns import Sparse
from .._model.likelihoods import Sites
from .evidence import Evidence, least_squares
from .field import LOG_2PI, Prior


class Conditional:
    """v given z: normal with mean ``loading @ [z, 1]``, under the constraints.

    ``sites`` has an entry for each region, zero where there is none. ``linear_terms``
    are the prior's, for a caller that conditions on one prior many times.
    """

    def __init__(
        self,
        prior: Prior,
        sites: Sites | None = None,
        linear_terms: tuple[Array, Array] | None = None,
    ) -> None:
        self.prior, self.sites = prior, sites
        self.system = system = prior.system
        self.loading = np.zeros((0, prior.model.n_coefficients + 1))
        self.factor = None
        self._kriging: tuple[Array, Array] | None = None
        self._log_volume, self._diagonal = 0.0, np.zeros(0)
        if not system.size:
            return
        linear, gram = linear_terms or prior.linear_terms()
        if sites is not None:
            linear = linear.copy()
            linear[: len(system.free), -1] += sites.shift[system.free]
        self.factor = system.analysis.factor(self._precision())
        self.loading = self.factor.solve(linear)
        self._gram = gram - linear.T @ self.loading
        self._log_volume = 0.5 * (system.size * LOG_2PI - self.factor.log_determinant)
        if prior.constraints is not None:
            rows, targets = prior.constraints
            reach = self.factor.solve(rows.T.toarray())
            covariance = rows @ reach
            self._kriging = reach, np.linalg.inv(covariance)
            violation = rows @ self.loading - targets
            self.multipliers = self._kriging[1] @ violation
            self.loading -= reach @ self.multipliers
            self._gram += violation.T @ self.multipliers
            self._log_volume -= 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]

    def _precision(self) -> Array:
        values, system = self.prior.precision(), self.system
        if self.sites is not None:
            entries = system.diagonal_entries[: len(system.free)]
            values[entries] += self.sites.precision[system.free]
        return values

    @property
    def nbytes(self) -> int:
        return self.loading.nbytes + (self.factor.nbytes if self.factor else 0)

    def residual(self) -> Array:
        """The mean of u is this times [z, 1]."""
        return self.prior.apply_map(self.loading) - self.prior.design()

    def evidence(self) -> Evidence:
        """With the sites in place of their likelihoods."""
        gram, centre = self._gram, np.zeros(len(self._gram) - 1)
        if self.sites is None:
            # Recomputed from the residuals, since `gram` is a difference of large terms.
            centre = -least_squares(gram[:-1, :-1], gram[:-1, -1])
            residual, latent = self.residual(), self.loading.copy()
            for columns in (residual, latent):
                columns[:, -1] += columns[:, :-1] @ centre
            gram = residual.T @ (self.prior.structure() @ residual)
            gram += self.prior.effect_energy(latent)
        constant = self.prior.log_normaliser + self._log_volume
        return Evidence((gram + gram.T)[None] / 2, centre[None], np.array([constant]))

    def constrained_part(self, rows: Sparse | None, direct: Array | float = 0.0) -> Array | float:
        """The variance that the constraints take from rows @ v (None: from each of v).

        ``direct`` is how the same quantities enter the constraints other than through v.
        """
        if self._kriging is None:
            return 0.0
        reach, inverse = self._kriging
        reach = (reach if rows is None else rows @ reach) - direct
        return row_forms(reach, inverse)

    @property
    def diagonal(self) -> Array:
        """The variance of each unknown."""
        # Not a cached_property, whose lock in Python 3.11 would serialise all instances.
        if self.factor is not None and not len(self._diagonal):
            free = self.factor.selected_inverse(self.system.diagonal_entries)
            self._diagonal = free - self.constrained_part(None)
        return self._diagonal

    def variance(self, rows: Sparse, direct: Array | float = 0.0) -> Array:
        """Of rows @ v."""
        if self.factor is None or rows.nnz == 0:
            return np.zeros(rows.shape[0]) - self.constrained_part(rows, direct)
        if np.diff(rows.indptr).max() == 1 and np.ndim(direct) == 0 and rows.nnz > 8:
            return rows.power(2) @ self.diagonal
        free = self.system.quadratic_forms(rows, self._precision, self.factor)
        return free - self.constrained_part(rows, direct)

    def _project(self, columns: Array) -> Array:
        if self._kriging is not None and self.prior.constraints is not None:
            reach, inverse = self._kriging
            columns -= reach @ (inverse @ (self.prior.constraints[0] @ columns))
        return columns

    def covariance_times(self, columns: Array) -> Array:
        return columns if self.factor is None else self._project(self.factor.solve(columns))

    def draw(self, z: Array, generator: np.random.Generator, scale: float) -> Array:
        """A draw of v for each column [z, 1], with ``scale`` times the sd."""
        noise = generator.standard_normal((self.system.size, z.shape[1]))
        if self.factor is not None:
            noise = self._project(self.factor.correlate(noise))
        return self.loading @ z + scale * noise
