"""Text and categorical columns as covariates."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import effects, families

from ..data import response_for, simulate

DATA = simulate(60, sigma=0.5)
KIND = np.array(["flat", "barn", "villa"], dtype=object)[np.arange(60) * 7 % 11 % 3]
X = DATA.X.assign(kind=KIND)
DUMMIES = DATA.X.assign(**{f"kind[{k}]": 1.0 * (k == KIND) for k in ("flat", "villa")})
Y = DATA.y + 1.5 * (KIND == "villa") - (KIND == "flat")
lag = partial(ssb.SpatialLagINLA, weights=DATA.graph)


@pytest.fixture(scope="module")
def model():
    return lag().fit(X, Y)


@pytest.mark.parametrize(
    ("make", "response"),
    [
        (ssb.SpatialDurbinINLA, "gaussian"),
        pytest.param(
            partial(ssb.SpatialErrorINLA, heteroskedastic=True), "gaussian", marks=pytest.mark.slow
        ),
        (ssb.SpatialProbitINLA, "probit"),
        (ssb.SpatialPoissonINLA, "poisson"),
    ],
)
def test_a_text_column_gives_the_fit_of_its_dummies(make, response):
    y = response_for(response, Y, np.random.default_rng(0))
    text, by_hand = (make(weights=DATA.graph).fit(table, y) for table in (X, DUMMIES))
    pd.testing.assert_frame_equal(text.summary(), by_hand.summary())
    np.testing.assert_allclose(text.predict(X[:9], True), by_hand.predict(DUMMIES[:9], True))


@pytest.mark.parametrize(
    "form",
    [
        lambda: X.astype({"kind": "category"}),
        lambda: X.astype({"kind": "string"}),
        lambda: X.convert_dtypes(dtype_backend="pyarrow"),
        lambda: X.assign(kind=[k.encode() for k in KIND]),
        lambda: pl.from_pandas(X),
        lambda: pl.from_pandas(X).cast({"kind": pl.Categorical}),
        lambda: pa.Table.from_pandas(X),
    ],
)
def test_every_form_of_table_gives_the_same_levels(model, form):
    pd.testing.assert_frame_equal(lag().fit(form(), Y).summary(), model.summary())
    np.testing.assert_allclose(model.predict(form()), model.predict(X))


def test_the_first_category_is_the_base_and_gaps_come_last():
    kind = pd.Categorical(KIND, ["unused", "villa", "barn", "flat"])
    kind[:6] = None
    names = ["kind[barn]", "kind[flat]", "kind[missing]"]
    assert list(lag().fit(X.assign(kind=kind), Y).summary().index[3:6]) == names
    text = X.assign(kind=[None, np.nan, "", " ", "missing", pd.NA, *KIND[6:]])
    assert list(lag().fit(text, Y).summary().index[3:7]) == [*DUMMIES.columns[2:], names[2], "rho"]


@pytest.mark.slow
def test_a_name_stands_for_all_the_levels():
    text = lag(durbin=["kind"], effects=[effects.IID("g", by="kind")])
    levels = list(DUMMIES.columns[2:])
    by_hand = lag(durbin=levels, effects=[effects.IID("g", by=levels)])
    g = np.arange(60) % 5
    pd.testing.assert_frame_equal(
        text.fit(X.assign(g=g), Y).summary(), by_hand.fit(DUMMIES.assign(g=g), Y).summary()
    )


def test_a_single_level_gets_no_coefficient():
    with pytest.warns(UserWarning, match="single level 'farm'"):
        found = lag().fit(DATA.X.assign(use="farm"), Y)
    pd.testing.assert_frame_equal(found.summary(), lag().fit(DATA.X, Y).summary())


def test_a_respelt_level_is_no_new_one(model):
    with pytest.warns(UserWarning, match="taken for the same") as caught:
        found = model.predict(X.assign(kind=X.kind.str.upper() + " "))
    assert len(caught) == 1
    np.testing.assert_allclose(found, model.predict(X))


def test_an_unseen_level_is_the_average_with_the_variance_between_levels():
    model = pickle.loads(pickle.dumps(ssb.SpatialEffectsINLA().fit(X, Y)))
    rows = (
        X.iloc[[0] * 4].assign(a=0.3, kind=["barn", "flat", "villa", "hut"]).set_axis(range(90, 94))
    )
    with pytest.warns(UserWarning, match="has not seen: 'hut'") as caught:
        mean, sd = model.predict(rows, return_std=True)
    shares = X.kind.value_counts(normalize=True).sort_index().to_numpy()
    assert len(caught) == 1 and mean[3] == pytest.approx(shares @ mean[:3])
    assert sd[3] ** 2 == pytest.approx(shares @ (sd[:3] ** 2 + (mean[:3] - mean[3]) ** 2))


def test_the_selector_keeps_or_drops_a_column_whole():
    table = X.assign(noise=np.array(list("pqrs"))[np.arange(60) % 4])
    selector = ssb.FeatureSelectorIC(lag(durbin=True), search="exhaustive").fit(table, Y)
    assert list(selector.get_feature_names_out()) == ["a", "b", "kind"]
    expected = lag(durbin=True).fit(X, Y).log_marginal_likelihood_
    assert selector.best_score_ == pytest.approx(expected, abs=0.01)


def _finite_changes(model, table, level):
    """By predictions: of all the rows at once, and of the first few one at a time."""

    def mean(rows, value):
        changed = table.assign(kind=np.where(rows, value, table.kind))
        if hasattr(model, "classes_"):
            return model.predict_proba(changed, kind="reduced_form")[:, -1]
        return model.predict(changed, kind="reduced_form")

    alone = [(mean(k == table.index, level) - mean(k == table.index, "barn"))[k] for k in range(2)]
    return mean(True, level) - mean(True, "barn"), alone


def _hurdle(**options):
    amount = ssb.SpatialINLA(family="lognormal", **options)
    return ssb.HurdleRegressor(ssb.SpatialProbitINLA(model="slx", **options), amount)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "response"),
    [
        (partial(ssb.SpatialProbitINLA, model="durbin"), "probit"),
        (partial(ssb.SpatialPoissonINLA, effects=[effects.Regimes("kind", "a")]), "poisson"),
        (_hurdle, "poisson"),
        pytest.param(
            partial(ssb.SpatialINLA, model="slx", family=families.ZeroInflated(columns="kind")),
            "poisson",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_impacts_of_a_level_are_finite_changes(make, response):
    model = make(weights=DATA.graph).fit(X, response_for(response, Y, np.random.default_rng(0)))
    total, direct = _finite_changes(model, X, "villa")
    found, table = model.impacts(per_region=True), model.impacts().loc["total", "kind[villa]"]
    assert table["mean"] == pytest.approx(total.mean(), abs=0.05 * table["sd"])
    np.testing.assert_allclose(found["total", "kind[villa]"], total, atol=0.05 * table["sd"])
    np.testing.assert_allclose(found["direct", "kind[villa]"][:2], direct, atol=0.05 * table["sd"])


_DAYS = pd.Series(pd.date_range("2021-03-01 14:05", periods=6, freq="37D").repeat(10))
_DATES = "%Y-%m-%d|%d/%m/%Y|%m/%d/%y|%d.%m.%Y|%d %b %Y|%B %d, %Y|%d-%b-%y|%Y-%m|%b-%y|%Y%m%dT%H%M%S"


@pytest.mark.parametrize(
    ("values", "message"),
    [
        *((_DAYS.dt.strftime(form), "dates or times as text") for form in _DATES.split("|")),
        (_DAYS.astype(str).astype("category"), "dates or times as text"),
        ([f"{k % 8}0 m2" for k in range(60)], "have a unit"),
        ([f"EUR {k % 8},50" for k in range(60)], "have a unit"),
        (["1", "2"] * 28 + ["n/a", "?", "-", "none"], "not numbers"),
        ([f"0{k % 4}" for k in range(60)], "dtype 'category'"),
        ([f"tract {k}" for k in range(60)], "region='kind'.*IID.*Fixed"),
        (pd.Categorical(range(60)), "too many for a coefficient"),
    ],
)
def test_other_text_is_refused_with_the_cause(values, message):
    with pytest.raises(ValueError, match=message):
        lag().fit(X.assign(kind=values), Y)


@pytest.mark.parametrize(
    "levels",
    [
        ["36 months", "60 months"],
        ["1Story", "2Story", "1.5Fin", "SLvl"],
        ["Jan", "Feb", "May"],
        ["18-24", "25-34", "35+"],
        [f"zone {k}" for k in range(10)],
    ],
)
def test_levels_that_look_a_little_like_numbers_or_dates_are_taken(levels):
    found = lag().fit(X.assign(kind=np.resize(levels, 60)), Y).summary()
    assert len(found) == 4 + len(levels)


@pytest.mark.parametrize("names", ["yxz", "zyx"], ids=["flat", "villa"])
def test_the_base_level_hardly_moves_a_prediction(model, names):
    renamed = X.assign(kind=X.kind.map(dict(zip(["barn", "flat", "villa"], names, strict=True))))
    np.testing.assert_allclose(lag().fit(renamed, Y).predict(renamed), model.predict(X), atol=0.01)
