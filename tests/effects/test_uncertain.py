"""Covariates that are measured with error, or missing."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import IID, Fixed, Regimes, Smooth, Uncertain

from ..data import simulate
from ..references import measurement

N = 70
DATA = simulate(N, seed=3)
W, EYE, RNG = DATA.graph.toarray() / 4, np.eye(N), DATA.rng
TRUE = np.linalg.solve(EYE - 0.7 * W, 0.7 * RNG.normal(size=N)) + 0.3 * DATA.X.a.to_numpy()
Y = np.linalg.solve(EYE - 0.4 * W, 0.5 + TRUE - 0.5 * DATA.X.a + 0.7 * RNG.normal(size=N))
SD = RNG.uniform(0.2, 0.7, N)
MEASURED = np.where(np.arange(N) % 5, TRUE + SD * RNG.normal(size=N), np.nan)
X = pd.DataFrame({"x": MEASURED, "a": DATA.X.a, "se": SD})
lag = partial(ssb.SpatialLagINLA, weights=DATA.graph)


@pytest.fixture(scope="module")
def model():
    fitted = lag(effects=[Uncertain("x", "se")], coef_precision=0.1).fit(X, Y)
    return pickle.loads(pickle.dumps(fitted))


def test_rows_with_gaps_are_recognised_off_a_graph():
    fitted = ssb.SpatialEffectsINLA(effects=[Uncertain("x", "se")]).fit(X, Y)
    assert np.sum(fitted.predict(X[::-1], kind="smoothed")[::-1] * Y) > np.sum(
        fitted.predict(X) * Y
    )
    assert fitted.effect("x").sd[::5].min() > fitted.effect("x").sd[1::5].max()


@pytest.mark.slow
def test_it_agrees_with_a_sampler_of_the_joint_model(model):
    draws, values = measurement.sample(W, Y, MEASURED, SD, X.a.to_numpy(), 10.0, 20_000)
    for found, expected in ((model.summary(), draws), (model.effect("x"), values)):
        np.testing.assert_array_less(abs(found["mean"] - expected.mean(axis=0)), 0.1 * found.sd)
        np.testing.assert_allclose(found.sd, expected.std(axis=0), rtol=0.1)
    total, found = draws[:, 1] / (1 - draws[:, 3]), model.impacts().loc["total", "x"]
    assert found["50%"] == pytest.approx(np.median(total), abs=0.1 * found.sd)
    np.testing.assert_allclose(
        model.sample_posterior(20_000, 0).corr(), np.corrcoef(draws.T), 0, 0.1
    )


@pytest.mark.slow
def test_an_exact_column_gives_the_plain_fit():
    table = X.assign(x=TRUE).drop(columns="se")
    model, plain = lag(effects=[Uncertain("x", 0)]).fit(table, Y), lag().fit(table, Y)
    expected = plain.summary()
    shifts = (model.summary()[:4] - expected[:4]).to_numpy() / expected[["sd"]][:4].to_numpy()
    assert np.abs(shifts).max() < 0.05
    for name in ("log_marginal_likelihood_", "dic_", "loo_"):
        assert getattr(model, name) == pytest.approx(getattr(plain, name), abs=0.1)
    np.testing.assert_array_equal(model.effect("x")[["mean", "sd"]], np.outer(TRUE, [1, 0]))
    for kind in ("conditional", "reduced_form", "trend"):
        mean, sd = model.predict(table, True, kind)
        np.testing.assert_allclose([mean, sd], plain.predict(table, True, kind), atol=0.03)
        assert model.predict(table[:1].assign(x=np.nan), True, kind)[1] > 1.03 * sd[0]


@pytest.mark.slow
def test_a_prediction_never_uses_its_own_response(model):
    hidden = lag(effects=[Uncertain("x", "se")], coef_precision=0.1)
    hidden.fit(X, np.where(np.arange(N) == 5, np.nan, Y))
    mean, sd = hidden.predict(X[5:6], True)
    np.testing.assert_allclose(model.predict(X[5:6], True), [mean, sd], atol=0.05 * sd[0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["effects", "durbin_error"])
@pytest.mark.filterwarnings("ignore")
def test_a_new_point_is_predicted_like_a_fitted_one_without_its_response(name):
    """The last point is so far off that it is nobody's neighbour."""
    table = X.assign(east=DATA.points[:, 0], north=DATA.points[:, 1])
    table.loc[N - 1, ["east", "north"]] = 0.5, 1.5
    effects = [Uncertain("x", "se"), *[IID("g")] * (name == "effects")]
    table = table.assign(g=np.arange(N) % 6) if name == "effects" else table
    make = partial(ssb.SpatialINLA, model=name, coords=["east", "north"], effects=effects)
    without = make().fit(table[:-1], Y[:-1])
    for value in (table.x[N - 1], np.nan):
        table.loc[N - 1, "x"] = value
        mean, sd = make().fit(table, np.append(Y[:-1], np.nan)).predict(table[-1:], True)
        np.testing.assert_allclose(without.predict(table[-1:], True), [mean, sd], atol=0.1 * sd[0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_correlated_columns_are_recovered_together_in_a_panel():
    rng, n = np.random.default_rng(0), 10 * N
    level, common = np.tile(rng.normal(size=N), 10), rng.normal(size=n)
    true = (common + level)[:, None] + 0.6 * rng.normal(size=(n, 2))
    y = (true @ [1.0, -1.0] + 0.5 * rng.normal(size=n)).reshape(10, N) @ np.linalg.inv(
        EYE - 0.4 * W
    ).T
    table = pd.DataFrame({"id": np.tile(range(N), 10), "t": np.arange(n) // N})
    table["p"], table["q"] = true[:, 0] + 0.4 * rng.normal(size=n), true[:, 1]
    table.loc[rng.random(n) < 0.3, "q"] = np.nan
    effects = [Uncertain("p", 0.4), Uncertain("q"), Fixed("id")]
    found = lag(region="id", time="t", effects=effects).fit(table, y.ravel() + level).summary()
    found = found.loc[["p", "q", "rho"]]
    np.testing.assert_array_less(abs(found["mean"] - [1.0, -1.0, 0.4]), 2.5 * found.sd)
    assert (found.sd < 0.1).all()


@pytest.mark.slow
def test_a_pipeline_leaves_the_column_alone(model):
    final = ssb.SpatialLagINLA(weights=DATA.graph, effects=[Uncertain(0, "se")])
    found = ssb.make_spatial_pipeline(StandardScaler(), final).fit(X, Y).impacts(inputs=X)
    expected = model.impacts()
    assert found.index.equals(expected.index)
    np.testing.assert_array_less(abs(found["50%"] - expected["50%"]), 0.1 * expected.sd)


@pytest.mark.parametrize(
    ("effects", "changes", "message"),
    [
        ([], {}, r"NaN in column 'x'.*Uncertain\('x'\)"),
        ([Uncertain("x", -0.1)], {}, "not negative"),
        ([Uncertain("x", "se")], {"se": SD - 0.3}, "'se' are negative"),
        ([Uncertain("x", "se")], {"se": np.nan}, "'se' are NaN"),
        ([Uncertain("x")], {"x": np.nan}, "all NaN"),
        ([Uncertain("x")], {"x": np.resize(["p", "q"], N)}, "where the model needs numbers"),
        ([Uncertain("x"), Uncertain("x")], {}, "given twice"),
        ([Uncertain("x"), Smooth("x")], {}, "one straight slope"),
        ([Uncertain("x"), IID("g", by="x")], {"g": np.arange(N) % 5}, "one straight slope"),
        ([Uncertain("x"), Regimes("g")], {"g": np.arange(N) % 2}, "cannot differ between"),
    ],
)
def test_bad_input_is_refused(effects, changes, message):
    with pytest.raises(ValueError, match=message):
        lag(effects=effects).fit(X.assign(**changes), Y)


def test_a_whole_sd_is_a_number_and_an_array_must_say_which_it_means():
    def errors(table, sd):
        return lag(effects=[Uncertain(0, sd)])._assemble(table, Y, None)[0].data.features.numbers

    assert set(errors(10 * X, 2)[~np.isnan(MEASURED), 0]) == {2.0}
    with pytest.raises(ValueError, match=r"sd=2\.0 for the number, or sd='x2'"):
        errors(X.to_numpy(), 2)
    np.testing.assert_array_equal(errors(X.to_numpy(), "x2"), errors(X, "se"))
