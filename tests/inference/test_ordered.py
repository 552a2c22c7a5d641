"""The ordered probit, against importance sampling and maximum likelihood."""

import numpy as np
import pandas as pd
import pytest

from sklearn_spatial_bayes import SpatialOrderedProbitINLA, SpatialProbitINLA

from ..comparison import assert_moments, assert_table
from ..data import simulate
from ..references import ordered
from ..references.gaussian import car_covariance, standardise

pytestmark = pytest.mark.filterwarnings("error", "ignore:The graph has 1 island")

N = 60
DATA = simulate(N, rho=0.4, sigma=1.0)
GRAPH = DATA.graph.toarray()
X, LATENT = DATA.X + np.array([1.0, -0.5]), DATA.y + DATA.rng.normal(size=N)
EYE = np.eye(N)


def labels(count):
    y = np.digitize(LATENT, np.quantile(LATENT, np.arange(1, count) / count)).astype(float)
    y[::15] = np.nan
    return y


def lag(rho):
    multiplier = np.linalg.inv(EYE - rho * standardise(GRAPH))
    return multiplier, multiplier @ multiplier.T


BESAG = car_covariance(GRAPH, "besag")
FIELDS = {
    "lag": (lag, "rho", (-1, 1)),
    "error": (lambda value: (EYE, lag(value)[1]), "lambda", (-1, 1)),
    "bym2": (lambda share: (EYE, share * BESAG + (1 - share) * EYE), "lambda", (0, 1)),
}


@pytest.mark.parametrize(("field", "count"), [("lag", 3), ("lag", 5), ("error", 4), ("bym2", 3)])
@pytest.mark.slow
def test_small_map(field, count):
    evidence, expected = ordered.posterior(labels(count), X, *FIELDS[field])
    model = SpatialOrderedProbitINLA(weights=GRAPH, model=field).fit(X, labels(count))
    assert list(model.summary().index) == list(expected.index)
    assert_table(model.summary(), expected, 0.1)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.1)
    draws = model.sample_posterior(20_000, 0)
    assert_moments(draws.mean(), draws.std(), *model.summary().to_numpy().T[:2], 0.04)
    assert_moments(draws.mean(), draws.std(), *expected.to_numpy().T, 0.1)
    assert (np.diff(draws.filter(like="cut_"), axis=1) > 0).all()


@pytest.mark.parametrize("approximation", ["ep", "laplace"])
def test_no_field_is_the_ordinary_regression(approximation):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"a": rng.normal(size=3000), "year": rng.integers(1995, 2010, 3000)})
    y = np.digitize(0.7 * X.a + 0.1 * (X.year - 2000) + rng.normal(size=3000), [-1, 0, 0.4, 2])
    model = SpatialOrderedProbitINLA(model="effects", approximation=approximation).fit(X, y)
    assert_table(model.summary(), ordered.regression(y, X), 0.1)


@pytest.mark.parametrize("field", ["lag", "error", "effects"])
def test_a_covariate_far_from_zero_moves_only_the_cuts(field):
    graph, y = GRAPH * np.outer(*[np.arange(N) > 0] * 2), labels(3)
    tables = X, X.assign(a=X.a + 2000)
    graph = None if field == "effects" else graph
    near, far = (SpatialOrderedProbitINLA(weights=graph, model=field).fit(t, y) for t in tables)
    assert far.log_marginal_likelihood_ == pytest.approx(near.log_marginal_likelihood_, abs=1e-5)
    assert_table(far.summary(), near.summary()[:-2], 1e-4)
    for kind in ("conditional", "reduced_form", "trend"):
        np.testing.assert_allclose(
            far.predict_proba(tables[1], kind), near.predict_proba(X, kind), atol=1e-5
        )


def test_two_labels_give_the_binary_probit():
    options, y = {"weights": GRAPH, "model": "error"}, labels(2)
    found = SpatialOrderedProbitINLA(**options).fit(X, y)
    binary = SpatialProbitINLA(**options).fit(X, y)
    expected = binary.summary().rename({"intercept": "cut_1"})
    expected.loc["cut_1", "mean"] *= -1
    assert_table(found.summary(), expected)
    np.testing.assert_allclose(found.predict_proba(X), binary.predict_proba(X), atol=1e-3)


def test_a_weight_counts_like_copies_of_a_row():
    y, copies = labels(3), 1 + np.arange(N) % 2
    model = SpatialOrderedProbitINLA(model="effects", coef_precision=0.1)
    expected = model.fit(np.repeat(X.to_numpy(), copies, axis=0), np.repeat(y, copies)).summary()
    assert_table(model.fit(X.to_numpy(), y, sample_weight=copies).summary(), expected)


@pytest.mark.parametrize("field", ["durbin", "error"])
@pytest.mark.slow
def test_impacts_are_the_slopes_of_the_probabilities(field):
    model = SpatialOrderedProbitINLA(weights=GRAPH, model=field).fit(X, labels(3))

    def slopes(change):
        up, down = (
            model.predict_proba(X.assign(a=X.a + h * change), "reduced_form") for h in (1e-3, -1e-3)
        )
        return (up - down) / 2e-3

    table, rows = model.impacts(), model.impacts(per_region=True)
    assert table.index.names == ["kind", "covariate", "label"]
    assert table["mean"].groupby(["kind", "covariate"]).sum().abs().max() < 1e-6
    total, expected = table.loc["total"].loc["a"], slopes(1.0)
    assert (np.abs(total["mean"] - expected.mean(axis=0)) < 0.02 * total["sd"]).all()
    np.testing.assert_allclose(rows["total", "a"], expected, atol=2e-3)
    np.testing.assert_allclose(rows["direct", "a"].iloc[7], slopes(EYE[7])[7], atol=2e-3)


def test_leave_one_out_is_a_refit():
    y = labels(3)
    model = SpatialOrderedProbitINLA(weights=GRAPH).fit(X, y)
    found, cpo, pit = model.predict_proba(X)[7], model.cpo_[7], model.pit_[7]
    expected = model.fit(X, np.where(EYE[7], np.nan, y)).predict_proba(X)[7]
    np.testing.assert_allclose(found, expected, atol=0.01)
    label = int(y[7])
    np.testing.assert_allclose(
        [cpo, pit], [expected[label], expected[: label + 1].sum()], atol=0.01
    )
