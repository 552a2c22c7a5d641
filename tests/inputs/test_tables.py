"""Columns, responses, weights and priors as they arrive."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from geopandas import GeoDataFrame, points_from_xy
from libpysal.graph import Graph
from scipy import sparse, stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inputs.table import Table

from ..comparison import assert_same_fit
from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA = simulate(50)
X, Y = (
    pd.DataFrame({"a": (4 * DATA.X.a).round(), "b": 1.0 * (DATA.X.b > 0)}),
    np.r_[np.nan, DATA.y[1:]],
)


def fit(X=X, y=Y, sample_weight=None, **options):
    return ssb.SpatialLagINLA(**{"weights": DATA.graph} | options).fit(X, y, sample_weight)


CLEAN = fit()


@pytest.mark.parametrize(
    "table",
    [
        X.astype({"a": int, "b": bool}),
        X.astype("float32"),
        X.astype({"a": "Int16", "b": "boolean"}),
        X.astype({"a": "int64[pyarrow]", "b": "double[pyarrow]"}),
        X.astype(object),
        X.astype(pd.SparseDtype(float, 0)),
        pl.from_pandas(X),
        pa.table(X),
        X.to_numpy().tolist(),
        np.asfortranarray(X, dtype=np.int8),
        sparse.csr_matrix(X),
    ],
    ids=lambda table: type(table).__name__,
)
def test_containers_and_dtypes(table):
    model = fit(table)
    assert_same_fit(model, CLEAN)
    np.testing.assert_allclose(model.predict(table), CLEAN.predict(X))


def test_polars_with_text_ids():
    ids = [f"r{k}" for k in range(50)]
    table = pl.from_pandas(X.assign(id=ids)[::-1])
    assert_same_fit(
        fit(
            table,
            pl.Series(Y[::-1]).fill_nan(None),
            weights=Graph.from_sparse(DATA.graph, ids),
            region="id",
        ),
        CLEAN,
    )


@pytest.mark.parametrize(
    "y",
    [
        pd.DataFrame({"y": Y}),
        pd.Series(Y, dtype="Float64"),
        pd.Series(Y, dtype="double[pyarrow]"),
        [None, *Y[1:]],
        np.ma.masked_invalid(Y),
    ],
    ids=lambda y: type(y).__name__,
)
def test_responses(y):
    assert_same_fit(fit(y=y), CLEAN)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"X": X.assign(a=X.a.where(X.index > 2)).set_axis([f"t{k}" for k in range(50)])},
            "NaN in column 'a' .3 rows, first: 't0'.*Uncertain",
        ),
        ({"X": X.assign(a=pd.array([None, *X.a[1:]], "Int64"))}, "NaN in column 'a'"),
        ({"X": X.assign(b=np.inf)}, "infinity in column 'b'"),
        ({"X": X.assign(b=pd.Categorical(range(50)))}, "too many for a coefficient"),
        ({"X": X.assign(day=pd.Timestamp("2020"))}, "'day' of X holds dates"),
        ({"X": X.set_axis(["a", "a"], axis=1)}, "more than one column named 'a'"),
        ({"X": X.a}, r"X is a Series.*X.to_frame"),
        ({"X": pl.from_pandas(X).lazy()}, r"X.collect"),
        ({"X": X.assign(b=[[1, 2]] * 50)}, "'b' of X holds objects that are not numbers"),
        ({"X": X.assign(use=np.resize(["1", "2", "2", "farm"], 50))}, "numbers saved as text"),
        ({"y": pd.Series(Y)[::-1]}, "index of y disagrees"),
        ({"y": np.ones(50)}, "y is constant"),
        ({"y": np.full(50, np.nan)}, "all NaN"),
        ({"y": np.r_[-np.inf, Y[1:]]}, "y contains infinity"),
        ({"y": Y.astype(str)}, "y must be numeric"),
        ({"y": Y[1:]}, "inconsistent numbers of samples: 50 and 49"),
        ({"sample_weight": np.r_[-1, np.ones(49)]}, "negative or NaN"),
        ({"sample_weight": np.zeros(50)}, "Every sample_weight is zero"),
        ({"sample_weight": pd.Series(1.0, range(1, 51))}, "index of sample_weight disagrees"),
        ({"durbin": ["c"]}, "durbin refers to column 'c'"),
        ({"coef_precision": 0}, "must be positive"),
        ({"coef_precision": np.eye(2)}, "3 coefficients"),
        ({"rho_prior": stats.uniform(1, 2)}, "no mass in .-1, 1"),
        ({"rho_prior": stats.uniform}, "frozen"),
        ({"rho_prior": stats.poisson(1)}, "continuous"),
        ({"sigma_prior": stats.norm()}, "negative values"),
        ({"sigma_prior": stats.expon(), "precision_prior": stats.expon()}, "at most one"),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)


def test_another_column_order_at_predict():
    with pytest.raises(ValueError, match="same order"):
        CLEAN.predict(X[["b", "a"]])


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"c": 0.1}, "constant: 'c'"),
        ({"c": 0.0}, "constant: 'c'"),
        ({"c": X.a}, "collinear: 'a', 'c'"),
        ({"c": 1 - X.b}, "collinear: 'b', 'c'"),
    ],
)
def test_redundant_columns_warn_and_predict_the_same(extra, message):
    with pytest.warns(UserWarning, match=message):
        model = fit(X.assign(**extra))
    np.testing.assert_allclose(model.predict(X.assign(**extra)), CLEAN.predict(X), atol=1e-3)


def test_collinear_only_after_lagging():
    graph = sparse.block_diag([simulate(25, seed=seed).graph for seed in (1, 2)])
    with pytest.warns(UserWarning, match="collinear: 'north', 'W_north'"):
        fit(X.assign(north=np.arange(50) < 25), weights=graph, durbin=True)


def test_more_columns_than_rows():
    wide = np.random.default_rng(0).normal(size=(50, 70))
    with pytest.warns(UserWarning, match="more coefficients .71. than observed rows .49"):
        model = fit(wide)
    assert np.isfinite(model.summary()).all(axis=None) and model.score(wide, Y) < 0.2


@pytest.mark.parametrize("name", ["rho", "intercept", "W_a"])
def test_columns_named_like_parameters(name):
    with pytest.warns(UserWarning, match="names of parameters"):
        model = fit(X.rename(columns={"b": name}), durbin=["a"])
    assert_same_fit(model, fit(durbin=["a"]))
    assert model.marginal(f"{name} (column)").mean() == pytest.approx(model.coef_[1])


def test_doubtful_priors_warn():
    with pytest.warns(UserWarning, match="66.7% of its mass outside .*singular"):
        assert_same_fit(fit(rho_prior=stats.uniform(-3, 6)), CLEAN)
    with pytest.warns(UserWarning, match="prior of sigma2 is far from the data"):
        fit(sigma_prior=stats.halfnorm(scale=1e-3))
    with pytest.warns(UserWarning, match="prior decides the answer for 'a'"):
        fit(X.assign(a=X.a / 4000), coef_precision=np.diag([1e-4, 1e-4, 1e-4]))
    with pytest.warns(UserWarning, match="lambda_prior is ignored"):
        fit(lambda_prior=stats.uniform())


def test_integer_column_labels():
    numbered = X.set_axis([0, 1], axis=1)
    with pytest.raises(ValueError, match="same order"):
        fit(numbered).predict(numbered[[1, 0]])
    with pytest.raises(ValueError, match="column 1, which is ambiguous"):
        fit(numbered[[1, 0]], durbin=[1])


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (["950", "1,200", "12,345,678.5"], "thousands separators, as in '1,200'.*thousands=','"),
        (["950", "1 200"], "thousands=' '"),
        (["12,34,567"], "thousands=','"),
        (["1,234", "0,5"], r"text\. There are decimal commas, as in '1,234'\. [^.]*\.$"),
        (["1.234,5", "7"], r"decimal=','.*thousands='\.'"),
        (["(1,200)", "300"], "thousands separators.*brackets"),
        (["[3]", "4"], "brackets"),
        (["$5", "12%", "\u22123"], r"symbols, as in '\$5'"),
        ([1.5, 2.5, "#DIV/0!", None], "not numbers, as in '#DIV/0!'.*na_values"),
        (["-", "-", "-", "-", "1.5", "2"], "not numbers, as in '-'"),
        ([" 1.5", "2e3"], "pd.to_numeric"),
    ],
)
@pytest.mark.parametrize("role", ["covariate", "coords", "exposure", "y", "sample_weight"])
def test_numbers_saved_as_text_get_that_cause(values, cause, role):
    column = pd.Series((values * 50)[:50])
    options = {"coords": ["c"]} if role == "coords" else {"weights": DATA.graph}
    model = ssb.SpatialPoissonINLA(**options, exposure="c" if role == "exposure" else None)
    given = {role: column} if role in ("y", "sample_weight") else {"X": X.assign(c=column)}
    with pytest.raises(ValueError, match=cause) as error:
        model.fit(**{"X": X, "y": np.arange(50) % 3, **given})
    assert "numbers saved as text" in str(error.value) and "OneHot" not in str(error.value)


@pytest.mark.parametrize(
    "form", [pl.from_pandas, lambda X: X.astype({"c": "category"}), lambda X: X.to_numpy(str)]
)
def test_numbers_saved_as_text_in_other_tables(form):
    with pytest.raises(ValueError, match="thousands"):
        fit(form(X.assign(c=[f"{1000 + k:,}" for k in range(50)])[["c", "a"]]))


def test_digits_as_text_may_be_ids_and_totals_may_be_text():
    with pytest.raises(ValueError, match=r"pd.to_numeric.*region='tract'"):
        fit(X.assign(tract=[f"{k:05}" for k in range(50)]))
    with pytest.raises(ValueError, match=r"totals must be numeric.*thousands"):
        CLEAN.predict_benchmarked(X, "b", ["1,000", "2,000"])


def test_a_table_without_columns_says_what_to_give():
    with pytest.raises(ValueError, match=r"X has no columns.*coordinates.*weights="):
        Table(X[[]]).require_columns()


def test_saved_row_numbers_are_named():
    with pytest.warns(UserWarning, match="'Unnamed: 0'.*index_col=0"):
        fit(pd.read_csv(io.StringIO(X.to_csv())))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X.assign(note=np.nan)}, "'note'.*empty: drop it"),
        ({"X": X.mask(pd.Series(X.index > 47), axis=0)}, "2 rows.*empty rows"),
        ({"region": " A"}, r"Did you mean 'a'\?"),
        ({"weights": "tracts.shp"}, "a map, not a graph.*'queen'"),
        ({"weights": GeoDataFrame(geometry=points_from_xy(*DATA.points.T))}, "a map, not a graph"),
    ],
)
def test_common_slips_get_their_own_fix(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit(**arguments)
