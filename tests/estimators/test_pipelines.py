"""Inside scikit-learn's tools, each row keeps its place.

The oracle is the same work done by hand, with the rows in the order of the graph.
"""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from geopandas import GeoDataFrame
from libpysal.graph import Graph
from shapely import box
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.ensemble import StackingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.impute import SimpleImputer
from sklearn.inspection import permutation_importance
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_absolute_error
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    PowerTransformer,
    SplineTransformer,
    StandardScaler,
    TargetEncoder,
)

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.model_selection import log_predictive_score, masked_cross_val_predict

from ..data import simulate
from ..stored.test_kinds import MODELS, opened

pytestmark = pytest.mark.filterwarnings("ignore:The graph has .* island")

DATA = simulate(120, rho=0.7, k=6)
ORDER = np.random.default_rng(0).permutation(120)
FOLDS = KFold(3, shuffle=True, random_state=0)


@pytest.fixture(params=["coords", "region", "index"])
def case(request):
    """A model, X in the order of the graph, and the columns that say where a row is."""
    if request.param == "coords":
        return (
            ssb.SpatialLagINLA(coords=["east", "north"], n_neighbors=6),
            DATA.located,
            ["east", "north"],
        )
    if request.param == "region":
        return (
            ssb.SpatialLagINLA(weights=DATA.graph, region="id"),
            DATA.X.assign(id=np.arange(120)),
            ["id"],
        )
    ids = [f"r{k}" for k in range(120)]
    return ssb.SpatialLagINLA(weights=Graph.from_sparse(DATA.graph, ids)), DATA.X.set_axis(ids), []


def shuffled(X):
    return X.iloc[ORDER], DATA.y[ORDER]


def test_preprocessing(case):
    model, X, place = case
    X = X.assign(
        kind=np.resize(["u", "v", "w"], 120), c=np.where(np.arange(120) % 9, DATA.X.a**2, np.nan)
    )
    steps = ColumnTransformer(
        [
            ("scale", StandardScaler(), ["a"]),
            ("spline", SplineTransformer(n_knots=3, include_bias=False), ["b"]),
            ("encode", OneHotEncoder(drop="first"), ["kind"]),
            ("impute", SimpleImputer(), ["c"]),
        ],
        sparse_threshold=1.0,
    )
    pipeline = ssb.make_spatial_pipeline(steps, StandardScaler(), clone(model)).fit(*shuffled(X))
    by_hand = pd.DataFrame(steps.fit_transform(X).toarray(), X.index).add_prefix("f").join(X[place])
    expected = model.fit(by_hand, DATA.y).predict(by_hand)
    np.testing.assert_allclose(
        pipeline.predict(X.iloc[ORDER[:50]]), expected[ORDER[:50]], atol=1e-5
    )
    assert isinstance(pipeline, Pipeline) and pipeline.n_features_in_ == X.shape[1]
    assert list(pipeline.named_steps) == ["columntransformer", "standardscaler", "spatiallaginla"]
    assert "encode__kind_v" in pipeline[-1].summary().index and pipeline[1].mean_.shape == (8,)


@pytest.mark.slow
def test_cross_validation(case):
    model, X, _ = case
    X, y = shuffled(X)
    expected, errors = np.empty(120), []
    for train, test in FOLDS.split(X):
        train = train[np.argsort(ORDER[train])]
        expected[test] = clone(model).fit(X.iloc[train], y[train]).predict(X.iloc[test])
        errors.append(mean_absolute_error(y[test], expected[test]))
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), model)
    np.testing.assert_allclose(cross_val_predict(pipeline, X, y, cv=FOLDS), expected, atol=1e-5)
    scores = cross_val_score(pipeline, X, y, cv=FOLDS, scoring="neg_mean_absolute_error")
    np.testing.assert_allclose(-scores, errors, atol=1e-5)
    search = GridSearchCV(
        pipeline,
        {"spatiallaginla__durbin": [False, True]},
        cv=FOLDS,
        scoring=log_predictive_score,
        n_jobs=2,
    )
    serial = cross_val_score(pipeline, X, y, cv=FOLDS, scoring=log_predictive_score)
    assert search.fit(X, y).cv_results_["mean_test_score"][0] == pytest.approx(serial.mean())

    _, test = next(FOLDS.split(X))
    hidden = clone(model).fit(X, np.where(np.isin(np.arange(120), test), np.nan, y))
    np.testing.assert_allclose(
        masked_cross_val_predict(pipeline, X, y, FOLDS)[test], hidden.predict(X)[test], atol=1e-5
    )


