"""The predictions that a single model and an average of models both give."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import accuracy_score, r2_score

from .._inputs.choices import check_choice
from .._inputs.classes import encode_labels
from .._inputs.response import for_rows, read_numbers, read_sample_weight
from .._inputs.table import Table
from .._inputs.totals import read_sums, read_totals, without_extras
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._linalg.threads import serial_blas
from .._model.description import Rows
from .._model.likelihoods import Binary, Likelihood
from .._posterior.forecast import Forecast
from .._posterior.marginal import COLUMNS, generator_from
from .._warnings import warn
from .limits import check_draws

# ``predict_total`` draws about this many values, rows times draws, within these numbers of draws.
_DRAWN, _DRAWS = 1e8, (500, 10_000)
# It holds at most this many values at once (240 MB), unless that leaves too few for quantiles.
_HELD, _LEAST_DRAWS = 30_000_000, 100


class Predictions(ABC):
    @abstractmethod
    def _forecast(
        self, X: Any, kind: str, spread: bool = True, of: str = "response"
    ) -> Forecast: ...

    @abstractmethod
    def _simulate(
        self, X: Any, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> Array: ...

    @abstractmethod
    def _benchmarked(self, X: Any, groups: Rows, totals: Array) -> tuple[Array, float]: ...

    @serial_blas()
    def predict(self, X: Any, return_std: bool = False, kind: str = "conditional") -> Any:
        """Predict the response, with the parameters integrated out.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            A row that is a fitted region replaces its covariates for this call.
        return_std : bool, default=False
            Whether to give the sd of a new response too.
        kind : {"conditional", "reduced_form", "trend", "smoothed"}, default="conditional"
            ``"conditional"`` uses the responses of other regions, never a region's own.
            ``"reduced_form"`` uses none, and answers what-if questions with their
            spillovers. ``"trend"`` also leaves out the spatial multiplier.
            ``"smoothed"`` uses them all, a region's own too: it is for maps of the
            underlying rates, not for scoring.

        Returns
        -------
        prediction : ndarray of shape (n_rows,)
            The mean; for a classifier, the most probable label. NaN in the first period of a
            dynamic model, which is given.
        sd : ndarray of shape (n_rows,)
            Only with ``return_std``.
        """
        forecast = self._forecast(X, kind, return_std)
        if count := max(part.count_exploded(return_std) for part in forecast.parts):
            warn(
                f"For {count} row(s) the log rate is so uncertain that a far tail sets the "
                "mean or the sd. Use predict_interval. The cause is extrapolation, or a "
                "correlation near its bound, which model='bym' avoids."
            )
        if hasattr(self, "classes_"):
            prediction = self.classes_[forecast.of_labels().argmax(axis=1)]
        else:
            prediction = forecast.mean()
        return (prediction, forecast.sd()) if return_std else prediction

    @serial_blas()
    def predict_interval(
        self, X: Any, level: float = 0.95, kind: str = "conditional", of: str = "response"
    ) -> Array:
        """Give central intervals for a new response, or for its expected value.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        level : float, default=0.95
            The probability inside; for a discrete response, at least that.
        kind : str, default="conditional"
            As in :meth:`predict`.
        of : {"response", "mean"}, default="response"
            ``"mean"`` leaves out the response's own noise. It gives the interval of a rate or
            a relative risk, of a classifier's probability, or of a regression line.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            The lower and upper ends. A classifier's labels count as 0, 1, and so on.
        """
        if not 0 < level < 1:
            raise ValueError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
        check_choice(of, ("response", "mean"), "of")
        forecast = self._forecast(X, kind, of=of)
        quantile = forecast.quantile_of_mean if of == "mean" else forecast.quantile
        return np.column_stack([quantile((1 + side * level) / 2) for side in (-1, 1)])

    def _generator(self, random_state: Any) -> np.random.Generator:
        default = getattr(self, "random_state", None)
        return generator_from(default if random_state is None else random_state)

    @serial_blas()
    def sample_predictions(
        self,
        X: Any,
        n_draws: int,
        kind: str = "conditional",
        of: str = "response",
        random_state: Any = None,
    ) -> Array:
        """Draw the predictions of all the rows jointly: for totals, ranks and exceedances.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        n_draws : int
            The number of draws. More than a million give a warning.
        kind : str, default="conditional"
            As in :meth:`predict`. ``"conditional"`` takes only rows that have no fitted
            response, since leave-one-out predictions have no joint distribution.
        of : {"response", "mean"}, default="response"
            As in :meth:`predict_interval`.
        random_state : int or numpy.random.Generator, optional
            By default, the estimator's.

        Returns
        -------
        ndarray of shape (n_draws, n_rows)
            A classifier's labels count as 0, 1, and so on.
        """
        check_choice(of, ("response", "mean"), "of")
        check_draws(n_draws, Table(X).n)
        return self._simulate(X, int(n_draws), kind, of, self._generator(random_state))

    def _totals(
        self, X: Any, sums: Sparse, count: int, kind: str, of: str, generator: np.random.Generator
    ) -> tuple[Array, Array]:
        """The totals' means and draws. The rows are drawn in batches, to bound the memory."""
        batches = np.array_split(np.arange(count), min(1 + count * sums.shape[1] // _HELD, count))
        draws = [self._simulate(X, len(batch), kind, of, generator) @ sums.T for batch in batches]
        return sums @ self._forecast(X, kind).mean(), np.vstack(draws)

    @serial_blas()
    def predict_total(
        self,
        X: Any,
        by: Any = None,
        weights: Any = None,
        kind: str = "conditional",
        of: str = "mean",
    ) -> pd.DataFrame:
        """Summarise the weighted sum of the rows' predictions, in each group of rows.

        The mean is exact. The rest comes from fixed joint draws: 10,000 for up to 10,000 rows,
        and fewer for more, down to 500. Beyond 1,500 groups there may be fewer still, down to 100.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`sample_predictions`. It may have extra columns for ``by`` and ``weights``.
        by : str, int or array-like of shape (n_rows,), optional
            Each row's group, or the column or index level that holds it. By default there is one.
        weights : str, float or array-like of shape (n_rows,), optional
            Each row's factor, such as its area; the name of the column that holds it; or one number
            for all the rows.
        kind : str, default="conditional"
            As in :meth:`sample_predictions`.
        of : {"mean", "response"}, default="mean"
            ``"response"`` adds the responses' own noise.

        Returns
        -------
        DataFrame
            A row for each group, or the row ``total``, with the columns of :meth:`summary`.
        """
        check_choice(of, ("response", "mean"), "of")
        X, by, weights = without_extras(self, X, by, weights)
        groups, sums = read_sums(Table(X), by, weights)
        count = int(np.clip(_DRAWN / sums.shape[1], *_DRAWS))
        count = max(min(count, _HELD // len(groups)), _LEAST_DRAWS)
        mean, draws = self._totals(X, sums, count, kind, of, np.random.default_rng(0))
        quantiles = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        return pd.DataFrame(np.column_stack([mean, draws.std(axis=0), *quantiles]), groups, COLUMNS)

    @serial_blas()
    def predict_benchmarked(self, X: Any, groups: Any, totals: Any) -> Array:
        """Predict, given that groups of rows add up to known totals.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`.
        groups : array-like of shape (n_rows,), or str
            Each row's group, or the column or index level of X that holds it.
        totals : dict, Series or array-like
            The sum of the responses of each group's rows in X; an array is in the sorted
            order of the groups. A group that is left out is not constrained.

        Returns
        -------
        ndarray of shape (n_rows,)
            Means that add up to the totals; for a classifier, probabilities.
        """
        return self._benchmarked(X, *read_totals(Table(X), groups, totals))[0]

    def _response(self, y: Any, table: Table) -> Array:
        if hasattr(self, "classes_"):
            return encode_labels(for_rows(y, table), self.classes_)
        return read_numbers(y, table)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Score conditional predictions, skipping rows whose response is unknown.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            As in :meth:`predict`. On fitted rows the score is leave-one-out.
        y : array-like of shape (n_rows,)
            The responses.
        sample_weight : array-like of shape (n_rows,), optional
            The weight of each row in the score.

        Returns
        -------
        float
            R²; for a classifier, the accuracy.
        """
        prediction, table = self.predict(X), Table(X)
        response, weight = self._response(y, table), read_sample_weight(sample_weight, table)
        known = known_rows(np.where(pd.isna(prediction), np.nan, response))
        metric = r2_score
        if hasattr(self, "classes_"):
            metric, prediction = accuracy_score, encode_labels(prediction, self.classes_)
        return float(metric(response[known], prediction[known], sample_weight=weight[known]))

    @serial_blas()
    def _probabilities(self, X: Any, kind: str) -> NDArray[np.float64]:
        return self._forecast(X, kind).of_labels()


def known_rows(response: Array) -> Rows:
    if np.isnan(response).all():
        raise ValueError("y is all NaN (or has zero weight), so there is nothing to fit or score.")
    return np.flatnonzero(~np.isnan(response))


def linked(likelihood: Likelihood, probabilities: Array) -> Array:
    """The link of the second column, taken from whichever tail is the more precise."""
    assert isinstance(likelihood, Binary)
    smaller = likelihood.link(np.maximum(probabilities.min(axis=1), 1e-300))
    return np.where(probabilities[:, 1] > probabilities[:, 0], -smaller, smaller)
