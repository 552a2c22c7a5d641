"""The table of several models holds the numbers that each of them gives."""

import pickle
import re

import numpy as np
import pytest
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import MoranResult, compare

from .data import simulate
from .panels import KEYS, panel, split

DATA = simulate(80)
X, Y, PLACE = DATA.located, DATA.y, {"coords": ["east", "north"], "n_neighbors": 4}
SUMMARY = ["mean", "sd", "2.5%", "97.5%"]


@pytest.fixture(scope="module")
def models():
    lag, grid = ssb.SpatialLagINLA(**PLACE), {"n_neighbors": [4, 5]}
    unfitted = {
        "error": ssb.SpatialErrorINLA(**PLACE),
        "pipeline": ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialDurbinINLA(**PLACE)),
        "search": ssb.GridSearchIC(lag, grid),
        "average": ssb.ModelAverage(lag, grid),
    }
    return {name: model.fit(X, Y) for name, model in unfitted.items()}


def test_the_numbers_are_each_models_own(models):
    table = compare(models, impacts=True, digits=None)
    names = ["intercept", "a", "b", "W_a", "W_b", "rho", "lambda", "sigma2", "direct: a"]
    assert list(table.index.unique(0)[:9]) == names and list(table) == list(models)
    for title, model in models.items():
        for name, row in model.summary().iterrows():
            np.testing.assert_allclose(table.loc[name, title], row[SUMMARY])
        for (kind, name), row in model.impacts().iterrows():
            np.testing.assert_allclose(table.loc[f"{kind}: {name}", title], row[SUMMARY])
    assert table.loc["rho", "error"].isna().all()
    for title, own in [("average", models["average"]), ("pipeline", models["pipeline"][-1])]:
        expected = [80, own.log_marginal_likelihood_, own.loo_, own.waic_, own.dic_]
        np.testing.assert_allclose(table[title].xs("value", level=1), expected)


def test_the_text_is_those_numbers_rounded(models):
    error, rho = models["error"], models["search"].marginal("rho")
    table = compare([error, models["search"], error], level=0.9, criteria="waic", digits=2)
    assert list(table) == ["Error (1)", "Lag", "Error (3)"]
    row, (low, high) = list(table.index).index("rho"), rho.interval(0.9)
    assert table.iloc[row].tolist() == ["", f"{rho.mean():.2f}", ""]
    assert table.iloc[row + 1].tolist() == ["", f"[{low:.2f}, {high:.2f}]", ""]
    assert table.iloc[-2:, 0].to_dict() == {"observations": "80", "WAIC": f"{error.waic_:.1f}"}
    table = compare([models["search"]], spread="sd")
    assert table.iloc[list(table.index).index("rho") + 1, 0] == f"({rho.std():.3f})"


def test_latex(models):
    pytest.importorskip("jinja2")
    table = compare(models, impacts=True)
    text = table.to_latex(escape=True)
    assert r"W\_a &" in text and text.count(r"\\") == len(table) + 1
    assert not re.search(r"nan|^\[", text, re.MULTILINE | re.IGNORECASE)


def test_small_coefficients_show_and_fixed_ones_stay_short():
    model = ssb.SpatialLagINLA(coef_constraints=[({"b": 1}, 0.0)], **PLACE)
    table = compare([model.fit(X.assign(a=1e6 * X.a), Y)])["Lag"]
    assert float(table["a"]) == pytest.approx(model.coef_[0], rel=0.1)
    assert table["b"] == "0.000"


def test_long_run_impacts_and_labels():
    table, graph, _ = panel(tau=0.3)
    model = ssb.SpatialLagINLA(weights=graph, dynamic=True, **KEYS).fit(*split(table))
    found = compare([model], impacts="long", digits=None)["Lag"]
    np.testing.assert_allclose(
        found["direct: a"], model.impacts(horizon="long").loc[("direct", "a"), SUMMARY]
    )
    assert found["observations", "value"] == (table["year"] > 0).sum()
    ordered = ssb.SpatialOrderedProbitINLA(model="effects").fit(DATA.X, np.digitize(Y, [0, 2]))
    found = compare([ordered], impacts=True, digits=None)["OrderedProbit"]
    np.testing.assert_allclose(
        found["total: b, 2"], ordered.impacts().loc[("total", "b", 2), SUMMARY]
    )


@pytest.mark.filterwarnings("error")
def test_criteria_of_different_responses_warn(models):
    both = [models["error"], ssb.SpatialLagINLA(**PLACE).fit(X[:60], Y[:60])]
    with pytest.warns(UserWarning, match="different responses"):
        compare(both)
    assert compare(both, criteria=[]).iloc[-1].tolist() == ["80", "60"]


def test_what_cannot_be_compared(models):
    for options, message in [
        ({"models": []}, "one or more"),
        ({"models": models["error"]}, r"pass \[model\]"),
        ({"models": {"ols": LinearRegression().fit(X, Y)}}, "'ols' must be a fitted model"),
        ({"level": 95}, "between 0 and 1"),
        ({"spread": "se"}, "spread"),
        ({"impacts": "total"}, "impacts"),
        ({"criteria": ["aic"]}, "'waic'"),
        ({"digits": -1}, "digits"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare(**{"models": models, **options})
    with pytest.raises(NotFittedError):
        compare([ssb.GridSearchIC(ssb.SpatialLagINLA())])


def test_a_stored_result_names_no_private_module():
    stored = pickle.dumps(MoranResult(0.1, 0.0, 0.5))
    assert b"._" not in stored and pickle.loads(stored).pvalue == 0.5