def test_transformed_target_and_permutation_importance(case):
    model, X, place = case
    wrapped = TransformedTargetRegressor(clone(model), func=np.log, inverse_func=np.exp)
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), wrapped).fit(
        X.iloc[ORDER], np.exp(DATA.y[ORDER])
    )
    np.testing.assert_allclose(
        np.log(pipeline.predict(X)), model.fit(X, DATA.y).predict(X), atol=1e-5
    )
    X = X.assign(noise=np.random.default_rng(1).normal(size=120))
    drops = permutation_importance(
        model.fit(X, DATA.y), *shuffled(X), n_repeats=2, random_state=0
    ).importances_mean
    drops = pd.Series(drops, X.columns)
    assert (
        drops["a"] > drops["b"] > 0.1 and abs(drops["noise"]) < 0.02 and (drops[place] > 0.02).all()
    )


@pytest.mark.parametrize(
    "final", [{"coords": [-2, -1], "n_neighbors": 6}, {"weights": DATA.graph, "region": -1}]
)
def test_stacking(final):
    X = DATA.located if "coords" in final else DATA.X.assign(id=np.arange(120))
    X, y = shuffled(X)
    first = make_pipeline(SplineTransformer(n_knots=3), LinearRegression())
    stack = StackingRegressor(
        [("splines", first)], ssb.SpatialLagINLA(**final), cv=FOLDS, passthrough=True
    ).fit(X[:100], y[:100])
    by_hand = ssb.SpatialLagINLA(**final).fit(
        np.column_stack([cross_val_predict(first, X[:100], y[:100], cv=FOLDS), X[:100]]), y[:100]
    )
    expected = by_hand.predict(np.column_stack([first.fit(X[:100], y[:100]).predict(X), X])[::-1])[
        ::-1
    ]
    np.testing.assert_allclose(stack.predict(X), expected, atol=1e-8)
    assert stack.final_estimator_.rho_ > 0.3


def test_positions_refer_to_the_input_of_the_pipeline():
    X = DATA.located.to_numpy()
    pipeline = ssb.make_spatial_pipeline(PCA(1), ssb.SpatialLagINLA(coords=[0, 1]))
    pipeline.set_params(spatiallaginla__coords=[2, 3]).fit(X, DATA.y)
    by_hand = np.column_stack([PCA(1).fit_transform(X[:, :2]), X[:, 2:]])
    expected = ssb.SpatialLagINLA(coords=[1, 2]).fit(by_hand, DATA.y).predict(by_hand)
    np.testing.assert_allclose(pipeline.predict(X), expected, atol=1e-8)
    np.testing.assert_allclose(
        pipeline[-1].predict(pipeline[:-1].transform(X)), expected, atol=1e-8
    )


def test_supervised_step_with_unknown_responses(tmp_path):
    X, y = (
        DATA.located.assign(kind=np.resize(list("uvwx"), 120)),
        np.where(np.arange(120) % 5, DATA.y, np.nan),
    )
    encode = ColumnTransformer([("target", TargetEncoder(), ["kind"])], remainder="passthrough")
    pipeline = ssb.make_spatial_pipeline(
        encode, ssb.SpatialLagINLA(coords=["east", "north"]), memory=str(tmp_path)
    )
    assert pipeline.fit(X, y).score(X, DATA.y) > 0.6
    assert pipeline[0].named_transformers_["target"].target_mean_ == pytest.approx(np.nanmean(y))


def test_sample_weight_reaches_the_steps():
    weight, model = np.linspace(0.5, 2, 120), ssb.SpatialLagINLA(weights=DATA.graph)
    expected = clone(model).fit(DATA.X, DATA.y, weight).sigma2_
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), model)
    assert pipeline.fit(DATA.X, DATA.y, spatiallaginla__sample_weight=weight)[
        -1
    ].sigma2_ == pytest.approx(expected)
    assert ssb.GridSearchIC(pipeline).fit(DATA.X, DATA.y, weight).best_estimator_[
        -1
    ].sigma2_ == pytest.approx(expected)
    with config_context(enable_metadata_routing=True):
        steps = (
            StandardScaler().set_fit_request(sample_weight=True),
            model.set_fit_request(sample_weight=True),
        )
        pipeline = ssb.make_spatial_pipeline(*steps).fit(DATA.X, DATA.y, sample_weight=weight)
    assert pipeline[-1].sigma2_ == pytest.approx(expected)
    np.testing.assert_allclose(pipeline[0].mean_, np.average(DATA.X, axis=0, weights=weight))


