"""The presets of ``SpatialINLA`` with a Gaussian response, which is the latent field itself."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .. import families
from .._inputs.choices import check_choice
from .._model.forms import CAR_STRUCTURES, FORMS
from ..families._family import Family
from .base import SpatialEstimator
from .forms import Choices
from .general import Regressor
from .parameters import public


@dataclass(kw_only=True, repr=False, eq=False)
class _GaussianRegressor(Regressor, SpatialEstimator):
    dynamic: bool = False
    heteroskedastic: Any = False

    _model: ClassVar[str]

    def _family(self) -> Family:
        return families.Gaussian(self.heteroskedastic)

    def _choices(self) -> Choices:
        return Choices(FORMS[self._model], dynamic=self.dynamic)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialLagINLA(_GaussianRegressor):
    """The spatial lag model, ``y = rho W y + X beta + e``.

    Each response depends on its neighbours', so a change anywhere spreads over the map.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> round(model.rho_, 2)
    0.5
    """

    _model = "lag"


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialErrorINLA(_GaussianRegressor):
    """The spatial error model, ``y = X beta + u`` with ``u = lambda W u + e``.

    What the covariates leave out is shared between neighbours; nothing spills over.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialErrorINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> round(model.lambda_, 1)
    0.8
    """

    _model = "error"


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialDurbinINLA(_GaussianRegressor):
    """The spatial Durbin model, ``y = rho W y + X beta + W X gamma + e``.

    The lag model, with the neighbours' covariates too.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialDurbinINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialDurbinINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> bool(model.impacts().loc[("total", "CRIM"), "97.5%"] < 0)
    True
    """

    _model = "durbin"
    durbin: Any = True


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialDurbinErrorINLA(_GaussianRegressor):
    """The Durbin error model, ``y = X beta + W X gamma + u`` with ``u = lambda W u + e``.

    Spillovers reach the neighbours and no further.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialDurbinErrorINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialDurbinErrorINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> model.lag_coef_.shape
    (13,)
    """

    _model = "durbin_error"
    durbin: Any = True


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialLagXINLA(_GaussianRegressor):
    """The model of lagged covariates (SLX), ``y = X beta + W X gamma + e``.

    With ``durbin=False`` it is Bayesian linear regression, a baseline for comparisons.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagXINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialLagXINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> model.linear_combination({"CRIM": 1, "W_CRIM": 1}).mean() < 0
    True
    """

    _model = "slx"
    durbin: Any = True


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialCombinedINLA(_GaussianRegressor):
    """The combined model (SAC), ``y = rho W y + X beta + u`` with ``u = lambda M u + e``.

    With ``durbin`` it is the general nesting model (GNS). The posterior of rho and lambda
    can have several modes: all are integrated over, with a warning.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialCombinedINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialCombinedINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> list(model.summary().index[-3:])
    ['rho', 'lambda', 'sigma2']
    """

    _model = "combined"


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialCARINLA(_GaussianRegressor):
    """``y = X beta + u``, where ``u`` is a conditional autoregression.

    The graph is symmetrised, and is not row-standardised. An island is independent.

    Parameters
    ----------
    structure : {"leroux", "proper", "besag", "bym", "bym2"}, default="leroux"
        With D the row sums of W, the precision of ``u`` is proportional to
        ``(1 - lambda) I + lambda (D - W)``, ``D - lambda W`` or ``D - W``. ``"bym"`` is the
        last plus independent noise, which a Gaussian response needs. ``"bym2"`` is that model
        with ``sigma2`` as the total variance, and ``lambda`` as its spatial share.
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialCARINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialCARINLA(weights=boston.weights).fit(boston.data, boston.target)
    >>> model.lambda_ > 0.8
    True
    """

    structure: str = "leroux"

    def _choices(self) -> Choices:
        check_choice(self.structure, CAR_STRUCTURES, "structure")
        return Choices(FORMS[self.structure], dynamic=self.dynamic)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialEffectsINLA(_GaussianRegressor):
    """``y = X beta + effects + e``: a mixed model, with no spatial field of its own.

    It needs no location, so a :class:`~sklearn_spatial_bayes.effects.CAR` effect can have any
    number of rows in a region. It uses no graph, and warns of the parameters that build one.

    Parameters
    ----------
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialEffectsINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import IID
    >>> boston = load_boston_tracts()
    >>> X = boston.frame[["RM", "TOWN"]]
    >>> model = SpatialEffectsINLA(effects=[IID("TOWN"), IID("TOWN", by="RM")])
    >>> list(model.fit(X, boston.target).summary().index)
    ['intercept', 'RM', 'sigma2', 'sigma2_TOWN', 'sigma2_TOWN:RM']
    >>> model.local_coef(X)["RM"].shape
    (506, 5)
    """

    _model = "effects"


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialFieldINLA(_GaussianRegressor):
    """``y = X beta + field + e``, where the field is a Matérn surface over the coordinates.

    It is the model for predicting at new places, however far they are from the data. The
    field is the sum of a short-range and a long-range one. The model uses no graph, and
    ignores ``weights`` and ``n_neighbors``, with a warning. ``time`` adds a field for each period,
    as ``Field(time=)`` does, and makes the lasting field's mesh as coarse as theirs.

    Parameters
    ----------
    smooth : bool or list of str or int, default=False
        The covariates whose line is bent by a penalised curve. ``True`` takes all that have
        at least four distinct values.
    vary : bool or list of str or int, default=False
        The covariates whose slope varies over the map. ``True`` takes all that are not constant.
    resolution : float, default=1.0
        2 halves the width of the meshes' cells, at several times the cost.
    scales : {1, 2}, default=2
        1 leaves a single range, with the rows ``range_field`` and ``sigma2_field``.
    {gaussian}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialFieldINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.frame[["RM", "LSTAT", "LON", "LAT"]]
    >>> model = SpatialFieldINLA(coords=["LON", "LAT"], metric="haversine").fit(X, boston.target)
    >>> list(model.summary().index[-4:])
    ['range_short', 'sigma2_short', 'range_long', 'sigma2_long']
    """

    _model = "field"
    smooth: Any = False
    vary: Any = False
    resolution: float = 1.0
    scales: int = 2

    def _choices(self) -> Choices:
        options = {"smooth": self.smooth, "vary": self.vary, "resolution": self.resolution}
        return replace(super()._choices(), scales=self.scales, **options)
