"""Against the posteriors in ../shared/references, by dense quadrature and by Gibbs sampling."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import KFold, cross_val_score

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.datasets import load_boston_tracts

from ..comparison import assert_table
from ..data import ARTICLE_PRECISION, house, shared, shared_graph

GAUSSIAN = {
    "lag": ssb.SpatialLagINLA,
    "error": ssb.SpatialErrorINLA,
    "durbin": ssb.SpatialDurbinINLA,
    "durbin_error": ssb.SpatialDurbinErrorINLA,
    "slx": ssb.SpatialLagXINLA,
}


def table(rows):
    return pd.DataFrame(rows, ["mean", "sd"]).T


def assert_reference(model, reference, tolerance, evidence):
    hyper = {name: reference[name] for name in ("rho", "lambda", "sigma2") if name in reference}
    assert list(model.summary().index) == [*reference["coef"], *hyper]
    assert_table(model.summary(), table(reference["coef"] | hyper), tolerance)
    for kind in ("direct", "total"):
        if reference.get(kind):
            assert_table(model.impacts().loc[kind], table(reference[kind]), tolerance)
    assert model.log_marginal_likelihood_ == pytest.approx(
        reference["log_marginal_likelihood"], abs=evidence
    )


@pytest.mark.parametrize("name", GAUSSIAN)
def test_boston(name):
    boston = load_boston_tracts()
    kept = boston.target.notna()
    model = GAUSSIAN[name](
        weights=boston.weights, coef_precision=1e-4, precision_prior=ARTICLE_PRECISION
    )
    model.fit(boston.data[kept], boston.target[kept])
    assert_reference(model, shared("references/boston.json")[name], 0.02, 0.05)


@pytest.mark.parametrize(("case", "columns"), [("intercept_only", []), ("with_gdp", ["logGDPCAP"])])
def test_turnout(case, columns, recwarn):
    data = shared("data/turnout.csv").assign(logGDPCAP=lambda frame: np.log(frame.GDPCAP))
    model = ssb.SpatialCombinedINLA(
        weights=shared_graph("turnout_50km.csv", 477),
        coef_precision=1e-3,
        precision_prior=ARTICLE_PRECISION,
    ).fit(data[columns], data.TURNOUT01)
    assert ["2 modes" in str(w.message) for w in recwarn] == [True] * (case == "intercept_only")
    assert_reference(model, shared("references/turnout.json")[case], 0.05, 0.1)


@pytest.mark.parametrize(
    ("name", "nugget", "evidence"),
    [("lag", 1, -395.56), ("lag", 0, -399.18), ("error", 1, -395.02), ("error", 0, -399.09)],
)
def test_katrina(name, nugget, evidence):
    firms = shared("data/katrina.csv")
    model = ssb.SpatialProbitINLA(
        weights=shared_graph("katrina_knn11.csv", 673),
        model=name,
        nugget=nugget,
        coef_precision=1e-4,
    ).fit(firms.iloc[:, 2:10], firms.y1)
    reference = pd.DataFrame(shared("references/katrina.json")[f"y1 {name} nugget={nugget}"]).T
    assert_table(model.summary().rename({"rho": "spatial", "lambda": "spatial"}), reference, 0.1)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.02)


def test_katrina_laplace_shrinks_as_published():
    firms = shared("data/katrina.csv")
    model = ssb.SpatialProbitINLA(
        weights=shared_graph("katrina_knn11.csv", 673), approximation="laplace", coef_precision=1e-4
    )
    assert model.fit(firms.iloc[:, 2:10], firms.y1).coef_[0] == pytest.approx(-0.138, abs=0.003)


def test_house_agrees_with_maximum_likelihood():
    """R's spatialreg 1.2-6 gives rho 0.52114 (se 0.0038), and lambda 0.6092."""
    X, y = house()
    X, graph = X.drop(columns=["x", "y"]), shared_graph("house_nb.csv", len(y))
    lag = ssb.SpatialLagINLA(weights=graph).fit(X, y)
    assert lag.rho_ == pytest.approx(0.52114, abs=3e-4)
    assert lag.marginal("rho").std() == pytest.approx(0.0038, abs=2e-4)
    assert lag.impacts().loc[("total", "area"), "mean"] == pytest.approx(
        lag.coef_[-1] / (1 - lag.rho_), rel=1e-3
    )
    assert lag.score(X, y) > 0.8
    assert ssb.SpatialErrorINLA(weights=graph).fit(X, y).lambda_ == pytest.approx(0.6092, abs=5e-4)


def test_house_held_out():
    scores = cross_val_score(
        ssb.SpatialLagINLA(coords=["x", "y"]), *house(), cv=KFold(5, shuffle=True, random_state=0)
    )
    assert scores.mean() > 0.82
