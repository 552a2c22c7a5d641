"""What the core asks of a likelihood, and the two that it uses itself. Families hold the rest."""

from .base import Likelihood, Scales, Sites
from .categorical import Binary, Categorical
from .gaussian import Gaussian
from .probit import Probit

__all__ = ["Binary", "Categorical", "Gaussian", "Likelihood", "Probit", "Scales", "Sites"]
