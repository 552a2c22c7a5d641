"""The response is the linear predictor itself. Its noise is the model's errors e."""

from dataclasses import dataclass
from typing import Any

from .._model import likelihoods
from .._storage.kinds import stored
from ._family import Family


@stored("gaussian_family")
@dataclass(repr=False, eq=False)
class Gaussian(Family, name="gaussian"):
    """A continuous response with normal errors.

    Parameters
    ----------
    heteroskedastic : bool or list of str or int, default=False
        The covariates in which the log sd of ``e`` is linear. ``True`` takes all that vary.
        ``sigma2`` is then the variance at their means.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialINLA(model="effects", family=families.Gaussian(heteroskedastic=True))
    >>> list(model.fit(boston.data[["logLSTAT"]], boston.target).summary().index)
    ['intercept', 'logLSTAT', 'sigma2', 'log_sd_logLSTAT']
    """

    heteroskedastic: Any = False

    def likelihood(self) -> likelihoods.Likelihood:
        return likelihoods.Gaussian()

    @property
    def sd_columns(self) -> Any:
        return self.heteroskedastic
