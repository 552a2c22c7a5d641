"""Likelihoods of a response given its linear predictor; one file each."""

from .base import Likelihood, Scales, Sites
from .binomial import Binomial
from .categorical import Binary, Categorical
from .gaussian import Gaussian
from .logit import Logit
from .negative_binomial import NegativeBinomial
from .ordered import Ordered
from .poisson import Poisson
from .probit import Probit
from .tobit import Tobit

__all__ = [
    "Binary",
    "Binomial",
    "Categorical",
    "Gaussian",
    "Likelihood",
    "Logit",
    "NegativeBinomial",
    "Ordered",
    "Poisson",
    "Probit",
    "Scales",
    "Sites",
    "Tobit",
]
