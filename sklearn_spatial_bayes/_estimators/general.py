"""The general regressor, and the parts of it that the named classes are made of."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self, cast

from sklearn.base import RegressorMixin, clone
from sklearn.utils import Tags

from .._inputs.choices import check_choice
from .._model.forms import FORMS
from ..families._family import Family, family_of
from .base import SpatialEstimator
from .forms import Choices
from .parameters import public


class Regressor(RegressorMixin):
    """It comes before an estimator among the bases."""

    score = SpatialEstimator.score

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # A family that is not valid is refused in ``fit``, not here.
        with suppress(ValueError):
            tags.target_tags.positive_only = cast(SpatialEstimator, self)._family().is_positive
        return tags


@dataclass(kw_only=True, repr=False, eq=False)
class ModelByName(SpatialEstimator):
    model: str = "lag"
    approximation: str = "ep"
    durbin: Any = None

    def _choices(self) -> Choices:
        check_choice(self.model, FORMS, "model")
        if self._family().likelihood().reveals_all:
            return Choices(FORMS[self.model])  # nothing is approximated
        check_choice(self.approximation, ("ep", "laplace"), "approximation")
        return Choices(FORMS[self.model], self.approximation)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialINLA(Regressor, ModelByName):
    """Any spatial model, with any family of response and any effects.

    The named regressors are this class with ``model`` and ``family`` chosen for you.

    Parameters
    ----------
    family : str or family, default="gaussian"
        An object from :mod:`sklearn_spatial_bayes.families`, or the name of one with its defaults:
        ``"gaussian"``, ``"student_t"``, ``"lognormal"``, ``"gamma"``, ``"tweedie"``, ``"beta"``,
        ``"poisson"``, ``"negative_binomial"`` or ``"zero_inflated"``. Its arguments are nested
        parameters, such as ``family__dispersion_prior``.
    dynamic : bool, default=False
        Whether to add ``tau y_(t-1) + eta W y_(t-1)``, given the first period. It needs a Gaussian
        response, ``time``, and every region in every period.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialINLA, families
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Smooth
    >>> boston = load_boston_tracts()
    >>> model = SpatialINLA(
    ...     weights=boston.weights, family=families.Tobit(right=50), effects=[Smooth("RM")]
    ... )
    >>> list(model.fit(boston.frame[["RM"]], boston.frame["CMEDV"]).summary().index)
    ['intercept', 'RM', 'rho', 'sigma2', 'sigma2_RM_curve']
    """

    family: Any = "gaussian"
    dynamic: bool = False

    def _family(self) -> Family:
        return family_of(self.family)

    def _choices(self) -> Choices:
        return replace(super()._choices(), dynamic=self.dynamic)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. Those of the family, such as ``family__left``, are set on a copy of it.

        Parameters
        ----------
        **params : dict
            The new values.

        Returns
        -------
        self
            With those values.
        """
        if any(name.startswith("family__") for name in params):
            params["family"] = clone(family_of(params.get("family", self.family)))
        return super().set_params(**params)
