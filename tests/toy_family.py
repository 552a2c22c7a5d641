"""A new family, in one file: positive responses with the mean exp(eta) and a gamma distribution."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from sklearn_spatial_bayes._model import priors
from sklearn_spatial_bayes._storage.kinds import stored
from sklearn_spatial_bayes.families._by_distribution import ByDistribution
from sklearn_spatial_bayes.families._family import Family


@stored("toy_gamma")
@dataclass(frozen=True, kw_only=True)
class GammaLikelihood(ByDistribution):
    link: str | None = "log"

    def distribution(self, eta, dispersion):
        return stats.gamma(1 / dispersion, scale=dispersion * np.exp(eta))


@stored("toy_gamma_family")
@dataclass(repr=False, eq=False)
class Gamma(Family, name="toy_gamma"):
    """What the user passes as ``family=``. The variance is ``dispersion * mu**2``."""

    dispersion_prior: Any = None

    is_positive = True

    def likelihood(self):
        prior = stats.expon() if self.dispersion_prior is None else self.dispersion_prior
        return GammaLikelihood(parameters=(priors.given("dispersion", prior, "dispersion_prior"),))

    def check(self, response, weight, table):
        super().check(response, weight, table)
        if (bad := response <= 0).any():
            raise ValueError(f"y must be positive, but is not in {table.where(bad)}.")
