"""Choosing and averaging models, and validating them on a map."""

from ._average import ModelAverage
from ._blocks import SpatialBlockKFold
from ._features import FeatureSelectorIC
from ._periods import PeriodSplit
from ._search import GridSearchIC
from ._validation import PredictiveScorer as PredictiveScorer  # stored searches name it
from ._validation import log_predictive_score, masked_cross_val_predict

__all__ = [
    "FeatureSelectorIC",
    "GridSearchIC",
    "ModelAverage",
    "PeriodSplit",
    "SpatialBlockKFold",
    "log_predictive_score",
    "masked_cross_val_predict",
]

# Pickles of searches then refer to the scorer by its public path.
log_predictive_score.__module__ = masked_cross_val_predict.__module__ = __name__
