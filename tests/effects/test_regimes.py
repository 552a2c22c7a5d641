"""Regimes, and the joint test of coefficients."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import joint_test
from sklearn_spatial_bayes.effects import Regimes

from ..data import shared, simulate

COLUMNS = ["NROOM", "AGE", "SQFT"]
DATA = simulate(80, sigma=0.5)
X = DATA.X.assign(side=np.where(DATA.points[:, 0] > 0.5, "west", "east"))
WEST = (X.side == "west").to_numpy()
Y = DATA.y + WEST * X.a.to_numpy()


def _error_model(sales, edges, split_last):
    """Maximum likelihood. With ``split_last``, X is lagged before it is split into regimes."""
    n, county = len(sales), sales.CITCOU.to_numpy()[:, None]
    W = np.zeros((n, n))
    W[edges.focal - 1, edges.neighbor - 1] = 1
    W /= W.sum(axis=1)[:, None]
    x, y = np.column_stack([np.ones(n), sales[COLUMNS]]), sales.PRICE.to_numpy()

    def split(x):
        return np.hstack([x * (1 - county), x * county])

    def fitted(value):
        design = split(x) - value * (split(W @ x) if split_last else W @ split(x))
        coefficients, squares = np.linalg.lstsq(design, y - value * W @ y)[:2]
        jacobian = np.linalg.slogdet(np.eye(n) - value * W)[1]
        return n / 2 * np.log(squares[0]) - jacobian, coefficients

    return fitted(minimize_scalar(lambda value: fitted(value)[0], bounds=(0, 0.9)).x)[1]


@pytest.mark.parametrize("name", ["lag", "error"])
def test_baltimore_agrees_with_spreg(name):
    peer = shared("references/peers.json")[f"baltimore_{name}_regimes"]
    sales, edges = shared("data/baltimore.csv"), shared("data/baltimore_edges.csv")
    model = ssb.SpatialINLA(model=name, weights=edges, effects=[Regimes("CITCOU")])
    model.fit(sales.set_index("STATION")[[*COLUMNS, "CITCOU"]], sales.PRICE.to_numpy())
    expected, se = np.transpose(list(peer["coef"].values())[:8])
    if name == "error":
        # spreg's model gives a row's neighbours that row's coefficients, across a border too.
        np.testing.assert_allclose(_error_model(sales, edges, True), expected, 1e-3)
        expected = _error_model(sales, edges, False)
    pairs = [("intercept", "CITCOU[1]"), *((c, f"CITCOU[1]:{c}") for c in COLUMNS)]
    found = [model.linear_combination({a: 1, b: k}).mean() for k in (0, 1) for a, b in pairs]
    assert (np.abs(found - expected) < 0.3 * se).all()
    chow = joint_test(model, "CITCOU")
    assert chow.df == 4
    assert chow.statistic == pytest.approx(peer["chow_global"]["statistic"], rel=0.1)


@pytest.fixture(scope="module")
def model():
    fitted = ssb.SpatialDurbinINLA(weights=DATA.graph, effects=[Regimes("side", "a")]).fit(X, Y)
    return pickle.loads(pickle.dumps(fitted))


def test_the_departures_are_covariates(model):
    by_hand = DATA.X.assign(**{"side[west]": 1.0 * WEST, "side[west]:a": WEST * X.a})
    expected = ssb.SpatialDurbinINLA(weights=DATA.graph).fit(by_hand, Y).summary()
    pd.testing.assert_frame_equal(model.summary(), expected)


def test_slopes_and_impacts_include_the_departures(model):
    means = model.summary()["mean"]
    local = model.local_coef(X)
    np.testing.assert_allclose(local["a", "mean"], means.a + WEST * means["side[west]:a"], 1e-3)
    moved = model.predict(X.assign(a=X.a + 1), kind="reduced_form")
    change = moved - model.predict(X, kind="reduced_form")
    np.testing.assert_allclose(model.impacts(per_region=True)["total", "a"], change, 1e-6)
    assert model.impacts().loc["total", "a"]["mean"] == pytest.approx(change.mean(), 1e-3)
    assert list(model.impacts().loc["total"].index) == ["a", "b", "side[west]"]


def test_regimes_pass_a_pipeline_and_may_be_an_index_level():
    final = ssb.SpatialLagINLA(weights=DATA.graph, effects=[Regimes("side")])
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), final).fit(X, Y)
    plain = ssb.SpatialLagINLA(weights=DATA.graph, region="id", effects=[Regimes("side")])
    plain.fit(X.assign(id=range(80)).set_index("side"), Y)
    expected = plain.impacts()
    assert (
        (pipeline.impacts(inputs=X) - expected).abs().le(0.01 * expected.sd, axis=0).all(axis=None)
    )
    assert joint_test(pipeline, "side") == pytest.approx(joint_test(plain, "side"))


def test_the_joint_test_is_walds_statistic_of_the_draws(model):
    names = ["side[west]", "side[west]:a", "W_side[west]", "W_side[west]:a"]
    draws = model.sample_posterior(100_000, 0)[names]
    expected = draws.mean() @ np.linalg.solve(draws.cov(), draws.mean())
    assert joint_test(model, names) == joint_test(model, "side") == joint_test(model, 2)
    assert joint_test(model, "side").statistic == pytest.approx(expected, rel=0.02)
    with pytest.raises(ValueError, match="neither a coefficient nor a column"):
        joint_test(model, "rho")


def test_the_joint_test_counts_what_constraints_leave_free():
    tied = ssb.SpatialLagINLA(weights=DATA.graph, coef_constraints=[({"a": 1, "b": 1}, 0.0)])
    tied.fit(DATA.X, Y)
    assert joint_test(tied, ["a", "b"]) == pytest.approx(joint_test(tied, "a"))
    tied.set_params(coef_constraints=[({"a": 1, "b": 1}, 1.0)]).fit(DATA.X, Y)
    with pytest.raises(ValueError, match="already decide"):
        joint_test(tied, ["a", "b"])


def test_an_inputs_name_stands_for_what_a_formula_made_of_it():
    table = X.assign(a_b=X.b**2, side=np.where(WEST, "a", "east"))
    formula = ssb.preprocessing.Formula("a + I(a**2) + a_b + b * side")
    pipeline = ssb.make_spatial_pipeline(formula, ssb.SpatialLagINLA(weights=DATA.graph))
    pipeline.fit(table, Y)
    assert [joint_test(pipeline, name).df for name in table] == [2, 2, 2, 1]
    assert joint_test(pipeline, "side") == joint_test(pipeline, ["side[east]", "b:side[east]"])
