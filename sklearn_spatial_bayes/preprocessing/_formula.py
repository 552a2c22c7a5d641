"""Covariates from an R-style formula, by formulaic.

A fit keeps only levels and the transforms' numbers, so a stored one holds no class of formulaic.
"""

import copy
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import _check_feature_names_in, check_is_fitted, validate_data

from .._estimators.base import replace_fitted
from .._estimators.parameters import public
from .._estimators.stored.storage import Stored
from .._extras import require_extra
from .._inputs.factors import (
    MISSING,
    holds_levels,
    level_codes,
    levels_in,
    refuse_many_levels,
    refuse_other_text,
)
from .._inputs.table import Table, listed
from ._expressions import names_in, plain_name

# What a formula may name beside the columns and formulaic's own functions.
_CONTEXT = {"np": np}


def _terms(formula: Any, columns: list[str]) -> Any:
    formulaic = require_extra("formulaic", "formula")
    if not isinstance(formula, str):
        raise ValueError(f"formula must be text, such as 'np.log(area) + age'; got {formula!r}.")
    try:
        terms = formulaic.Formula.from_spec(
            formula, context={"__formulaic_variables_available__": columns}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"The formula {formula!r} cannot be read: {str(error).splitlines()[0]} Put a column's "
            "name in backticks if it has spaces or signs, and arithmetic inside I()."
        ) from error
    if hasattr(terms, "lhs"):
        raise ValueError(
            f"The formula {formula!r} has a response on the left of ~. Give only its right side, "
            "and pass the response to fit as y."
        )
    if not isinstance(terms, formulaic.SimpleFormula):
        raise ValueError(
            f"The formula {formula!r} has parts, separated by |. Give only the covariates; group "
            "effects go in the estimator's effects=, as IID, Correlated or Fixed."
        )
    return terms


def _require_known(terms: Any, table: Table) -> None:
    functions = require_extra("formulaic.transforms", "formula").TRANSFORMS
    known = {*table.names, *_CONTEXT, *functions}
    if unknown := [name for name in names_in(terms) if name not in known]:
        raise ValueError(
            f"The formula names {listed(unknown)}, which X lacks; it has "
            f"{listed(table.names, 12)}. A spatial pipeline hides the columns that its model "
            "reserves, such as coords: to use one in the formula too, copy it under another name."
        )


def _refuse_ids(terms: Any, read: dict[str, pd.Index | None], table: Table) -> None:
    """A bare text column may have as many levels as in an estimator. C(column) may have more."""
    for name in dict.fromkeys(factor.expr for term in terms for factor in term.factors):
        if (levels := read.get(name)) is not None:
            refuse_many_levels(table, table.names.index(name), levels)


def _refuse_unseen(factor: str, values: Any, bad: Any, levels: Any, table: Table) -> None:
    if bad.any():
        unseen = pd.Series(np.asarray(values, dtype=object)[bad]).fillna(MISSING).unique()
        raise ValueError(
            f"{factor!r} has the level(s) {listed(unseen)} ({table.where(bad)}), which the formula "
            f"did not see at fit; it saw {listed(levels, 12)}. Recode those rows, merge rare "
            "levels before the fit, or make the column an IID effect, which predicts new groups."
        )


def _column(table: Table, name: str, levels: pd.Index | None) -> Any:
    position = table.names.index(name)
    series = table.series(position)
    if levels is not None:
        codes = level_codes(table, position, levels)
        _refuse_unseen(name, series, codes < 0, levels, table)
        return pd.Categorical.from_codes(codes, levels)
    if series.dtype.kind in "mM" and not series.hasnans:
        return series.array  # for terms such as I(sold.dt.year)
    # As floats, since powers of integers overflow in silence.
    values = table.numbers([position])[:, 0]
    return values.astype(bool) if series.dtype.kind == "b" else values


def _evaluated(terms: Any, table: Table, state: dict[str, Any]) -> tuple[pd.DataFrame, Any]:
    """The covariates, and formulaic's description of them."""
    formulaic = require_extra("formulaic", "formula")
    columns = {name: _column(table, name, levels) for name, levels in state["read"].items()}
    spec = formulaic.ModelSpec(
        formula=terms,
        na_action="ignore",
        transform_state=copy.deepcopy(state["transforms"]),
        encoder_state={
            factor: (formulaic.parser.types.Factor.Kind.CATEGORICAL, {"categories": levels})
            for factor, levels in state["levels"].items()
        },
    )
    materializer = spec.get_materializer(pd.DataFrame(columns, range(table.n)), _CONTEXT)
    try:
        with np.errstate(all="ignore"):
            matrix = materializer.get_model_matrix(spec)
    except (formulaic.errors.FormulaicError, TypeError) as error:
        _require_known(terms, table)
        raise ValueError(f"The formula cannot be evaluated on X. {error}") from error
    for factor, levels in matrix.model_spec.factor_contrasts.items():
        # formulaic would give such a row the first level.
        values = pd.Series(materializer.factor_cache[factor.expr].values.__wrapped__)
        bad = ~values.isin(levels.levels).to_numpy()
        _refuse_unseen(factor.expr, values, bad, levels.levels, table)
    return matrix.__wrapped__, matrix.model_spec


