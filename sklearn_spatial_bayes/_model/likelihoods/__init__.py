"""Likelihoods of a response given its linear predictor; one file each."""

from .base import Binary, Categorical, Likelihood, Scales, Sites
from .gaussian import Gaussian
from .logit import Logit
from .ordered import Ordered
from .poisson import Poisson
from .probit import Probit
from .tobit import Tobit

__all__ = [
    "Binary",
    "Categorical",
    "Gaussian",
    "Likelihood",
    "Logit",
    "Ordered",
    "Poisson",
    "Probit",
    "Scales",
    "Sites",
    "Tobit",
]