def test_plain_pipeline_names_the_fix(case):
    model, X, _ = case
    with pytest.raises(ValueError, match="make_spatial_pipeline"):
        make_pipeline(StandardScaler(), model).fit(X[:100], DATA.y[:100])


@pytest.mark.parametrize(
    "step", [StandardScaler(), ssb.FeatureSelectorIC(ssb.SpatialLagINLA(coords=[0, 4]))]
)
def test_every_position_refers_to_the_users_table(step):
    noise = np.random.default_rng(0).normal(size=120)
    X = DATA.located.assign(noise=noise)[["east", "noise", "a", "b", "north"]]
    model = ssb.SpatialLagINLA(coords=[0, -1], durbin=[1, 3], coef_constraints=[({2: 1}, 0.9)])
    summary = ssb.make_spatial_pipeline(step, model).fit(X, DATA.y)[-1].summary()["mean"]
    lags = ["W_noise", "W_b"] if isinstance(step, StandardScaler) else ["W_b"]
    assert [name for name in summary.index if name.startswith("W_")] == lags
    assert summary["a"] == pytest.approx(0.9)


def test_plain_pipeline_on_shuffled_rows():
    X, y = DATA.X.iloc[ORDER], pd.Series(DATA.y).iloc[ORDER]
    pipeline = make_pipeline(StandardScaler(), ssb.SpatialLagINLA(weights=DATA.graph))
    with pytest.warns(UserWarning, match="another order.*make_spatial_pipeline"):
        pipeline.fit(X, y)
    with pytest.raises(ValueError, match=r"another order.*make_spatial_pipeline"):
        pipeline.set_params(spatiallaginla__weights=Graph.from_sparse(DATA.graph)).fit(X, y)


def test_a_step_that_names_a_reserved_column_is_told_why_it_is_missing():
    step = ColumnTransformer([("keep", "passthrough", ["a", "east"])])
    with pytest.raises(ValueError, match="go around the earlier steps"):
        ssb.make_spatial_pipeline(step, ssb.SpatialLagINLA(coords=["east"])).fit(
            DATA.located, DATA.y
        )


def test_a_step_that_no_column_reaches_is_skipped_with_a_warning():
    X, model = DATA.located[["east", "north"]], ssb.SpatialLagINLA(coords=["east", "north"])
    with pytest.warns(UserWarning, match="PolynomialFeatures is skipped.*copy it"):
        pipeline = ssb.make_spatial_pipeline(PolynomialFeatures(), clone(model)).fit(X, DATA.y)
    expected = model.fit(X, DATA.y).predict_interval(X)
    np.testing.assert_array_equal(pipeline.predict_interval(X), expected)
    assert list(pipeline[:-1].get_feature_names_out()) == list(pipeline[:-1].transform(X)) == [*X]


def test_benchmark_groups_are_read_before_the_steps_and_in_their_own_order():
    X = DATA.X.assign(g=pd.Categorical(np.resize(["low", "high"], 120), ["low", "high"]))
    step = ColumnTransformer([("scale", StandardScaler(), ["a", "b"])])
    pipeline = ssb.make_spatial_pipeline(step, ssb.SpatialLagINLA(weights=DATA.graph)).fit(
        X, DATA.y
    )
    assert pipeline.predict_benchmarked(X, "g", [1, 100])[::2].sum() == pytest.approx(1)


NOISY = DATA.located.assign(noise=np.random.default_rng(0).normal(size=120))[
    ["noise", "a", "east", "north", "b"]
]
BY_POSITION = ssb.SpatialLagINLA(coords=[2, 3], n_neighbors=6)
SELECTOR = ssb.FeatureSelectorIC(BY_POSITION)


