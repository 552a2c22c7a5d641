"""The blend: ``(1 - w) * estimator + w * learner``, where w falls far from the data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, is_regressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from .._estimators.base import replace_fitted
from .._estimators.parameters import public
from .._estimators.predictions import Predictions
from .._estimators.stored.storage import Stored
from .._inputs.points.coordinates import Coordinates
from .._inputs.response import read_numbers, read_sample_weight
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._pipeline.nesting import last_step, models_in, reserved_columns
from .._pipeline.routing import fitted_clone
from .._storage.kinds import stored
from .._warnings import quiet
from .bag import LEAST_ROWS, Bag, Cases, default_learner
from .columns import LearnerColumns
from .errors import Errors, Opinions, best_weight
from .raw import Repairs
from .spatial_part import fitted_map, fitted_rows, is_bounded, left_out, located, sd_as_if_new

# The estimator's interval at this level stands for the limits of a bounded response.
_NEARLY_ALL = 1 - 1e-6
# The share of its weight that the learner keeps far from the data. Its neighbours' means say little
# there, but what it has learnt of the covariates still holds.
_KEPT_FAR = 0.5


@stored("blend")
@dataclass(frozen=True, eq=False)
class Blend:
    """All that a fit keeps, but for its estimator and the weight."""

    repairs: Repairs
    columns: LearnerColumns
    coordinates: Coordinates | None
    bag: Bag
    limits: tuple[float, float]  # of the learner's predictions
    errors: Errors


@dataclass(frozen=True)
class Answer:
    """The blend's prediction of some rows, and what its intervals need."""

    opinions: Opinions
    nearness: Array  # how far the held-out errors speak for a row, from 0 to 1
    prediction: Array
    X: Any  # as it reaches the model inside the estimator


def _is_regressor(part: Any) -> bool:
    return isinstance(part, BaseEstimator) and is_regressor(part)


def _check_parts(estimator: Any, learner: Any, is_weighted: bool) -> None:
    if not (_is_regressor(estimator) and models_in(estimator)):
        raise ValueError(
            "estimator must be a regressor of this package, such as SpatialFieldINLA, or a "
            f"pipeline or search that ends in one; got {estimator!r}."
        )
    if learner is not None and not _is_regressor(learner):
        raise ValueError(
            "learner must be a scikit-learn regressor, such as RandomForestRegressor(), or None "
            f"for boosted trees; got {learner!r}."
        )
    final = learner[-1] if isinstance(learner, Pipeline) else learner
    if is_weighted and final is not None and not has_fit_parameter(final, "sample_weight"):
        raise ValueError(
            f"The learner {final!r} takes no sample_weight. Choose one that does, or give none."
        )


