"""The latent values given z, the revealed predictors and the sites: one factorisation.

Sum-to-zero constraints are imposed by kriging (Rue and Held 2005, section 2.3.3).
"""

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._model.likelihoods import Sites
from .form import Evidence, least_squares
from .prior import LOG_2PI, PriorSystem


class Conditional:
    """v given z: normal with mean ``loading @ [z, 1]``, under the constraints.

    ``sites`` are those of the model's ``site_rows``. ``prepared`` is the prior's precision
    and its linear terms, for a caller that conditions on one prior many times.
    """

    def __init__(
        self,
        prior: PriorSystem,
        sites: Sites | None = None,
        prepared: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self.prior, self.sites = prior, sites
        self.system = system = prior.system
        self.loading = np.zeros((0, prior.model.n_coefficients + 1))
        self.factor = None
        # The constraints take kriging @ kriging' from the covariance.
        self.kriging = np.zeros((system.size, 0))
        self._log_volume, self._inverse = 0.0, np.zeros(0)
        if not system.size and sites is None:
            return
        precision, linear, self._gram = prepared or self.prepare(prior)
        self._sizes = self._gram.diagonal()
        if sites is not None:
            linear = linear + self._add_sites(sites)
        if not system.size:
            return
        self.factor = system.analysis.factor(self._with_sites(precision), prior.n_threads)
        self.loading = self.factor.solve(linear)
        self._gram = self._gram - linear.T @ self.loading
        if (constraints := prior.constraints) is not None:
            reach = self.factor.solve(constraints.rows.T.toarray())
            root = np.linalg.cholesky(constraints.rows @ reach)
            self._whitening = np.linalg.inv(root)
            self.kriging = reach @ self._whitening.T
            violation = self._whitening @ constraints.of(self.loading)
            self.multipliers = self._whitening.T @ violation
            self.loading -= self.kriging @ violation
            self._gram += violation.T @ violation
            self._log_volume -= np.log(root.diagonal()).sum() + 0.5 * len(root) * LOG_2PI

    @staticmethod
    def prepare(prior: PriorSystem) -> tuple[Array, Array, Array]:
        return prior.precision() if prior.system.size else np.zeros(0), *prior.linear_terms()

    def _add_sites(self, sites: Sites) -> Array:
        """Add the sites' part of the gram, and give their part of the linear term."""
        eta = self.system.at_sites
        if eta.known is None:
            linear = np.zeros((self.system.size, len(self._gram)))
            linear[:, -1] = eta.transposed @ sites.shift
            return linear
        pull = -sites.precision[:, None] * eta.known
        pull[:, -1] += sites.shift
        self._gram = self._gram - eta.known.T @ pull
        self._gram[-1] -= sites.shift @ eta.known
        return eta.transposed @ pull

    def _with_sites(self, precision: Array) -> Array:
        if self.sites is None:
            return precision
        return precision + self.system.spread_sites @ self.sites.precision

    @property
    def nbytes(self) -> int:
        of_factor = self.factor.nbytes if self.factor else 0
        return self.loading.nbytes + self._inverse.nbytes + of_factor

    def evidence(self) -> Evidence:
        """With the sites in place of their likelihoods."""
        log_volume = self._log_volume
        if self.factor is not None:
            log_volume += 0.5 * (self.system.size * LOG_2PI - self.factor.log_determinant)
        if not self.system.size and self.sites is None:
            self._gram = self.prior.linear_terms()[1]
            self._sizes = self._gram.diagonal()
        gram, centre = self._gram, np.zeros(len(self._gram) - 1)
        if self.sites is None:
            # `gram` is a difference of large terms. What has lost digits is computed again
            # from the residuals: its last row always, and the rest if need be.
            centre = -least_squares(gram[:-1, :-1], gram[:-1, -1])
            change = np.eye(len(gram))
            change[:-1, -1] = centre
            kept = (gram.diagonal() > 1e-6 * self._sizes)[:-1].all()
            if kept and self.prior.constraints is None:
                gram, last = gram.copy(), change[:, -1:]
                gram[-1] = gram[:, -1] = self.prior.energy_slopes(self.loading @ last, last)
            else:
                gram = self.prior.energy(self.loading @ change, change)
        constant = self.prior.log_normaliser + log_volume + self.prior.model.log_jacobian
        return Evidence((gram + gram.T)[None] / 2, centre[None], np.array([constant]))

    def inverse(self) -> Array:
        """K^-1 on the pattern of K, without the constraints."""
        # Not a cached_property, whose lock in Python 3.11 would serialise all instances.
        if self.factor is not None and not len(self._inverse):
            self._inverse = self.factor.selected_inverse()
        return self._inverse

    def _constrained_part(self, rows: Sparse, direct: Array | None = None) -> Array | float:
        if not self.kriging.shape[1]:
            return 0.0
        reach = rows @ self.kriging
        if direct is not None:
            reach -= direct @ self._whitening.T
        return np.einsum("ij,ij->i", reach, reach)

    def site_variance(self) -> Array:
        """Of the linear predictors that have a site."""
        system = self.system
        if self.factor is None:
            return np.zeros(system.at_sites.rows.shape[0])
        return system.site_products @ self.inverse() - self._constrained_part(system.at_sites.rows)

    def variance(self, rows: Sparse, direct: Array | None = None) -> Array:
        """Of rows @ v. ``direct`` is how the same quantities enter the constraints otherwise."""
        free = np.zeros(rows.shape[0])
        if self.factor is not None and rows.nnz:
            free = self.system.quadratic_forms(
                rows, self.factor, lambda: self._with_sites(self.prior.precision()), self.inverse
            )
        return free - self._constrained_part(rows, direct)

    def _project(self, columns: Array) -> Array:
        if self.kriging.shape[1] and (constraints := self.prior.constraints) is not None:
            columns -= self.kriging @ (self._whitening @ (constraints.rows @ columns))
        return columns

    def covariance_times(self, columns: Array) -> Array:
        return columns if self.factor is None else self._project(self.factor.solve(columns))

    def deviations(self, count: int, generator: np.random.Generator) -> Array:
        """Draws of v less its mean, in columns."""
        noise = generator.standard_normal((self.system.size, count))
        return noise if self.factor is None else self._project(self.factor.correlate(noise))
