"""The blend: no leak, honest intervals, raw tables, and every kind of estimator inside it."""

import pickle
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.preprocessing import StandardScaler, TargetEncoder
from sklearn.tree import DecisionTreeRegressor, ExtraTreeRegressor
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import BlendRegressor
from sklearn_spatial_bayes._blend.surroundings import ByDistance, ByLinks, Spots
from sklearn_spatial_bayes.effects import IID, Uncertain
from sklearn_spatial_bayes.model_selection import masked_cross_val_predict

from .data import knn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PLACE = ["east", "north"]
# The quickest model that has a map.
ON_POINTS = ssb.SpatialLagXINLA(coords=PLACE)
TREE = DecisionTreeRegressor(min_samples_leaf=8)


def sales(n=240, seed=0):
    """A surface, a step that no line fits, and heavy-tailed noise."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 4)), columns=["a", "b", *PLACE])
    y = np.sin(3 * X.east) + 2 * (X.a.abs() > 0.5) + X.b + 0.2 * rng.standard_t(4, n)
    return X, y.to_numpy(copy=True)


def raw(n=240):
    (X, y), rng = sales(n), np.random.default_rng(1)
    kind = rng.choice(["flat", "semi", "villa", None], n)
    X = X.assign(
        b=X.b.mask(rng.random(n) < 0.2),
        kind=kind,
        sold=pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(900, size=n), "D"),
        has_yard=rng.random(n) < 0.5,
    )
    return X, y + (kind == "villa")


def covered(ends, y):
    return np.mean((ends[:, 0] <= y) & (y <= ends[:, 1]))


def test_rings_are_the_means_of_the_nearest_other_usable_rows():
    rng = np.random.default_rng(0)
    points, values, usable = rng.random((150, 2)), rng.random((150, 1)), rng.random(150) < 0.8
    spots = Spots(rows := np.arange(150), points)
    means = ByDistance.of(points, False, usable).means(spots, usable, values)[0][..., 0]
    apart = np.linalg.norm(points[:, None] - points, axis=2) + 9 * (np.eye(150) + ~usable)
    ordered = values[np.argsort(apart, axis=1), 0]
    np.testing.assert_allclose(means.T, [ordered[:, :k].mean(axis=1) for k in (1, 3, 10, 30, 100)])

    graph = knn(points, 8)
    means = ByLinks().means(Spots(rows, None, graph, rows), usable, values)[0][..., 0]
    for ring, walks in zip(means.T, (graph.toarray(), (graph @ graph).toarray()), strict=True):
        walks = walks * usable * (1 - np.eye(150))
        np.testing.assert_allclose(ring, walks @ values[:, 0] / walks.sum(axis=1))


@pytest.mark.parametrize("where", ["points", "shared points", "graph"])
def test_the_learners_prediction_of_a_fitted_row_ignores_its_response(where):
    X, y = raw()
    model = ON_POINTS
    if where == "shared points":
        X.loc[:3, PLACE] = 0.0
    if where == "graph":
        X, model = X.drop(columns=PLACE), ssb.SpatialLagXINLA(weights=knn(X[PLACE].to_numpy(), 6))
    changed = y + 5 * (np.arange(len(y)) == 1)
    first, second = (
        BlendRegressor(model, DecisionTreeRegressor()).fit(X, own)._answer(X).opinions.learnt
        for own in (y, changed)
    )
    assert first[1] == second[1] and (first != second).mean() > 0.2


@pytest.mark.parametrize("encoded", [False, True])
def test_on_pure_noise_nothing_is_learnt_and_the_intervals_hold(encoded):
    """A full tree would recite any response that reached it, by a neighbour or by a level."""
    X, rng = sales(4000)[0], np.random.default_rng(2)
    X["street"], y = rng.choice([f"street {k}" for k in range(150)], 4000), rng.normal(size=4000)
    model = ON_POINTS
    if encoded:
        steps = make_column_transformer((TargetEncoder(), ["street"]), remainder="passthrough")
        model = ssb.make_spatial_pipeline(steps, model)
    blend = BlendRegressor(model, DecisionTreeRegressor()).fit(X[:1000], y[:1000])
    # Three standard errors, with 1,000 rows to set the ends and 3,000 to try them.
    assert covered(blend.predict_interval(X[1000:], 0.5), y[1000:]) == pytest.approx(0.5, abs=0.055)
    assert covered(blend.predict_interval(X[1000:]), y[1000:]) == pytest.approx(0.95, abs=0.024)
    assert blend.weight_ < 0.1 and -0.05 < blend.score(X[1000:], y[1000:]) < 0.01
    assert encoded or blend.score(X[:1000], y[:1000]) < 0.01


@pytest.mark.slow
def test_the_default_beats_its_estimator_and_its_intervals_follow_the_noise():
    X, y = sales(6000)
    y += np.where(X.b > 0, 0.6, 0.0) * np.random.default_rng(1).normal(size=6000)
    blend, new, truth = BlendRegressor(ON_POINTS).fit(X[:2000], y[:2000]), X[2000:], y[2000:]
    assert blend.score(new, truth) > blend.estimator_.score(new, truth) + 0.3
    assert blend.score(X[:2000], y[:2000]) == pytest.approx(blend.score(new, truth), abs=0.03)
    assert 0.46 < covered(blend.predict_interval(new, 0.5), truth) < 0.54
    assert 0.93 < covered(ends := blend.predict_interval(new), truth) < 0.97
    assert np.diff(ends)[new.b > 0].mean() > np.diff(ends)[new.b < 0].mean()


def test_far_from_the_data_the_weight_halves_and_the_width_is_the_estimators():
    X, y = sales()
    blend = BlendRegressor(ON_POINTS, TREE).fit(X, y)
    warnings.filterwarnings("ignore", "X has places far from")
    new = X.iloc[[0] * 4].assign(east=[X.east[0] + 0.001, 1.5, 3, 1000]).set_axis(list("abcd"))
    both = blend._answer(new).opinions
    share = (blend.predict(new) - both.mean) / (both.learnt - both.mean) / blend.weight_
    assert share[[0, -1]] == pytest.approx([1, 0.5], abs=1e-6) and (np.diff(share) < 0).all()
    ours, its = (np.diff(own.predict_interval(new))[-1] for own in (blend, blend.estimator_))
    assert ours == pytest.approx(its, rel=1e-6)


@pytest.mark.slow
def test_a_field_gives_fitted_rows_and_new_ones_beside_them_the_same_sd():
    """On a coarse mesh, where a new row gets the variance that the mesh cannot hold."""
    X, y = sales(600)
    X[PLACE] **= 3
    y += np.sin(20 * X.north.to_numpy())
    blend = BlendRegressor(ssb.SpatialFieldINLA(coords=PLACE, scales=1, resolution=0.3), TREE)
    blend.fit(X, y)
    tables = X, X.assign(a=X.a + 1e-3)
    its = [blend.estimator_.predict(own, return_std=True)[1] for own in tables]
    ours = [blend._answer(own, with_sd=True).opinions.sd for own in tables]
    assert np.mean(its[1] / its[0]) > 1.01 > np.mean(ours[1] / ours[0]) > 0.9


def test_a_raw_table_in_every_form():
    X, y = raw()
    y[:20], before = np.nan, X.copy()
    blend = BlendRegressor(ON_POINTS, TREE).fit(X, y)
    expected = blend.predict(X)
    pd.testing.assert_frame_equal(X, before)
    assert blend.score(X, y) > blend.estimator_.score(blend._answer(X).X, y) + 0.2

    days = (X.sold - pd.Timestamp(0)).dt.days
    by_hand = X.assign(b=X.b.fillna(X.b.median()), sold=days, **{"b[missing]": X.b.isna()})
    pd.testing.assert_frame_equal(
        blend.estimator_.summary(), clone(ON_POINTS).fit(by_hand, y).summary()
    )
    geometry = gpd.points_from_xy(X.east, X.north)
    for other, coords in [
        (pl.from_pandas(X), PLACE),
        (pl.from_pandas(X).to_arrow(), PLACE),
        (X.convert_dtypes().astype({"kind": "category"}), PLACE),
        (X.assign(sold=days).to_numpy(), [-5, -4]),
        (gpd.GeoDataFrame(X.drop(columns=PLACE), geometry=geometry), None),
    ]:
        own = clone(blend).set_params(estimator__coords=coords).fit(other, y)
        np.testing.assert_allclose(own.predict(other), expected, atol=1e-6)


def test_new_gaps_and_one_row_at_a_time():
    X, y = raw()
    blend = BlendRegressor(ON_POINTS, TREE).fit(X[:200], y[:200])
    new = X[200:].assign(a=None, kind=None)
    ends = blend.predict_interval(new)
    assert np.isfinite(ends).all()
    np.testing.assert_allclose(blend.predict_interval(new[3:4]), ends[3:4])


def test_many_levels_are_pooled_and_ids_are_left_out():
    X, y = sales(400)
    street = ["high"] * 100 + ["low"] * 100 + [f"lane {k}" for k in range(200)]
    X = X.assign(street=street, deed=[f"deed {k}" for k in range(400)], empty=np.nan)
    with pytest.warns(UserWarning, match="without 'deed', 'empty'"):
        blend = BlendRegressor(ON_POINTS, TREE).fit(X, y)
    assert list(blend.estimator_.summary().index[3:5]) == ["street[low]", "street[other]"]
    assert np.isfinite(blend.predict(X.assign(street="new lane", deed="new deed"))).all()


def test_rare_levels_join_the_commonest_and_codes_are_pooled_too():
    X, y = sales(400)
    X["roof"] = ["thatch", "tin"] + ["tile"] * 98 + ["slate"] * 300
    X["water"] = ["well"] + ["mains"] * 399
    X["zip"] = pd.Categorical([*range(200), *[998, 999] * 100])
    model = ssb.SpatialErrorINLA(coords=PLACE, durbin=["water"])
    blend = BlendRegressor(model, TREE).fit(X, y)
    names = ["roof[tile]", "zip[#999]", "zip[other]", "lambda"]
    assert list(blend.estimator_.summary().index[3:7]) == names
    assert np.isfinite(blend.predict(X.assign(roof="glass", water="none", zip=5000))).all()


@pytest.mark.parametrize("form", ["${:.3f}".format, lambda a: f"{2000 + int(60 * a + 60)}-01-31"])
def test_numbers_and_dates_as_text_are_refused_however_many_they_are(form):
    X, y = sales(400)
    with pytest.raises(ValueError, match="as text"):
        BlendRegressor(ON_POINTS, TREE).fit(X.assign(a=X.a.map(form)), y)


def test_a_graph_with_no_coordinates_and_regions_that_were_not_fitted():
    X, y = sales(400)
    graph, X = knn(X[PLACE].to_numpy(), 6), X[["a", "b"]].assign(id=np.arange(400))
    blend = BlendRegressor(ssb.SpatialLagINLA(weights=graph, region="id"), TREE)
    blend.fit(X[:320], y[:320])
    assert blend.score(X[320:], y[320:]) > blend.estimator_.score(X[320:], y[320:]) + 0.2
    np.testing.assert_allclose(blend.predict(X[::-1])[::-1], blend.predict(X))
    masked = masked_cross_val_predict(clone(blend), X, y, cv=2)
    assert np.mean((masked - y) ** 2) < 0.4 * y.var()


@pytest.mark.parametrize(
    "model",
    [
        ssb.make_spatial_pipeline(StandardScaler(), ON_POINTS),
        ssb.GridSearchIC(ON_POINTS, {"n_neighbors": [4, 8]}),
        ssb.ModelAverage(ON_POINTS, {"n_neighbors": [4, 8]}),
        ssb.SpatialEffectsINLA(),
        ssb.SpatialLagXINLA(coords=PLACE, metric="haversine"),
    ],
    ids=["pipeline", "search", "average", "no map", "globe"],
)
def test_estimators_of_every_kind_are_blended_and_stored(model):
    X, y = sales()
    X.loc[::7, "b"] = np.nan
    blend = BlendRegressor(model, TREE).fit(X[:180], y[:180])
    assert blend.weight_ > 0.5 and blend.score(X[180:], y[180:]) > 0.6
    stored = pickle.dumps(blend)
    assert b"sklearn_spatial_bayes._" not in stored
    np.testing.assert_allclose(pickle.loads(stored).predict_interval(X), blend.predict_interval(X))


@pytest.mark.slow
def test_an_uncertain_covariate_keeps_its_gaps():
    X, y = sales(120)
    X.loc[::7, "b"] = np.nan
    blend = BlendRegressor(ssb.SpatialEffectsINLA(effects=[Uncertain("b")]), TREE).fit(X, y)
    assert "b[missing]" not in blend.estimator_.summary().index and blend.score(X, y) > 0.5
    np.testing.assert_array_equal(blend._answer(X).X["b"], X["b"])


def test_as_the_last_step_of_a_pipeline():
    X, y = sales()
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), BlendRegressor(ON_POINTS, TREE))
    assert 0.75 < covered(pipeline.fit(X, y).predict_interval(X, level=0.8), y) < 0.85


def test_counts_stay_positive():
    X, y = sales()
    y = np.random.default_rng(0).poisson(np.exp(2 * X.b))
    blend = BlendRegressor(ssb.SpatialINLA(model="effects", family="poisson"), Ridge()).fit(X, y)
    assert blend.predict(X).min() >= 0 and blend.predict_interval(X).min() == 0


@pytest.mark.parametrize("dynamic", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_later_period_is_the_estimators_own_forecast(dynamic):
    X, y = sales()
    graph = knn(X[PLACE][:48].to_numpy(), 4)
    X = X[["a", "b"]].assign(id=np.arange(240) % 48, year=2000 + np.arange(240) // 48)
    model = ssb.SpatialLagINLA(weights=graph, region="id", time="year", dynamic=dynamic)
    blend = BlendRegressor(model, TREE).fit(X[:192], y[:192])
    ours, its = blend.predict(X), blend.estimator_.predict(X)
    np.testing.assert_array_equal(ours[192:], its[192:])
    assert np.isnan(ours).sum() == 48 * dynamic and (ours != its)[48:192].all()


def test_a_new_group_gets_the_estimators_interval():
    X, y = sales()
    X["group"] = np.arange(240) % 8
    blend = BlendRegressor(ssb.SpatialEffectsINLA(effects=[IID("group")]), TREE).fit(X, y)
    new = X[:5].assign(group=99)
    np.testing.assert_allclose(blend.predict_interval(new), blend.estimator_.predict_interval(new))


def test_a_row_that_may_be_any_of_several_is_left_to_the_estimator():
    X, y = sales()
    X = X.to_numpy(copy=True)
    X[1] = X[0]
    blend = BlendRegressor(ssb.SpatialLagXINLA(coords=[2, 3]), TREE).fit(X, y)
    assert (blend.predict(X[:3]) == blend.estimator_.predict(X[:3])).tolist() == [True, True, False]


def test_few_errors_cannot_narrow_a_far_tail():
    X, y = sales(30)
    blend = BlendRegressor(ON_POINTS, TREE).fit(X, y)
    ours, its = (own.predict_interval(X, 0.999) for own in (blend, blend.estimator_))
    assert (np.diff(ours) >= np.diff(its) - 1e-9).all()


def test_it_is_repeatable_and_a_zero_weight_is_an_unknown_response():
    X, y = sales()
    blend, unknown = BlendRegressor(ON_POINTS, ExtraTreeRegressor()), np.arange(240) < 30
    first = clone(blend).fit(X, np.where(unknown, np.nan, y)).predict(X)
    np.testing.assert_array_equal(blend.fit(X, y + 50 * unknown, 1.0 * ~unknown).predict(X), first)
    assert blend.learner.random_state is None and len(blend.learner_) == 5


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"estimator": Ridge()}, "regressor of this package"),
        ({"estimator": ssb.SpatialProbitINLA(coords=PLACE)}, "regressor of this package"),
        ({"estimator": TransformedTargetRegressor(ON_POINTS)}, "Put the blend inside"),
        ({"learner": StandardScaler()}, "scikit-learn regressor"),
        ({"learner": KNeighborsRegressor()}, "takes no sample_weight"),
        ({"learner": Ridge(alpha=-1)}, "alpha"),
    ],
)
def test_a_failed_fit_changes_nothing(params, message):
    X, y = sales(60)
    fitted = BlendRegressor(ON_POINTS, TREE).fit(X, y)
    before, fresh = fitted.predict(X), clone(fitted)
    for blend in (fitted, fresh):
        with pytest.raises(ValueError, match=message):
            blend.set_params(**params).fit(X.assign(c=X.a**2), y, 1 + X.a**2)
    np.testing.assert_array_equal(fitted.predict(X), before)
    with pytest.raises(NotFittedError):
        fresh.predict(X)


def expected_failures(blend):
    reason = "A weight scales the precision of one row, which is not the same as repeating it."
    return {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}


@pytest.mark.slow
@parametrize_with_checks(
    [
        BlendRegressor(ssb.SpatialEffectsINLA()),
        BlendRegressor(ssb.SpatialLagXINLA(coords=[0]), Ridge()),
    ],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check):
    warnings.simplefilter("ignore")
    check(estimator)
