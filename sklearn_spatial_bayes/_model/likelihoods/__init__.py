"""Likelihoods of a response given its linear predictor; one file each."""

from .base import Binary, Likelihood, Scales, Sites
from .gaussian import Gaussian
from .logit import Logit
from .poisson import Poisson
from .probit import Probit
from .tobit import Tobit

__all__ = [
    "Binary",
    "Gaussian",
    "Likelihood",
    "Logit",
    "Poisson",
    "Probit",
    "Scales",
    "Sites",
    "Tobit",
]