@public()
@dataclass(repr=False, eq=False)
class BlendRegressor(RegressorMixin, Stored, BaseEstimator):
    """The best prediction: one of our regressors, averaged with a scikit-learn learner.

    It takes a raw table, with text, dates and gaps. The learner also gets each row's place and
    its neighbours' mean responses. Its weight and the intervals come from held-out errors. Far
    from the fitted rows its weight falls by half, and the intervals widen as the estimator's do.

    Parameters
    ----------
    estimator : regressor of this package, or a pipeline or search that ends in one
        It says where the rows are. For it, a numeric gap is filled with the column's median, and
        marked in a new column ``<column>[missing]``.
    learner : scikit-learn regressor, optional
        By default a ``HistGradientBoostingRegressor``. It is bagged: a copy is fitted without
        each of five folds. It is given only numbers, with no gaps.

    Attributes
    ----------
    estimator_ : estimator
        Fitted on all the rows.
    learner_ : list of estimators
        The fitted copies of the learner.
    weight_ : float
        The learner's share of a prediction near the fitted rows, between 0 and 1.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes import BlendRegressor, SpatialErrorINLA
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(-1, 1, size=(500, 4))
    >>> y = np.sin(3 * X[:, 0]) + 3 * X[:, 2] * X[:, 3] + 0.2 * rng.normal(size=500)
    >>> blend = BlendRegressor(SpatialErrorINLA(coords=[0, 1])).fit(X[:400], y[:400])
    >>> blend.score(X[400:], y[400:]) > blend.estimator_.score(X[400:], y[400:])
    True
    >>> blend.predict_interval(X[400:], level=0.9).shape
    (100, 2)
    """

    estimator: Any
    learner: Any = None

    if TYPE_CHECKING:
        estimator_: ClassVar[Any]
        weight_: ClassVar[float]
        _blend: ClassVar[Blend]

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the estimator and the learner, and weigh them by their held-out errors.

        Parameters
        ----------
        X : DataFrame, GeoDataFrame or array of shape (n_rows, n_columns)
            Gaps are allowed, except in the columns that the estimator reserves, such as ``coords``.
        y : array-like of shape (n_rows,)
            The responses. A row with NaN stays on the estimator's map.
        sample_weight : array-like of shape (n_rows,), optional
            It goes to both parts. 0 means an unknown response.

        Returns
        -------
        self
            Fitted. If this call fails, the blend is as it was before.
        """
        _check_parts(self.estimator, self.learner, sample_weight is not None)
        table, scratch = Table(X), BaseEstimator()
        if all(
            model.weights is None and model.coords is not None
            for model in models_in(self.estimator)
        ):
            table.require_columns()
        response, weight = read_numbers(y, table), read_sample_weight(sample_weight, table)
        repairs = Repairs.of(table, self.estimator)
        with quiet():  # here and below, what is worth a warning gets it from the estimator
            repaired = repairs.applied(table)
        estimator = fitted_clone(self.estimator, repaired, y, sample_weight)
        if not hasattr(last_step(estimator)[0], "_fits"):
            raise ValueError(
                f"{type(last_step(estimator)[0]).__name__} hides the predictive distribution that "
                "a blend needs. Put the blend inside it, or pass the spatial model itself."
            )
        with quiet():
            attributes = self._beside(estimator, repairs, table, repaired, response, weight)
        if table.width:
            validate_data(scratch, X, skip_check_array=True)
        replace_fitted(self, {"n_features_in_": table.width, **vars(scratch), **attributes})
        return self

    def _beside(
        self, estimator: Any, repairs: Repairs, table: Table, X: Any, y: Array, weight: Array
    ) -> dict[str, Any]:
        """The fitted attributes, given the estimator and the table X that it was fitted on."""
        rows = fitted_rows(estimator, X)
        y, weight = y[rows], np.where(np.isnan(y), 0.0, weight)[rows]
        if (known := weight > 0).sum() < LEAST_ROWS:
            raise ValueError(
                f"A blend needs {LEAST_ROWS} known responses to hold any out, and y has "
                f"{known.sum()} sample(s). Fit the estimator alone."
            )
        weight /= weight[known].mean()
        columns = LearnerColumns.of(table, self.estimator)
        spots, around, coordinates = fitted_map(estimator, X, rows, known)
        cases = Cases(columns.numbers(table)[rows], columns.codes(table)[rows], spots)
        learner = default_learner(known.sum()) if self.learner is None else self.learner
        bag = Bag.of(learner, around, cases, y, weight)

        y, weight = y[known], weight[known]
        limits = (float(y.min()), float(y.max())) if is_bounded(estimator) else (-np.inf, np.inf)
        mean, sd = (moment[known] for moment in left_out(estimator, X, rows))
        sd = sd_as_if_new(estimator, spots.fitted_row[known], mean, sd)
        opinions = Opinions(mean, sd, np.clip(bag.predict(cases)[known], *limits))
        share = best_weight(opinions, y, weight)
        errors = Errors.of(opinions, opinions.blended(share), y)
        blend = Blend(repairs, columns, coordinates, bag, limits, errors)
        return {"estimator_": estimator, "weight_": share, "_blend": blend}

    @property
    def learner_(self) -> list[Any]:
        """The fitted copies of the learner."""
        check_is_fitted(self)
        return [member.learner for member in self._blend.bag.members]

    def _answer(self, X: Any, with_sd: bool = False) -> Answer:
        check_is_fitted(self)
        blend, table = self._blend, Table(X)
        if table.width or blend.repairs.names:
            validate_data(self, X, reset=False, skip_check_array=True)
        repaired, bag = blend.repairs.applied(table), blend.bag
        final, rows = last_step(self.estimator_, repaired)
        mean, sd = final.predict(rows, True) if with_sd else (final.predict(rows), np.empty(0))
        with quiet():
            spots, foreign = located(final, rows, blend.coordinates, bag.known)
            cases = Cases(blend.columns.numbers(table), blend.columns.codes(table), spots)
        if with_sd:
            sd = sd_as_if_new(final, spots.fitted_row, mean, sd)
        nearness = np.where(foreign, 0.0, bag.around.nearness(spots, bag.known))
        opinions = Opinions(mean, sd, np.clip(bag.predict(cases), *blend.limits))
        weight = self.weight_ * ~foreign * (_KEPT_FAR + (1 - _KEPT_FAR) * nearness)
        return Answer(opinions, nearness, opinions.blended(weight), rows)

    def predict(self, X: Any) -> Array:
        """Predict the response. A fitted row is predicted without its own.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            With the columns of ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            NaN in the first period of a dynamic model.
        """
        return self._answer(X).prediction

    def predict_interval(self, X: Any, level: float = 0.95) -> Array:
        """Give central intervals for a new response, from the blend's held-out errors.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        level : float, default=0.95
            The probability inside.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends. Far from the fitted rows, they are as far apart as the
            estimator's.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        answer, final = self._answer(X, with_sd=True), last_step(self.estimator_)[0]
        errors, nearness = self._blend.errors, answer.nearness
        ends = errors.interval(answer.opinions, answer.prediction, level)
        with quiet():
            if (far := nearness < 1).any() or not errors.reaches(level):
                shift = answer.prediction - answer.opinions.mean
                of_model = final.predict_interval(answer.X, level) + shift[:, None]
                if not errors.reaches(level):
                    ends = np.sort(np.hstack([ends, of_model]), axis=1)[:, [0, -1]]
                ends[far] = of_model[far] + nearness[far, None] * (ends[far] - of_model[far])
            if is_bounded(final):
                widest = final.predict_interval(answer.X, max(level, _NEARLY_ALL))
                ends = np.clip(ends, widest[:, :1], widest[:, 1:])
        return ends

    _response, score = Predictions._response, Predictions.score

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if _is_regressor(self.estimator):
            tags.target_tags = get_tags(self.estimator).target_tags
            # The tag promises that any column may have gaps.
            tags.input_tags.allow_nan = not reserved_columns(self.estimator)
        return tags