@pytest.mark.parametrize("step", [SELECTOR, PCA(2), "passthrough"])
@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray, pl.from_pandas])
@pytest.mark.slow
def test_no_state_comes_back_with_a_frame(step, form):
    X, seen = form(NOISY), []
    pipeline = ssb.make_spatial_pipeline(clone(step, safe=False), StandardScaler(), BY_POSITION)
    head = clone(pipeline)[:-1]
    frames = [head.fit_transform(X, DATA.y), head.transform(X)]
    frames.append(clone(SELECTOR).set_output(transform="pandas").fit_transform(X, DATA.y))
    spy = FunctionTransformer(lambda given: seen.append(dict(given.attrs)) or given)
    ssb.make_spatial_pipeline(SELECTOR, spy, spy).fit_transform(X, DATA.y)
    assert [frame.attrs for frame in frames] + seen == [{}] * 5 and NOISY.attrs == {}


def test_equal_frames_give_equal_fits():
    X = NOISY.copy()
    X.attrs["source"] = "census"
    selected = clone(SELECTOR).fit_transform(X, DATA.y)
    assert list(selected) == ["a", "east", "north", "b"] and selected.attrs == X.attrs
    # As in a frame that was saved from release 0.1.0.
    selected.attrs["sklearn_spatial_bayes.positions"] = tuple(X)
    model = ssb.SpatialLagINLA(coords=[1, 2]).fit(selected, DATA.y)
    assert list(model.summary().index[1:3]) == ["a", "b"]


@pytest.mark.slow
def test_positions_and_dropped_columns_reach_a_model_in_worker_processes():
    model = clone(BY_POSITION).set_params(durbin=["noise", 1])
    search = GridSearchCV(model, {"n_neighbors": [5, 6]}, cv=FOLDS, n_jobs=2, error_score="raise")
    pipeline = ssb.make_spatial_pipeline(SELECTOR, StandardScaler(), search).fit(NOISY, DATA.y)
    assert list(pipeline[-1].best_estimator_.summary().index[1:4]) == ["a", "b", "W_a"]


@pytest.mark.parametrize("form", [pd.DataFrame, np.asarray])
def test_slices_compose_to_the_whole(form):
    X = form(NOISY)
    pipeline = ssb.make_spatial_pipeline(PCA(3), StandardScaler(), BY_POSITION).fit(X, DATA.y)
    first = pipeline[:1].transform(X)
    assert pipeline[1:2].transform(first).equals(pipeline[:2].transform(X))
    np.testing.assert_array_equal(pipeline[1:].predict(first), pipeline.predict(X))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_slice_gives_an_array_no_index_to_be_taken_for_ids():
    graph = Graph.from_sparse(DATA.graph, ORDER.tolist())
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialLagINLA(weights=graph))
    X = DATA.X.to_numpy()
    expected = pipeline.fit(X, DATA.y).predict(X)
    np.testing.assert_allclose(pipeline[-1].predict(pipeline[:-1].transform(X)), expected)


@pytest.mark.parametrize(
    "steps",
    [
        [PCA(2)],
        [StandardScaler(), "passthrough"],
        [SELECTOR, PolynomialFeatures(include_bias=False)],
        [FunctionTransformer(np.tanh), PCA(1)],
        ["passthrough"],
    ],
)
def test_feature_names_line_up_with_the_coefficients(steps):
    pipeline = clone(ssb.make_spatial_pipeline(*steps, BY_POSITION)).fit(NOISY, DATA.y)
    head = pickle.loads(pickle.dumps(pipeline[:-1]))
    expected = list(pipeline[-1].feature_names_in_)
    assert list(head.get_feature_names_out()) == list(head.transform(NOISY)) == expected
    assert list(head.get_feature_names_out(NOISY.columns)) == expected
    with pytest.raises(ValueError, match="input_features is not equal"):
        head.get_feature_names_out(["noise", "a", "b"])
    head = pipeline.fit(NOISY.to_numpy(), DATA.y)[:-1]
    assert list(head.get_feature_names_out(NOISY.columns)) == expected


@pytest.mark.filterwarnings("error::UserWarning")
def test_inverse_transform_restores_the_table(case):
    model, X, _ = case
    steps = PowerTransformer(), StandardScaler(), PCA()
    head = ssb.make_spatial_pipeline(*steps, model).fit(X, DATA.y)[:-1]
    for transformed in (head.transform(X), head.transform(X).to_numpy()):
        restored = head.inverse_transform(transformed)
        assert list(restored) == list(X) and restored.attrs == {}
        np.testing.assert_allclose(restored, X, atol=1e-9)
    assert head.inverse_transform(head.transform(X[::-1])).index.equals(X.index[::-1])
    with pytest.raises(ValueError, match="the columns that transform gives"):
        head.inverse_transform(X)


