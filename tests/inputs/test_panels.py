"""The forms that a panel can take, its errors, and the tools around the estimators."""

import datetime
import pickle
from decimal import Decimal
from functools import cache

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import diagnostics, plot
from sklearn_spatial_bayes._inputs.table import Table
from sklearn_spatial_bayes._inputs.time.periods import read_periods
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Fixed
from sklearn_spatial_bayes.model_selection import (
    PeriodSplit,
    log_predictive_score,
    masked_cross_val_predict,
)

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import knn, response_for
from ..panels import KEYS, panel, split

pytestmark = pytest.mark.filterwarnings("ignore:A far tail")

N, T = 12, 6
TABLE, GRAPH, POINTS = panel(N, T + 2, tau=0.3)
X, Y = split(TABLE[: N * T])
FUTURE, LATER = split(TABLE[N * T :])
PLACES = {"east": POINTS[X.region, 0], "north": POINTS[X.region, 1]}


def lag(**options):
    defaults = {"weights": GRAPH, "effects": [Fixed("region")], **KEYS}
    return ssb.SpatialLagINLA(**defaults | options)


def slx(**options):
    """The quickest dynamic model."""
    defaults = {"weights": GRAPH, "effects": [Fixed("region")], "dynamic": True, **KEYS}
    return ssb.SpatialLagXINLA(durbin=False, **defaults | options)


@cache
def fitted(dynamic=False):
    return (slx() if dynamic else lag()).fit(X, Y)


def dates(start, frequency, **options):
    return pd.date_range(start, periods=12, freq=frequency, **options)


MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
PERIODS = {
    "integers": np.arange(1990, 2050, 5),
    "unsigned": np.arange(12, dtype=np.uint8),
    "nullable": pd.array(range(12), "Int64"),
    "floats": 2000 + np.arange(12) / 12,
    "float32": (2000 + np.arange(12) / 12).astype(np.float32),
    "narrow": np.arange(-110, 120, 20, dtype=np.int8),
    "decimals": [Decimal(k) / 4 for k in range(12)],
    "yyyymm": dates("2001-09", "MS").strftime("%Y%m").astype(int),
    "yyyymm, fitted in one year": dates("2001-06", "MS").strftime("%Y%m").astype(int),
    "yyyymmdd": dates("2001-02-22", "D").strftime("%Y%m%d").astype(int),
    "counts that begin like yyyymm": 200105 + np.arange(12),
    "arrow": pd.array(dates("2021-03-25", "D", tz="CET"), "timestamp[us, tz=CET][pyarrow]"),
    "arrow dates": pd.array(dates("2001", "MS").date, "date32[pyarrow]"),
    "arrow durations": pd.array(pd.to_timedelta(np.arange(12), "D"), "duration[s][pyarrow]"),
    "mixed offsets": [
        datetime.datetime.fromisoformat(day.isoformat())
        for day in dates("2021-03-25", "D", tz="Europe/Rome")
    ],
    "24 hours, in summer time": dates("2021-03-25", "D", tz="UTC").tz_convert("Europe/Rome"),
    "local midnights in UTC": dates("2021-03-25", "D", tz="Europe/Rome").tz_convert("UTC"),
    "local months in UTC": dates("2021-01", "MS", tz="Europe/London").tz_convert("UTC"),
    "six hours on the wall": dates("2021-03-27", "6h").tz_localize("Europe/Rome"),
    "years": dates("2001", "YS"),
    "ends of years": dates("2001", pd.offsets.YearEnd()),
    "quarters": dates("2001", "QS"),
    "months": dates("2001-11", "MS"),
    "ends of months": dates("2001-11", pd.offsets.MonthEnd()),
    "last business days": dates("2001-11", pd.offsets.BMonthEnd()),
    "weeks": dates("2001", "W"),
    "four weeks": dates("2001-02-01", "28D"),
    "days": dates("2021-03-01", "D"),
    "business days": dates("2021-03-03", "B"),
    "days into summer time": dates("2021-03-25", "D", tz="Europe/Rome"),
    "days before summer time": dates("2021-03-20", "D", tz="Europe/Rome"),
    "hours out of summer time": dates("2021-10-30 23:00", "60min", tz="Europe/Rome"),
    "python dates": [datetime.date(2000 + k, 7, 1) for k in range(12)],
    "pandas periods": pd.period_range("2001Q3", periods=12, freq="Q"),
    "durations": pd.to_timedelta(np.arange(12), "D"),
    "categories": pd.Categorical(MONTHS, MONTHS, ordered=True),
    "unordered categories of numbers": pd.Categorical(range(12)),
}


