"""Checks of a fitted model, and comparisons of several."""

from ._comparison import bayes_factor, compare
from ._correlogram import CorrelogramResult, residual_correlogram
from ._joint import JointTestResult, joint_test
from ._residuals import (
    HausmanResult,
    HeteroskedasticityResult,
    MoranResult,
    hausman,
    heteroskedasticity,
    residual_moran,
)

__all__ = [
    "CorrelogramResult",
    "HausmanResult",
    "HeteroskedasticityResult",
    "JointTestResult",
    "MoranResult",
    "bayes_factor",
    "compare",
    "hausman",
    "heteroskedasticity",
    "joint_test",
    "residual_correlogram",
    "residual_moran",
]

# Pickles and the manual know them by this module.
for _name in __all__:
    globals()[_name].__module__ = __name__
