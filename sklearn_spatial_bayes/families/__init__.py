"""The kinds of response. Pass one, or its name, as ``family=`` of ``SpatialINLA``.

A family says how a response follows from its row's linear predictor, ``eta``.
"""

from . import _labels, _truncated  # noqa: F401  (stored models need their likelihoods)
from ._beta import Beta
from ._binomial import Binomial
from ._custom import Custom
from ._gamma import Gamma
from ._gaussian import Gaussian
from ._lognormal import LogNormal
from ._negative_binomial import NegativeBinomial
from ._poisson import Poisson
from ._student_t import StudentT
from ._tobit import Tobit
from ._tweedie import Tweedie
from ._zero_inflated import ZeroInflated

__all__ = [
    "Beta",
    "Binomial",
    "Custom",
    "Gamma",
    "Gaussian",
    "LogNormal",
    "NegativeBinomial",
    "Poisson",
    "StudentT",
    "Tobit",
    "Tweedie",
    "ZeroInflated",
]
