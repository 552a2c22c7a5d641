"""Choosing covariates by an information criterion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import softmax
from sklearn.base import BaseEstimator, MetaEstimatorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._estimators.base import replace_fitted
from .._estimators.parameters import public
from .._estimators.stored.storage import Stored
from .._inputs.choices import check_choice
from .._inputs.table import Column, Table
from .._linalg.arrays import Array
from .._pipeline.nesting import reserved_columns
from .._pipeline.routing import inheriting
from .._progress import progress
from ._candidates import CRITERIA, MODULE
from ._subsets import Masks, SubsetScorer, without

# The most covariates of an exhaustive search: where subsets share work, and where not.
_MOST_SHARED, _MOST_SEPARATE = 18, 13


def _stepwise(merit: Callable[[Masks], Array], width: int) -> tuple[Masks, Array]:
    """Add or drop the best single covariate until none helps, from none and from all."""
    known: dict[tuple[bool, ...], float] = {}
    for start in (False, True):
        current = np.full(width, start)
        while True:
            flipped = current ^ np.eye(width, dtype=bool)
            near = [tuple(mask) for mask in np.vstack([current, flipped]).tolist()]
            if new := [mask for mask in near if mask not in known]:
                known.update(zip(new, merit(np.array(new, dtype=bool)), strict=True))
            best = max(near, key=known.__getitem__)
            if best == near[0]:
                break
            current = np.array(best)
    return np.array(list(known), dtype=bool), np.array(list(known.values()))


def _all_subsets(width: int) -> Masks:
    """In Gray's order, in which each differs from the last by one covariate."""
    numbers = np.arange(2**width)
    return ((numbers ^ numbers >> 1)[:, None] >> np.arange(width) & 1).astype(bool)


@public(MODULE)
@dataclass(repr=False, eq=False)
class FeatureSelectorIC(Stored, SelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """Select the covariates of a spatial model by a criterion.

    Location, exposure and effect columns are always kept, and so are the covariates in
    ``coef_constraints`` or in an effect's ``by``. A Durbin term enters and leaves with its
    covariate, and a text column with all its levels.

    Parameters
    ----------
    estimator : estimator, or pipeline that ends in one
        The model whose covariates are chosen.
    criterion : {"marginal_likelihood", "dic", "waic", "loo"}, default="marginal_likelihood"
        What the subsets are compared by.
    search : {"stepwise", "exhaustive"}, default="stepwise"
        A stepwise search adds or drops one covariate at a time, from none and from all.
        An exhaustive one takes up to 18 covariates for the marginal likelihood of a
        Gaussian estimator without effects or constraints, and up to 13 otherwise.
    n_jobs : int, optional
        Subsets that joblib scores at once.
    verbose : int, default=0
        Whether to show a progress bar.

    Attributes
    ----------
    support_ : ndarray of bool, of shape (n_columns,)
        The columns that are kept.
    best_score_ : float
        The criterion of that subset.
    results_ : DataFrame
        A row for each subset that was tried: ``features``, the criterion and, after an
        exhaustive search, the posterior ``probability``.
    inclusion_probabilities_ : ndarray of shape (n_columns,)
        After an exhaustive search: each column's posterior probability of being in the
        model, with all subsets equally likely beforehand. 1 for a column that is always kept.

    Examples
    --------
    >>> from sklearn_spatial_bayes import FeatureSelectorIC, SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> boston = load_boston_tracts()
    >>> X = boston.data[["CRIM", "ZN", "CHAS", "logLSTAT"]]
    >>> selector = FeatureSelectorIC(SpatialLagINLA(weights=boston.weights))
    >>> list(selector.fit(X, boston.target).get_feature_names_out())
    ['CRIM', 'logLSTAT']
    """

    estimator: Any
    criterion: str = "marginal_likelihood"
    search: str = "stepwise"
    n_jobs: int | None = None
    verbose: int = 0

    if TYPE_CHECKING:
        support_: ClassVar[NDArray[np.bool_]]

    def _reserved_columns(self) -> list[Column]:
        return reserved_columns(self.estimator)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search the subsets of the covariates.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in the estimator's ``fit``.

        Returns
        -------
        self
            Fitted.
        """
        check_choice(self.criterion, CRITERIA, "criterion")
        check_choice(self.search, ("stepwise", "exhaustive"), "search")
        scorer = SubsetScorer(self.estimator, self.criterion, X, y, sample_weight)
        width, sign = len(scorer.optional), CRITERIA[self.criterion][1]
        exhaustive = self.search == "exhaustive"
        most = _MOST_SHARED if scorer.shares else _MOST_SEPARATE
        if exhaustive and width > most:
            raise ValueError(
                f"An exhaustive search of {width} covariates has 2^{width} subsets; the limit "
                f"for this model and criterion is {most} covariates. Use search='stepwise'."
            )
        total = 2**width if exhaustive else None
        with progress(self.verbose, type(self).__name__, "subsets", total) as advance:
            if exhaustive:
                masks = _all_subsets(width)
                scores, evidence = scorer(masks, self.n_jobs, advance)
            else:
                masks, merits = _stepwise(
                    lambda new: sign * scorer(new, self.n_jobs, advance)[0], width
                )
                scores = sign * merits

        names = np.array(scorer.table.names, dtype=object)[scorer.optional]
        best = np.argmax(sign * scores)
        results = pd.DataFrame(
            {"features": [tuple(names[mask]) for mask in masks], self.criterion: scores}
        )
        support = np.ones(scorer.table.width, dtype=bool)
        support[scorer.optional] = masks[best]
        validate_data(scratch := BaseEstimator(), X, skip_check_array=True)
        attributes = {
            "support_": support,
            "best_score_": float(scores[best]),
            "results_": results,
            **vars(scratch),
        }
        if exhaustive:
            results["probability"] = softmax(evidence)
            inclusion = attributes["inclusion_probabilities_"] = np.ones(len(support))
            inclusion[scorer.optional] = np.minimum(softmax(evidence) @ masks, 1.0)
        replace_fitted(self, attributes)
        return self

    def _get_support_mask(self) -> NDArray[np.bool_]:
        check_is_fitted(self)
        return self.support_

    def transform(self, X: Any) -> Any:
        """Keep the selected columns.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The columns of the fit.

        Returns
        -------
        DataFrame or array
            A DataFrame stays one, since its names and index say where its rows are.
        """
        if isinstance(X, pd.DataFrame):
            return self._selected(X)
        if Table(X).frame is None:
            return super().transform(X)
        return X.select(list(self._selected(Table(X).to_frame()).columns))

    def _selected(self, frame: pd.DataFrame, kept: Sequence[str] = ()) -> pd.DataFrame:
        """The selected columns, and those that a pipeline's final step needs ``kept``."""
        support = self.get_support()
        validate_data(self, frame, reset=False, skip_check_array=True)
        return without(frame, frame.columns[~(support | frame.columns.isin(kept))])

    def get_metadata_routing(self) -> Any:
        """Give this object's requests, and for those that are unset, its estimator's."""
        return inheriting(super().get_metadata_routing(), [self.estimator])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags
