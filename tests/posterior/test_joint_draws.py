"""Joint draws and intervals of the mean on a map, and results from only a few nodes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference import plan
from sklearn_spatial_bayes.effects import IID, RandomWalk

from ..comparison import assert_draws, assert_moments, assert_table
from ..data import knn, response_for, simulate
from ..references import gaussian
from ..references.mixed import same

pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore:The graph has",
    "ignore:The posterior of",
    "ignore:coords and n_neighbors are ignored",
)

PRECISION = stats.gamma(4, scale=1)
PRIORS = {"coef_precision": 0.25, "precision_prior": PRECISION}
N, ALL = 50, 58


@cache
def growing_map(name, located):
    """Rows 0 to 2 have no response, and the last eight are new, as are some of their towns."""
    data = simulate(ALL, rho=0.4 * (name == "rho"), lam=0.4 * (name != "rho"), seed=2)
    town = np.append(np.arange(N) % 5, [0, 1, 5, 5, 5, 6, 6, 2])
    y = data.y + data.rng.normal(0, 0.5, 7)[town]
    y[:3] = y[N:] = np.nan
    graph, options = data.graph.toarray(), {"effects": [IID("town", PRECISION)], **PRIORS}
    if located:
        graph = np.zeros((ALL, ALL))
        graph[:N, :N] = knn(data.points[:N], 4).toarray()
        for i in range(N, ALL):
            graph[i, np.argsort(np.linalg.norm(data.points[:N] - data.points[i], axis=1))[:4]] = 1
        X, place = data.located, {"coords": ["east", "north"], "n_neighbors": 4}
    else:
        X, place = data.X.assign(id=np.arange(ALL)), {"weights": graph, "region": "id"}
    X, design = X.assign(town=town), np.column_stack([np.ones(ALL), data.X])
    model = (ssb.SpatialLagINLA if name == "rho" else ssb.SpatialErrorINLA)(**place, **options)
    model.fit(X[:N], y[:N])

    def field(n):
        return gaussian.simultaneous(design[:n], gaussian.standardise(graph[:n, :n]))

    def pieces(theta):
        own, covariance = field(N)(theta)
        return own, covariance + theta["sigma2_town"] * same(town[:N])

    axes = {
        name: gaussian.uniform_axis(-0.5, 0.95, 14),
        "sigma2": gaussian.variance_axis(0.15, 1.3, 10, PRECISION),
        "sigma2_town": gaussian.variance_axis(0.05, 3, 8, PRECISION),
    }
    return X, y, town, field(ALL), gaussian.Dense(y[:N], pieces, 4 * np.eye(3), axes), model


@pytest.mark.slow
@pytest.mark.parametrize("of", ["response", "mean"])
@pytest.mark.parametrize(("name", "located"), [("rho", True), ("lambda", True), ("rho", False)])
def test_unknown_responses_and_new_rows(name, located, of):
    """The parameters are those of the fit; given them, the whole map is conditioned on y."""
    X, y, town, field, dense, model = growing_map(name, located)
    asked, seen = np.flatnonzero(np.isnan(y))[::-1], ~np.isnan(y)
    means, second = [], 0.0
    for theta, weight, beta, spread in zip(
        dense.nodes, dense.weights, dense.beta_mean, dense.beta_covariance, strict=True
    ):
        (design, own), towns = field(theta), theta["sigma2_town"] * same(town)
        # The target is these rows times the field less its mean, plus its mean and the towns.
        rows = np.eye(ALL)
        if of == "mean":
            for i in asked:
                on_map = np.arange(ALL) < (N if located else ALL)
                others = np.flatnonzero(on_map & (np.arange(ALL) != i))
                rows[i] = 0
                rows[i, others] = np.linalg.solve(own[others][:, others], own[others, i])
        cross = (rows @ own + towns)[asked][:, seen]
        gain = np.linalg.solve((own + towns)[seen][:, seen], cross.T).T
        slope = design[asked] - gain @ design[seen]
        means.append(mean := gain @ y[seen] + slope @ beta)
        left = (rows @ own @ rows.T + towns)[asked][:, asked] - gain @ cross.T
        second = second + weight * (left + slope @ spread @ slope.T + np.outer(mean, mean))
    mean = dense.weights @ np.array(means)
    draws = model.sample_predictions(X.iloc[asked], 20_000, of=of, random_state=0)
    assert_draws(draws, mean, second - np.outer(mean, mean))
    ends = model.predict_interval(X.iloc[asked], 0.8, of=of)
    assert np.abs((draws < ends.T[:, None]).mean(axis=1) - [[0.1], [0.9]]).max() < 0.01


@pytest.mark.parametrize(
    ("located", "of", "kind"),
    [
        (False, "response", "reduced_form"),
        (True, "response", "reduced_form"),
        (True, "mean", "reduced_form"),
        (False, "response", "trend"),
    ],
)
@pytest.mark.slow
def test_draws_that_use_no_response(located, of, kind):
    X, y, town, field, dense, model = growing_map("rho", located)
    means, second = [], 0.0
    for theta, weight in zip(dense.nodes, dense.weights, strict=True):
        design, own = field(theta if kind == "reduced_form" else {**theta, "rho": 0})
        (fitted, covariance), towns = dense.pieces(theta), theta["sigma2_town"] * same(town)
        cross = (4 * design @ fitted.T + towns[:, :N])[:, 3:]
        gain = np.linalg.solve((4 * fitted @ fitted.T + covariance)[3:, 3:], cross.T).T
        means.append(mean := gain @ y[3:N])
        left = 4 * design @ design.T + towns - gain @ cross.T + own * (of == "response")
        second = second + weight * (left + np.outer(mean, mean))
    mean = dense.weights @ np.array(means)
    draws = model.sample_predictions(X, 20_000, kind, of, 0)
    assert_draws(draws, mean, second - np.outer(mean, mean))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("gaussian", ssb.SpatialErrorINLA()),
        ("tobit", ssb.SpatialTobitINLA(left=0, model="effects")),
        ("probit", ssb.SpatialProbitINLA(nugget=0, model="error")),
        ("logit", ssb.SpatialLogitINLA(model="slx", durbin=False)),
        ("poisson", ssb.SpatialPoissonINLA(model="besag", precision_prior=PRECISION)),
        ("poisson", ssb.SpatialPoissonINLA(model="effects", effects=[IID(None, PRECISION)])),
    ],
    ids=lambda value: " ".join(str(value).split())[:50],
)
def test_draws_agree_with_predictions(family, model):
    data = simulate(ALL, rho=0.3, seed=4)
    X, y = data.located, response_for(family, data.y, data.rng).copy()
    y[:3] = np.nan
    model.set_params(coords=["east", "north"], n_neighbors=4, coef_precision=0.25)
    model.fit(X[:N], y[:N])
    is_y = family in ("gaussian", "tobit") or getattr(model, "nugget", 1) == 0
    is_y &= getattr(model, "model", None) != "effects"
    for kind in ("conditional", "smoothed", "reduced_form", "trend"):
        rows = X.iloc[np.r_[: 3 if kind == "conditional" else 8, N : N + 3]]
        mean, sd = model.predict(rows, True, kind)
        if hasattr(model, "classes_"):
            mean = model.predict_proba(rows, kind)[:, 1]
        for of in ("response", "mean"):
            draws = model.sample_predictions(rows, 5000, kind, of, 0)
            # A field without noise is smoothed to y itself, of which the mean is only a part.
            own = np.r_[:3, 8:11] if (kind, of) == ("smoothed", "mean") and is_y else slice(None)
            assert np.all((np.abs(draws.mean(axis=0) - mean) < 0.06 * sd + 1e-3)[own]), (kind, of)
            ends = model.predict_interval(rows, 0.8, kind, of).T[:, None]
            assert np.all((draws < ends - 1e-7).mean(axis=1) < [[0.12], [0.92]]), (kind, of)
            assert np.all((draws <= ends + 1e-7).mean(axis=1) > [[0.08], [0.88]]), (kind, of)


@cache
def with_most_nodes(family, count):
    X, y, model = many_terms(family)
    budget = plan._budget
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            plan, "_budget", lambda engine, tol: replace(budget(engine, tol), nodes=count)
        )
        return model.fit(X[:320], y[:320])


def many_terms(family):
    data = simulate(330, rho=0.4 * (family == "gaussian"), sigma=0.5, seed=5)
    rng, X = data.rng, data.located
    X = X.assign(town=rng.integers(20, size=330), firm=rng.integers(15, size=330))
    X = X.assign(age=rng.integers(12, size=330))
    level, slope, firm = rng.normal(0, 0.5, (3, 20))
    field = data.y + level[X.town] + slope[X.town] * X.a + firm[X.firm] + np.sin(X.age / 2)
    y = response_for(family, field.to_numpy(), rng).copy()
    y[:5] = np.nan
    X.loc[325:, "town"] = 99
    effects = [IID("town"), IID("town", by="a"), IID("firm"), RandomWalk("age")]
    options = {"effects": effects, "coords": ["east", "north"], "n_neighbors": 4}
    model = ssb.SpatialLagINLA(**options)
    if family == "poisson":
        # A star is meant for data so large that each variance is known to a factor of about 1.3.
        tight = stats.gamma(30, scale=0.4)
        options["effects"] = [replace(effect, precision_prior=tight) for effect in effects[:3]]
        model = ssb.SpatialPoissonINLA(model="effects", **options)
    return X, y, model


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "nodes"), [("gaussian", "star"), ("gaussian", "sampled"), ("poisson", "star")]
)
def test_few_nodes_give_the_answer_of_many(family, nodes):
    X, many = many_terms(family)[0], with_most_nodes(family, 130)
    few = with_most_nodes(family, 1 if nodes == "star" else 24)
    found = few._fitted.posterior.nodes
    assert found.left_out is not None if nodes == "star" else np.ptp(found.weights) == 0

    assert_table(few.summary(), many.summary(), 0.05)
    assert_table(few.impacts(), many.impacts().query("sd > 1e-9"), 0.05)
    for name in ("town", "town:a", "age" if family == "gaussian" else "firm"):
        assert_table(few.effect(name), many.effect(name), 0.1)
    assert_table(few.local_coef(X)["a"], many.local_coef(X)["a"], 0.1)
    each = few.impacts(per_region=True) - many.impacts(per_region=True)
    assert each["total", "a"].abs().mean() < 0.1 * many.impacts().loc["total", "a"]["sd"]
    for kind in ("conditional", "smoothed", "reduced_form"):
        if (family, kind) != ("gaussian", "smoothed"):  # which is y, with an sd of 0
            assert_moments(
                *few.predict(X[:325], True, kind), *many.predict(X[:325], True, kind), 0.1
            )
        ends, expected = (m.predict_interval(X, 0.8, kind, "mean") for m in (few, many))
        assert np.max(np.abs(ends - expected).T / np.ptp(expected, axis=1)) < 0.05
    rows = X.iloc[np.r_[:5, 320:330]]
    draws = [m.sample_predictions(rows, 20_000, of="mean", random_state=0) for m in (few, many)]
    ours, theirs = np.log(draws) if family == "poisson" else draws
    assert_draws(ours, theirs.mean(axis=0), np.cov(theirs.T), 0.06)
    ours, theirs = (m.sample_posterior(10_000, 0) for m in (few, many))
    names = ["intercept", "a", "b"]
    assert_draws(
        ours[names].to_numpy(),
        theirs[names].mean().to_numpy(),
        theirs[names].cov().to_numpy(),
        0.06,
    )


@pytest.mark.parametrize(
    "count",
    [24, pytest.param(1, marks=pytest.mark.xfail(reason="a star holds the variances still"))],
)
@pytest.mark.slow
def test_few_nodes_give_the_criteria_of_many(count):
    few, many = (with_most_nodes("gaussian", own) for own in (count, 130))
    assert abs(few.loo_ - many.loo_) < 0.5 and abs(few.waic_ - many.waic_) < 1