def test_inverse_of_a_selection_has_zeros_for_what_was_dropped():
    X = NOISY.to_numpy()
    head = ssb.make_spatial_pipeline(SELECTOR, StandardScaler(), BY_POSITION).fit(X, DATA.y)[:-1]
    np.testing.assert_allclose(head.inverse_transform(head.transform(X)), X * [0, 1, 1, 1, 1])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["pipeline", "selector and model"])
def test_a_pipeline_of_the_first_release_names_and_inverts_its_columns(name):
    pipeline, X, *_ = opened(MODELS[name])
    head = pipeline[:-1]
    assert list(head.get_feature_names_out()) == list(pipeline[-1].feature_names_in_)
    restored = np.asarray(head.inverse_transform(head.transform(X)))
    np.testing.assert_array_equal(restored[:, 2], np.asarray(X)[:, 2])


@pytest.mark.slow
@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("output", ["polars", "pandas"])
def test_the_output_format_of_the_steps_changes_nothing(output, form):
    X = form(NOISY.assign(kind=np.resize(list("uvwx"), 120), id=[f"r{k}" for k in range(120)]))
    y = np.where(np.arange(120) % 5, DATA.y, np.nan)
    model = ssb.SpatialLagINLA(coords=["east", "north"], region="id")
    encode = ColumnTransformer(
        [
            ("best", SelectKBest(f_regression, k=1), ["noise", "b"]),
            ("kind", OneHotEncoder(drop="first", sparse_output=False), ["kind"]),
            ("scale", StandardScaler(), ["a"]),
        ]
    )
    pipeline = ssb.make_spatial_pipeline(encode, ssb.FeatureSelectorIC(model), PCA(), model)
    expected = clone(pipeline).fit(X, y).predict(X)
    with config_context(transform_output=output):
        np.testing.assert_allclose(clone(pipeline).fit(X, y).predict(X), expected)
    np.testing.assert_allclose(pipeline.set_output(transform=output).fit(X, y).predict(X), expected)


def test_a_selector_keeps_a_polars_frame_one():
    model = ssb.SpatialLagINLA(coords=["east", "north"])
    pipeline = make_pipeline(ssb.FeatureSelectorIC(model), model).fit(pl.from_pandas(NOISY), DATA.y)
    assert list(pipeline[-1].feature_names_in_) == ["a", "east", "north", "b"]


def test_results_pass_through_a_pipeline_and_a_search():
    pipeline = ssb.make_spatial_pipeline(PCA(2), ssb.GridSearchIC(BY_POSITION)).fit(NOISY, DATA.y)
    model, rows = pipeline[-1].best_estimator_, pipeline[:-1].transform(NOISY)
    assert pipeline.summary().equals(model.summary())
    assert pipeline.marginal(name="rho").mean() == model.rho_
    np.testing.assert_array_equal(
        pipeline.predict_interval(X=NOISY, level=0.5), model.predict_interval(rows, 0.5)
    )
    assert not hasattr(pipeline, "predict_proba") and not hasattr(pipeline[:-1], "summary")


def test_a_step_that_meets_numbers_saved_as_text_gets_the_cause():
    X = NOISY.assign(b=[f"{1000 + k:,}" for k in range(120)])
    with pytest.raises(ValueError, match=r"'b' of X holds numbers saved as text.*thousands"):
        ssb.make_spatial_pipeline(StandardScaler(), BY_POSITION).fit(X, DATA.y)


def test_queen_contiguity_behind_a_selector_and_a_step():
    row, column = np.divmod(np.arange(120), 12)
    X = GeoDataFrame(NOISY[["noise", "a", "b"]], geometry=box(column, row, column + 1, row + 1))
    model = ssb.SpatialLagINLA(weights="queen")
    pipeline = ssb.make_spatial_pipeline(ssb.FeatureSelectorIC(model), PCA(), clone(model))
    head = pipeline.fit(X, DATA.y)[:-1]
    assert pipeline[-1].rho_ == pytest.approx(model.fit(X.iloc[:, 1:], DATA.y).rho_, abs=1e-3)
    assert list(head.get_feature_names_out()) == ["geometry", "pca0", "pca1"]
    assert head.inverse_transform(head.transform(X)).geometry.equals(X.geometry)