@pytest.mark.parametrize("name", PERIODS)
def test_periods_are_counted_in_steps(name):
    def table(steps):
        return Table(pd.DataFrame({"t": pd.Series(PERIODS[name]).iloc[steps]}))

    past = [3, 0, 5, 1, 4, 2, 0]
    periods = read_periods(table(past), 0, "AR1")
    for steps in (past, [11, 6, 2], [9]):
        np.testing.assert_array_equal(periods.codes(table(steps)), steps)
    with pytest.raises(ValueError, match="has a gap between"):
        read_periods(table([0, 1, 2, 4, 5, 6, 7, 8]), 0, "AR1")


@pytest.mark.parametrize("ordered_for", [None, "AR1"])
def test_periods_of_another_type_are_not_taken_for_new_ones(ordered_for):
    def table(labels):
        return Table(pd.DataFrame({"t": labels}))

    days = PERIODS["days into summer time"]
    periods = read_periods(table(days), 0, ordered_for)
    np.testing.assert_array_equal(periods.codes(table(days.tz_convert("UTC"))), range(12))
    for other in (days.strftime("%d/%m/%Y"), days.tz_localize(None), np.arange(12)):
        with pytest.raises(ValueError, match="same type"):
            periods.codes(table(other))


def test_a_weekend_is_no_business_day():
    periods = read_periods(Table(pd.DataFrame({"t": PERIODS["business days"]})), 0, "AR1")
    with pytest.raises(ValueError, match="do not follow on"):
        periods.codes(Table(pd.DataFrame({"t": [pd.Timestamp("2021-03-20")]})))


@pytest.mark.parametrize(
    "name", ["months", "days into summer time", "pandas periods", "categories"]
)
def test_forecasts_do_not_depend_on_the_form_of_the_periods(name):
    past, future = (t.assign(year=pd.Series(PERIODS[name]).array[t.year]) for t in (X, FUTURE))
    model = pickle.loads(pickle.dumps(slx().fit(past, Y)))
    np.testing.assert_allclose(model.predict(future), fitted(True).predict(FUTURE), atol=1e-6)


def test_text_will_do_where_the_order_does_not_matter():
    named = X.assign(year=np.array(MONTHS)[X.year])
    assert_same_fit(lag().fit(named, Y), fitted())


NAMES = np.array([f"r{k}" for k in range(N)])
FORMS = {
    "index levels": lambda t: (t.set_index(["region", "year"]), {}),
    "index levels, no region=": lambda t: (t.set_index(["year", "region"]), {"region": None}),
    "ids as the index": lambda t: (t.set_index("region"), {"region": None}),
    "array": lambda t: (t.to_numpy(), {"region": 0, "time": 1, "effects": [Fixed(0)]}),
    "polars": lambda t: (pl.DataFrame(t.to_dict("list")), {}),
    "text ids": lambda t: (
        t.assign(region=NAMES[t.region]),
        {"weights": pd.DataFrame(GRAPH, NAMES, NAMES).iloc[::-1, ::-1]},
    ),
}


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_forms_of_the_table(form, dynamic):
    (past, options), future = FORMS[form](X), FORMS[form](FUTURE)[0]
    model = (slx if dynamic else lag)(**options).fit(past, Y.to_numpy())
    assert_same_fit(model, fitted(dynamic), 1e-4)
    np.testing.assert_allclose(model.predict(future), fitted(dynamic).predict(FUTURE), atol=1e-4)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.parametrize("region", ["region", None])
