"""Plots, in the style of scikit-learn's displays. They need the extra ``[plot]``.

Each ``from_estimator`` takes a fitted estimator, or a pipeline or search that holds one,
draws on ``ax`` or a new figure, and returns a display with ``ax_`` and ``figure_``.
"""

from ._calibration import PITDisplay
from ._checks import ChecksDisplay
from ._densities import JointDisplay, MarginalDisplay
from ._intervals import EffectDisplay, ImpactDisplay
from ._maps import MapDisplay
from ._search import SearchDisplay
from ._surfaces import SurfaceDisplay

__all__ = [
    "ChecksDisplay",
    "EffectDisplay",
    "ImpactDisplay",
    "JointDisplay",
    "MapDisplay",
    "MarginalDisplay",
    "PITDisplay",
    "SearchDisplay",
    "SurfaceDisplay",
]
