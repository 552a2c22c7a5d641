"""The kinds of response. Pass one, or its name, as ``family=`` of ``SpatialINLA``.

A family says how a response follows from its row's linear predictor, ``eta``.
"""

from . import _labels  # noqa: F401  (stored classifiers need its likelihoods)
from ._binomial import Binomial
from ._custom import Custom
from ._gaussian import Gaussian
from ._negative_binomial import NegativeBinomial
from ._poisson import Poisson
from ._tobit import Tobit

__all__ = ["Binomial", "Custom", "Gaussian", "NegativeBinomial", "Poisson", "Tobit"]
