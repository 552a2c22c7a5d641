"""Bayesian spatial econometrics as scikit-learn estimators."""

import importlib
from typing import TYPE_CHECKING, Any

from ._estimators.classifiers import SpatialLogitINLA, SpatialProbitINLA
from ._estimators.gaussian import (
    SpatialCARINLA,
    SpatialCombinedINLA,
    SpatialDurbinErrorINLA,
    SpatialDurbinINLA,
    SpatialEffectsINLA,
    SpatialErrorINLA,
    SpatialFieldINLA,
    SpatialLagINLA,
    SpatialLagXINLA,
)
from ._estimators.general import SpatialINLA
from ._estimators.instrumental import SpatialIVINLA
from ._estimators.ordered import SpatialOrderedProbitINLA
from ._estimators.responses import (
    SpatialBinomialINLA,
    SpatialNegativeBinomialINLA,
    SpatialPoissonINLA,
    SpatialTobitINLA,
)
from ._estimators.stored.storage import _reopen as _reopen  # stored marginals call it by this path
from ._hurdle import HurdleRegressor
from ._pipeline.pipeline import SpatialPipeline, make_spatial_pipeline

if TYPE_CHECKING:
    from ._blend.regressor import BlendRegressor
    from .model_selection import FeatureSelectorIC, GridSearchIC, ModelAverage, SpatialBlockKFold

__version__ = "0.3.0"

_SELECTION = ("FeatureSelectorIC", "GridSearchIC", "ModelAverage", "SpatialBlockKFold")
_MODULES = (
    "datasets",
    "diagnostics",
    "effects",
    "families",
    "model_selection",
    "plot",
    "preprocessing",
)

__all__ = [
    "BlendRegressor",
    "FeatureSelectorIC",
    "GridSearchIC",
    "HurdleRegressor",
    "ModelAverage",
    "SpatialBinomialINLA",
    "SpatialBlockKFold",
    "SpatialCARINLA",
    "SpatialCombinedINLA",
    "SpatialDurbinErrorINLA",
    "SpatialDurbinINLA",
    "SpatialEffectsINLA",
    "SpatialErrorINLA",
    "SpatialFieldINLA",
    "SpatialINLA",
    "SpatialIVINLA",
    "SpatialLagINLA",
    "SpatialLagXINLA",
    "SpatialLogitINLA",
    "SpatialNegativeBinomialINLA",
    "SpatialOrderedProbitINLA",
    "SpatialPipeline",
    "SpatialPoissonINLA",
    "SpatialProbitINLA",
    "SpatialTobitINLA",
    "make_spatial_pipeline",
]


def __getattr__(name: str) -> Any:
    """Import on first use what a plain fit does not need."""
    if name in _SELECTION:
        return getattr(importlib.import_module(".model_selection", __name__), name)
    if name == "BlendRegressor":
        return importlib.import_module("._blend.regressor", __name__).BlendRegressor
    if name in _MODULES:
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
