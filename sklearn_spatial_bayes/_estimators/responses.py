"""The presets of ``SpatialINLA`` for counts, successes and censored responses."""

from dataclasses import dataclass

from .. import families
from .._inputs.table import Column
from ..families._family import Family
from .general import ModelByName, Regressor
from .parameters import public


@dataclass(kw_only=True, repr=False, eq=False)
class _Events(Regressor, ModelByName):
    exposure: Column | None = None
    left: int | None = None


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialPoissonINLA(_Events):
    """Spatial counts: ``y ~ Poisson(exposure * exp(x))``, where ``x`` is the latent field.

    With ``model="bym"`` this is the standard disease map.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialPoissonINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0.5, 3, size=(200, 3))  # two coordinates and an exposure
    >>> y = rng.poisson(X[:, 2] * np.exp(1 + np.sin(3 * X[:, 0])))
    >>> model = SpatialPoissonINLA(coords=[0, 1], exposure=2, model="leroux").fit(X, y)
    >>> model.lambda_ > 0.8
    True
    """

    def _family(self) -> Family:
        return families.Poisson(self.exposure, self.left)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialNegativeBinomialINLA(_Events):
    """Overdispersed counts, with mean ``mu = exposure * exp(x)`` for a latent field ``x``.

    Given the field, their variance is ``mu + dispersion * mu**2``. The summary has a row
    ``dispersion``. Its square root has an exponential prior with mean 1, which shrinks the
    model towards the Poisson.

    Parameters
    ----------
    exposure : str or int, optional
        The column of X that holds the population at risk, or the expected count.
    left : int, optional
        A count at or below it is known only to be so, as when small counts are suppressed.
        Predictions are of the true counts.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialNegativeBinomialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(1000, 1))
    >>> y = rng.poisson(np.exp(2 + 0.5 * X[:, 0]) * rng.gamma(2, 0.5, 1000))
    >>> model = SpatialNegativeBinomialINLA(model="effects").fit(X, y)
    >>> round(model.marginal("dispersion").mean(), 1)
    0.5
    """

    def _family(self) -> Family:
        return families.NegativeBinomial(self.exposure, self.left)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialBinomialINLA(Regressor, ModelByName):
    """Successes out of trials: ``y ~ Binomial(trials, 1 / (1 + exp(-x)))``.

    ``x`` is the latent field. Predictions and impacts are of the expected successes; to predict
    probabilities, set the trials to 1.

    Parameters
    ----------
    trials : str or int
        The column of X that holds each row's number of trials. A row with none has an
        unknown response.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialBinomialINLA
    >>> rng = np.random.default_rng(0)
    >>> X = np.column_stack([rng.uniform(0, 3, size=(200, 2)), rng.integers(5, 30, 200)])
    >>> y = rng.binomial(X[:, 2].astype(int), 0.5 + 0.3 * np.sin(3 * X[:, 0]))
    >>> model = SpatialBinomialINLA(coords=[0, 1], trials=2, model="leroux").fit(X, y)
    >>> model.score(X, y) > 0.7
    True
    """

    trials: Column | None = None

    def _family(self) -> Family:
        return families.Binomial(self.trials)


@public()
@dataclass(kw_only=True, repr=False, eq=False)
class SpatialTobitINLA(Regressor, ModelByName):
    """A spatial Tobit: y is the latent field, censored at ``left`` and ``right``.

    Parameters
    ----------
    left, right : float, optional
        A response at or beyond a bound is known only to lie beyond it.
    {likelihood}
    {parameters}

    Attributes
    ----------
    {attributes}

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import SpatialTobitINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> model = SpatialTobitINLA(weights=boston.weights, right=np.log(50))
    >>> model = model.fit(boston.data, np.log(boston.frame["CMEDV"]))
    >>> bool(model.predict(boston.data).max() < np.log(50))
    True
    """

    left: float | None = None
    right: float | None = None

    def _family(self) -> Family:
        return families.Tobit(self.left, self.right)