@pytest.mark.parametrize("form", ["queen", "coordinates"])
@pytest.mark.slow
def test_graphs_from_places(form, region, dynamic):
    row, column = np.divmod(np.arange(N), 4)
    touch = np.maximum(abs(row[:, None] - row), abs(column[:, None] - column)) == 1
    boxes = shapely.box(column, row, column + 1, row + 1)

    def placed(table):
        rows = table if region else table.drop(columns="region")
        if form == "queen":
            return gpd.GeoDataFrame(rows, geometry=boxes[table.region])
        return rows.assign(east=POINTS[table.region, 0], north=POINTS[table.region, 1])

    make, graph = slx if dynamic else lag, 1.0 * touch if form == "queen" else knn(POINTS, 3)
    where = {"weights": "queen"}
    if form != "queen":
        where = {"weights": None, "coords": ["east", "north"], "n_neighbors": 3}
    model = make(region=region, effects=None, **where).fit(placed(X), Y)
    expected = make(weights=graph, effects=None).fit(X, Y)
    assert_same_fit(model, expected, 1e-4)
    for rows in (FUTURE, X[N:]):
        assert_moments(*model.predict(placed(rows), True), *expected.predict(rows, True), 1e-4)


def test_repeated_cross_sections_have_their_own_neighbours():
    points = np.random.default_rng(0).random((len(TABLE), 2))
    sales = TABLE[["year", "a", "b"]].assign(east=points[:, 0], north=points[:, 1])
    graph = np.zeros((len(sales), len(sales)))
    for rows in sales.groupby("year").indices.values():
        graph[np.ix_(rows, rows)] = knn(points[rows], 3).toarray()
    model = ssb.SpatialLagINLA(coords=["east", "north"], n_neighbors=3, time="year")
    model.fit(sales[: N * T], Y)
    expected = ssb.SpatialLagINLA(weights=graph).fit(X[["a", "b"]][::-1], Y[::-1])
    assert_same_fit(model, expected, 1e-4)
    assert_moments(*model.predict(sales, True), *expected.predict(sales[["a", "b"]], True), 1e-4)


@pytest.mark.slow
@settings(max_examples=4)
@given(order=st.permutations(range(N * T)), ahead=st.permutations(range(2 * N)), lags=st.booleans())
def test_the_order_of_the_rows_does_not_matter(order, ahead, lags):
    expected, rows = fitted(lags), FUTURE.iloc[ahead]
    model = clone(expected).fit(X.iloc[order], Y.iloc[order])
    assert_same_fit(model, expected, 1e-4)
    np.testing.assert_allclose(model.predict(rows), expected.predict(FUTURE)[ahead], atol=1e-4)
    np.testing.assert_allclose(model.cpo_, expected.cpo_[order], atol=1e-4)


