"""Effects that are added to the field, outside the spatial multiplier.

Pass a list of them as ``effects=``. Their columns are not linear covariates, but for those in
``by``, ``Smooth`` and ``Uncertain``. Groups and periods may also be levels of the index of X.
"""

from ._ar1 import AR1
from ._car import CAR
from ._correlated import Correlated
from ._custom import Custom
from ._field import Field
from ._fixed import Fixed
from ._iid import IID
from ._random_walk import RandomWalk
from ._regimes import Regimes
from ._smooth import Smooth
from ._uncertain import Uncertain

__all__ = [
    "AR1",
    "CAR",
    "IID",
    "Correlated",
    "Custom",
    "Field",
    "Fixed",
    "RandomWalk",
    "Regimes",
    "Smooth",
    "Uncertain",
]
