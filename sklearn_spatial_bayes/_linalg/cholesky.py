"""The choice of a back end.

``analyse(pattern)`` does the work that depends on the pattern alone. Its ``factor``
then takes values, one for each entry of the pattern.
"""

import os

from . import dense
from .factor import Analysis
from .patterns import Sparse

VARIABLE = "SKLEARN_SPATIAL_BAYES_BACKEND"


def backend() -> str:
    """The name of the back end in force.

    The native one is the default even where CHOLMOD is installed: on maps it is faster.
    """
    name = os.environ.get(VARIABLE) or "scipy"
    if name not in ("scipy", "cholmod"):
        raise ValueError(f"{VARIABLE} must be 'scipy' or 'cholmod', not {name!r}.")
    return name


def needs_kernels(size: int) -> bool:
    """Whether the default back end factorises a matrix of this size with compiled kernels."""
    return size > dense.LARGEST


def analyse(pattern: Sparse) -> Analysis:
    if backend() == "cholmod":
        from .cholmod import CholmodAnalysis

        return CholmodAnalysis(pattern)
    if not needs_kernels(pattern.shape[0]):
        return dense.DenseAnalysis(pattern)
    from .native import NativeAnalysis

    return NativeAnalysis(pattern)