TEXT, GAP = X.assign(year=X.year.map("year {}".format)), X[X.year != 3]
SERIES = CAR("region", GRAPH, time="year")
REFUSED = {
    "twice": (lag(), X.assign(year=X.year.mask(X.index == 15, 2)), "Region 3 .* in period 2"),
    "text, dynamic": (slx(), TEXT, "holds text .* dynamic=True needs the order"),
    "text, AR1": (lag(effects=[AR1("year")]), TEXT, "holds text .* AR1 needs the order"),
    "text, CAR": (lag(effects=[SERIES]), TEXT, r"CAR\(time=\) needs the order"),
    "gap": (slx(), GAP, "gap between the periods 2 and 4"),
    "absent": (slx(), X.drop(index=29), "lacks region 5 in period 2"),
    "one period": (lag(), X[:N], "single period"),
    "one period's effect": (lag(effects=[Fixed("year")]), X[:N], "single group or period"),
    "two periods": (slx(), X[: 2 * N], "at least 3 periods"),
    "no time": (lag(time=None), X, "time="),
    "dynamic, no time": (slx(time=None), X, "time="),
    "levels, no time": (
        lag(time=None, region=None),
        X.set_index(["region", "year"]),
        "name it with time=",
    ),
    "no column": (lag(effects=[AR1(None)]), X, "must name a column"),
    "no region": (lag(region=None), X, "region="),
    "unknown period": (lag(), X.assign(year=X.year.mask(X.index == 3)), "year"),
    "no such column": (lag(time="date"), X, "date"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_errors_at_fit(name):
    estimator, rows, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        clone(estimator).fit(rows, Y.to_numpy()[: len(rows)])


def test_the_first_period_must_be_known():
    with pytest.raises(ValueError, match="unknown for region 4 in period 0"):
        slx().fit(X, Y.mask(Y.index == 4))


@pytest.mark.filterwarnings("ignore:.*groups with no response")
@pytest.mark.parametrize(("size", "named"), [(1, "4"), (2, "8, 9")])
def test_a_dynamic_model_needs_a_later_response_for_each_fixed_effect(size, named):
    rows = X.assign(group=X.region // size)
    with pytest.raises(ValueError, match=f"unknown for region {named} from period 1 on"):
        slx(effects=[Fixed("group")]).fit(rows, Y.mask((rows.group == 4) & (X.year > 0)))


def test_errors_at_predict():
    with pytest.raises(ValueError, match=r"AR1"):
        lag(effects=[Fixed("year")]).fit(X, Y).predict(FUTURE)
    for rows, message in [
        (FUTURE[N:], "lacks region 0 in period 6"),
        (FUTURE[1:], "lacks region 0"),
        (FUTURE[:-1], "lacks region 11 in period 7"),
        (FUTURE.assign(year=FUTURE.year + 10**9), "'year' of X has periods up to"),
        (X[:N], "first period"),
        (FUTURE.assign(year=FUTURE.year + 0.5), "do not follow on"),
        (FUTURE.assign(year=pd.Timestamp("2020")), "same type"),
    ]:
        with pytest.raises(ValueError, match=message):
            fitted(True).predict(rows)


def test_warnings():
    with pytest.warns(UserWarning, match="absorb 'size'"):
        lag().fit(X.assign(size=X.region**2), Y)
    with pytest.warns(UserWarning, match="time="):
        ssb.SpatialLagINLA(coords=["east", "north"]).fit(X.assign(**PLACES), Y)
    with pytest.warns(UserWarning, match="edge of the stable region"):
        slx().fit(X, Y + 1.6**X.year * (1 + X.region / 5))
    with pytest.warns(UserWarning, match="no neighbour in their period"):
        fitted().predict(FUTURE[:1])


@pytest.mark.slow
def test_the_first_period_of_a_dynamic_model_is_not_described():
    model, first = fitted(True), X.year == 0
    for values in (*model.predict(X, True), *model.predict_interval(X).T, model.cpo_, model.pit_):
        np.testing.assert_array_equal(np.isnan(values), first)
    assert model.score(X, Y) == pytest.approx(model.score(X[N:], Y[N:]))
    assert log_predictive_score(model, X, Y) == pytest.approx(model.loo_ / (N * T - N), abs=1e-3)
    assert model.weights_.shape[0] == N * T - N
    assert model.impacts(True, "long").index.equals(X.index[N:])
    assert np.isfinite([model.dic_, model.waic_]).all()


@pytest.mark.slow
def test_later_rows_with_no_response_change_nothing():
    model = slx().fit(TABLE[list(X)], TABLE.y.mask(TABLE.year >= T))
    expected = fitted(True)
    assert_table(model.summary(), expected.summary())
    assert_moments(*model.predict(FUTURE, True), *expected.predict(FUTURE, True))


def test_pipelines_pass_the_periods_by():
    for table in (X, X.set_index(["region", "year"])):
        pipeline = ssb.make_spatial_pipeline(StandardScaler(), slx()).fit(table, Y.to_numpy())
        rows = FUTURE if table is X else FUTURE.set_index(["region", "year"])
        np.testing.assert_allclose(pipeline.predict(rows), fitted(True).predict(FUTURE), atol=1e-3)


@pytest.mark.parametrize("where", [{}, {"weights": None, "coords": list(PLACES), "n_neighbors": 3}])
def test_a_pipeline_may_move_the_columns(where):
    table = X.assign(**PLACES) if where else X
    step = make_column_transformer(("passthrough", ["b"]), verbose_feature_names_out=False)
    found = ssb.make_spatial_pipeline(step, lag(**where)).fit(table[list(table)[::-1]], Y)[-1]
    assert_same_fit(found, lag(**where).fit(table.drop(columns="a"), Y))


def test_totals_by_an_index_level():
    rows = FUTURE.set_index(["region", "year"])
    model = slx().fit(X.set_index(["region", "year"]), Y.to_numpy())
    found = model.predict_benchmarked(rows, "year", {T: 10.0, T + 1: 20.0})
    np.testing.assert_allclose(found.reshape(2, N).sum(axis=1), [10, 20])


@pytest.mark.parametrize("name", ["months", "pandas periods", "categories"])
def test_fixed_effects_of_periods_keep_their_type_and_order(name):
    periods = pd.Index(PERIODS[name], name="year")
    model, expected = (
        lag(effects=[Fixed("year")]).fit(rows[::-1], Y[::-1])
        for rows in (X.assign(year=periods[X.year]), X)
    )
    table = pickle.loads(pickle.dumps(model)).effect("year")
    assert table.index.dtype == periods.dtype and table.index.equals(periods[:T])
    np.testing.assert_allclose(table, expected.effect("year"), atol=1e-6)
    with pytest.raises(ValueError, match="no effect on 17"):
        model.effect(17)


@pytest.mark.slow
@pytest.mark.parametrize("dynamic", [False, True])
def test_searches_and_averages(dynamic):
    estimator, grid = clone(fitted(dynamic)), {"durbin": [False, True]}
    search = ssb.GridSearchIC(estimator, grid).fit(X, Y)
    average = ssb.ModelAverage(estimator, grid).fit(X, Y)
    means = [member.predict(TABLE.drop(columns="y")) for member in average.estimators_.values()]
    weights = search.results_["probability"].to_numpy()
    np.testing.assert_allclose(average.predict(FUTURE), (weights @ np.array(means))[N * T :])
    assert np.isfinite(average.impacts(horizon="long")).all(axis=None)
    assert np.isfinite([average.score(X, Y), average.loo_, average.waic_]).all()
    assert len(average.cpo_) == len(average.pit_) == len(X)
    assert np.isfinite(search.impacts(horizon="long")).all(axis=None)
    plot.SearchDisplay.from_estimator(search)
    plt.close("all")


def test_models_of_different_periods_are_not_compared():
    with pytest.raises(ValueError, match="same"):
        diagnostics.bayes_factor(fitted(), fitted(True))
    with pytest.raises(ValueError, match="same"):
        ssb.GridSearchIC(slx(), {"dynamic": [False, True]}).fit(X, Y)


@pytest.mark.parametrize("dynamic", [False, True])
def test_feature_selection_keeps_the_ids_and_periods(dynamic):
    noisy = X.assign(noise=np.random.default_rng(0).normal(size=len(X)))
    selector = ssb.FeatureSelectorIC(clone(fitted(dynamic))).fit(noisy, Y)
    assert list(selector.get_feature_names_out()) == list(X)


@pytest.mark.parametrize(
    ("response", "estimator"),
    [
        ("logit", ssb.SpatialLogitINLA(model="slx")),
        ("poisson", ssb.SpatialPoissonINLA(model="slx")),
        ("negative binomial", ssb.SpatialNegativeBinomialINLA(model="effects")),
        ("ordered", ssb.SpatialOrderedProbitINLA(model="slx")),
    ],
)
@pytest.mark.filterwarnings("ignore:The prior decides|The model predicts")  # three rows to a level
def test_other_responses_on_index_levels_are_stored_and_split(response, estimator):
    rng, rows = np.random.default_rng(0), X.set_index(["year", "region"])
    if response == "ordered":
        y = np.digitize(Y + 2 * rng.normal(size=len(Y)), [0, 2])
    else:
        y = response_for(response, Y.to_numpy(), rng)
    estimator = clone(estimator).set_params(weights=GRAPH, effects=[Fixed("region")], **KEYS)
    found = cross_val_score(
        estimator, rows, y, cv=PeriodSplit(1, "year"), scoring=log_predictive_score
    )
    half = len(X) // 2
    model = pickle.loads(pickle.dumps(estimator.fit(X[:half], y[:half])))
    assert found[0] == pytest.approx(log_predictive_score(model, X[half:], y[half:]))


def test_period_split():
    shuffled = X.sample(frac=1, random_state=0).set_index(["region", "year"])
    years = shuffled.index.get_level_values("year")
    folds = [(set(years[a]), set(years[b])) for a, b in PeriodSplit(2, "year").split(shuffled)]
    assert folds == [({0, 1}, {2, 3}), ({0, 1, 2, 3}, {4, 5})]
    for splitter, message in [(PeriodSplit(), "time="), (PeriodSplit(6, "year"), "6 periods")]:
        with pytest.raises(ValueError, match=message):
            next(splitter.split(X))


def test_cross_validation_over_periods():
    splitter = PeriodSplit(1, "year")
    search = GridSearchCV(
        slx(), {"dynamic": [False, True]}, cv=splitter, scoring=log_predictive_score, refit=False
    )
    scores = search.fit(*split(TABLE)).cv_results_["mean_test_score"]
    past, later = split(TABLE[: 4 * N]), split(TABLE[4 * N :])
    assert scores[1] == pytest.approx(log_predictive_score(slx().fit(*past), *later))


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.slow
def test_masked_cross_validation(dynamic):
    estimator, folds = clone(fitted(dynamic)), KFold(3, shuffle=True, random_state=1)
    found = masked_cross_val_predict(estimator, X, Y, folds)
    test = next(folds.split(X))[1]
    hidden = Y.mask(Y.index.isin(test) & (X.year >= dynamic))
    np.testing.assert_allclose(found[test], estimator.fit(X, hidden).predict(X)[test], atol=1e-6)


@pytest.mark.parametrize("dynamic", [False, True])
def test_diagnostics_find_nothing_in_a_true_model(dynamic):
    table, graph, _ = panel(30, 6, tau=0.4 * dynamic)
    effects = [Fixed("region"), Fixed("year")]
    model = lag(weights=graph, effects=effects, dynamic=dynamic).fit(*split(table))
    assert diagnostics.residual_moran(model, 30).pvalue > 0.05
    assert diagnostics.heteroskedasticity(model, 20).pvalue > 0.05
    with pytest.raises(ValueError, match="no rho and no effects"):
        diagnostics.hausman(model)


@pytest.mark.parametrize("dynamic", [False, True])
@pytest.mark.slow
def test_plots(dynamic):
    model, places = fitted(dynamic), POINTS[X.region]
    for name in model.summary().index:
        plot.MarginalDisplay.from_estimator(model, name)
        plt.close("all")
    plot.JointDisplay.from_estimator(model, ("tau", "eta") if dynamic else ("rho", "sigma2"))
    assert len(plot.EffectDisplay.from_estimator(model, "region").effect) == N
    shown = plot.ImpactDisplay.from_estimator(model, horizon="long").impacts
    assert shown.equals(model.impacts(horizon="long"))
    shown = plot.PITDisplay.from_estimator(model, X, Y)
    assert shown.count == N * (T - dynamic) and shown.density.mean() == pytest.approx(1)
    for value in ("prediction", "residual", ("total", "a")):
        shown = plot.MapDisplay.from_estimator(model, X[-N:], Y[-N:], value=value, geometry=POINTS)
        assert np.isfinite(shown.values).all()
    with pytest.raises(ValueError, match="one period"):
        plot.MapDisplay.from_estimator(model, X, geometry=places)
    with pytest.raises(ValueError, match="field"):
        plot.SurfaceDisplay.from_estimator(model)
    plt.close("all")


def test_a_map_of_impacts_finds_the_rows_of_its_period():
    by_region, options = X.set_index("region"), {"value": ("direct", "a"), "geometry": POINTS}
    model = lag(region=None).fit(by_region, Y.to_numpy())
    shown = plot.MapDisplay.from_estimator(model, by_region[-N:][::-1], **options)
    np.testing.assert_allclose(shown.values[::-1], model.impacts(True)["direct", "a"][-N:])
    for rows, message in [(X[:N], "first period"), (FUTURE[:N], "Only fitted rows")]:
        with pytest.raises(ValueError, match=message):
            plot.MapDisplay.from_estimator(fitted(True), rows, **options)
    plt.close("all")


@pytest.mark.slow
def test_series_are_tabulated_and_drawn_in_the_order_of_the_periods():
    rows = X.assign(year=pd.Series(PERIODS["pandas periods"]).array[X.year])[::-1]
    model = ssb.SpatialEffectsINLA(effects=[AR1("year"), IID("region")]).fit(rows, Y[::-1])
    assert list(model.effect("year").index) == list(PERIODS["pandas periods"][:T])
    (line, *_) = plot.EffectDisplay.from_estimator(model, "year").ax_.lines
    np.testing.assert_allclose(line.get_ydata(), model.effect("year")["mean"])
    model = ssb.SpatialEffectsINLA(effects=[SERIES]).fit(X, Y)
    lines = plot.EffectDisplay.from_estimator(model, "region").ax_.lines
    np.testing.assert_allclose(lines[3].get_ydata(), model.effect("region").loc[3, "mean"])
    plt.close("all")