def _covariates(matrix: pd.DataFrame, spec: Any, table: Table) -> pd.DataFrame:
    """Finite numbers under our names, without the intercept."""
    kept = [k for term, span in spec.term_indices.items() if term != "1" for k in span]
    categorical = [factor.expr for factor in spec.factor_contrasts]
    names = [plain_name(matrix.columns[k], categorical) for k in kept]
    covariates = Table(matrix.iloc[:, kept].set_axis(names, axis=1))
    values = np.empty((table.n, len(names)))
    for k, name in enumerate(names):
        values[:, k] = covariates._numbers(k)
        if (bad := ~np.isfinite(values[:, k])).any():
            raise ValueError(
                f"The term {name!r} is NaN or infinite ({table.where(bad)}), as the log of 0 or of "
                "a negative number is. Correct those rows, or change the term, as with np.log1p."
            )
    return pd.DataFrame(values, table.index, names)


@public("sklearn_spatial_bayes.preprocessing")
class Formula(Stored, TransformerMixin, BaseEstimator):
    """Make the covariates that an R-style formula describes. It needs the extra ``[formula]``.

    Levels, knots and centres are those of ``fit``. The result has no intercept, since the model
    adds its own. No row is ever dropped: a gap in a numeric column is an error, and a gap in a
    text column is the level ``missing``.

    Parameters
    ----------
    formula : str
        The right side of a formula in the grammar of formulaic, with NumPy as ``np``. It is run
        as Python code. ``.`` stands for all the columns.

    Attributes
    ----------
    levels_ : dict of list
        The levels of each categorical factor.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X had any. Otherwise the formula calls them ``x0``, ``x1`` and so on.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_spatial_bayes.preprocessing import Formula
    >>> X = pd.DataFrame({"age": [1, 2, 3, 4], "kind": ["flat", "house", "flat", "house"]})
    >>> formula = Formula("age + I(age**2) + kind").fit(X)
    >>> formula.transform(X.tail(1))
       age  I(age ** 2)  kind[house]
    3  4.0         16.0          1.0
    """

    if TYPE_CHECKING:
        levels_: ClassVar[dict[str, list[Any]]]
        _state: ClassVar[dict[str, Any]]

    def __init__(self, formula: str) -> None:
        self.formula = formula

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn the levels, knots and centres.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            The table. Columns that the formula does not name are ignored.
        y : None
            Ignored.

        Returns
        -------
        self
            Fitted. If this call fails, the transformer is as it was before.
        """
        table, read = Table(X), {}
        terms = _terms(self.formula, table.names)
        for k in (table.names.index(name) for name in names_in(terms) if name in table.names):
            if is_text := holds_levels(table, k):
                refuse_other_text(table, k)
            read[table.names[k]] = levels_in(table, k) if is_text else None
        _refuse_ids(terms, read, table)
        matrix, spec = _evaluated(terms, table, {"read": read, "transforms": {}, "levels": {}})
        levels = {factor.expr: list(code.levels) for factor, code in spec.factor_contrasts.items()}
        state = {
            "formula": self.formula,
            "inputs": table.names,
            "outputs": list(_covariates(matrix, spec, table)),
            "read": read,
            "transforms": spec.transform_state,
            "levels": levels,
        }
        validate_data(scratch := BaseEstimator(), X, skip_check_array=True)
        replace_fitted(self, {**vars(scratch), "levels_": copy.deepcopy(levels), "_state": state})
        return self

    def transform(self, X: Any) -> pd.DataFrame:
        """Evaluate the formula.

        Parameters
        ----------
        X : DataFrame or array of shape (n_rows, n_columns)
            With the columns of ``fit``. A level that ``fit`` did not see is an error.

        Returns
        -------
        DataFrame
            A row for each row of X, with its index.
        """
        check_is_fitted(self)
        table, state = Table(X), self._state
        validate_data(self, X, reset=False, skip_check_array=True)
        table.names = state["inputs"]  # an array has the columns of the fit
        terms = _terms(state["formula"], table.names)
        return _covariates(*_evaluated(terms, table, state), table)

    def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]:
        """Name the columns that ``transform`` gives.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns of X. They are only checked.

        Returns
        -------
        ndarray of str
            Dummies are called ``<column>[<level>]``.
        """
        check_is_fitted(self)
        _check_feature_names_in(self, input_features)
        return np.array(self._state["outputs"], dtype=object)
