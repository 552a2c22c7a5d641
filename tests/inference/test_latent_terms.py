"""CAR structures, effects and constraints, on a graph with components and an island."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference import plan
from sklearn_spatial_bayes.effects import CAR, IID, RandomWalk

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import fragmented, simulate
from ..references.gaussian import (
    Dense,
    car_covariance,
    moments,
    simultaneous,
    standardise,
    uniform_axis,
    variance_axis,
    walk_covariance,
)
from ..references.samplers import importance

pytestmark = pytest.mark.filterwarnings("ignore:The graph has 1 island", "ignore:The posterior of")

N, PRECISION = 36, stats.gamma(6, scale=0.5)
GRAPH = fragmented(N)
RNG = np.random.default_rng(3)
X = pd.DataFrame(
    {
        "a": RNG.normal(size=N),
        "group": RNG.integers(0, 13, N),
        "t": RNG.choice([0, 1, 1.5, 4, 4.2, 7, 9.0], N),
    }
)
Y = np.linalg.solve(
    np.eye(N) - 0.4 * standardise(GRAPH),
    X.a + np.sin(X.group) + np.cos(X.t / 2) + 0.4 * RNG.normal(size=N),
)
GAPPY = np.where(np.isin(np.arange(N), [1, 5, 6, 20, N - 2]), np.nan, Y)
DESIGN, NAMES = np.column_stack([np.ones(N), X.a]), ["intercept", "a"]
PRIORS = {"weights": GRAPH, "coef_precision": 0.1, "precision_prior": PRECISION}


def variances(count=16):
    return variance_axis(0.06, 4, count, PRECISION)


def assert_model(model, dense, columns, tolerance=0.03):
    assert_table(model.summary(), dense.parameters(NAMES), tolerance)
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.05)
    assert_moments(
        *model.predict(X[columns], return_std=True), *moments(*dense.conditional()), tolerance
    )


@pytest.mark.slow
@pytest.mark.parametrize("y", [Y, GAPPY], ids=["complete", "missing"])
@pytest.mark.parametrize(("structure", "low"), [("leroux", 0), ("proper", -1)])
def test_proper_structures(structure, low, y):
    weight = np.linspace(0.5, 2, N)

    def pieces(theta):
        covariance = theta["sigma2"] * car_covariance(GRAPH, structure, theta["lambda"])
        return DESIGN, covariance / np.sqrt(np.outer(weight, weight))

    dense = Dense(
        y,
        pieces,
        10 * np.eye(2),
        {"lambda": uniform_axis(low, 1), "sigma2": variance_axis(0.1, 12, 24, PRECISION)},
    )
    assert_model(
        ssb.SpatialCARINLA(structure=structure, **PRIORS).fit(X[["a"]], y, weight), dense, ["a"]
    )


@pytest.mark.parametrize("y", [Y, GAPPY], ids=["complete", "missing"])
@pytest.mark.parametrize("spelling", ["bym", "besag and noise"])
def test_bym(spelling, y, backend):
    besag = car_covariance(GRAPH, "besag")
    names = ("sigma2_spatial", "sigma2") if spelling == "bym" else ("sigma2", "sigma2_region")
    dense = Dense(
        y,
        lambda t: (DESIGN, t[names[0]] * besag + t[names[1]] * np.eye(N)),
        10 * np.eye(2),
        dict.fromkeys(names, variances(24)),
    )
    options = (
        {"structure": "bym"}
        if spelling == "bym"
        else {"structure": "besag", "effects": [IID(precision_prior=PRECISION)]}
    )
    model = ssb.SpatialCARINLA(**options, **PRIORS).fit(X[["a"]], y)
    assert_model(model, dense, ["a"])
    if spelling == "bym":
        expected = moments(dense.weights, *dense.latent(*[lambda t: t[names[0]] * besag] * 2))
        assert_moments(*model.effect("spatial").to_numpy().T[:2], *expected)
        assert abs(model.effect("spatial")["mean"][-5:-1].sum()) < 1e-8


def test_bym_on_many_fragments():
    """Beyond the 16 largest, small components are held by a penalty."""
    graph = sparse.block_diag([np.eye(size, k=1) for size in [2, 3] * 12]).toarray()
    y, besag = np.random.default_rng(0).normal(size=60), car_covariance(graph, "besag")
    axes = dict.fromkeys(("sigma2_spatial", "sigma2"), variances(24))
    dense = Dense(
        y,
        lambda t: (np.ones((60, 1)), t["sigma2_spatial"] * besag + t["sigma2"] * np.eye(60)),
        10 * np.eye(1),
        axes,
    )
    model = ssb.SpatialCARINLA(structure="bym", **PRIORS | {"weights": graph + graph.T}).fit(
        np.empty((60, 0)), y
    )
    assert_table(model.summary(), dense.parameters(["intercept"]))
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.02)


GROUPS = fragmented(15, seed=2)  # groups 13 and 14 have no rows
KNOTS = np.unique(X.t)
SLOPE = (KNOTS - KNOTS.mean()) / X.t.std(ddof=0) * 10 * np.nanstd(GAPPY)
EFFECTS = {
    "iid": (
        IID("group", PRECISION),
        np.unique(X.group),
        lambda t: t["sigma2_group"] * np.eye(X.group.nunique()),
    ),
    "besag": (
        CAR("group", GROUPS, "besag", PRECISION),
        np.arange(15),
        lambda t: t["sigma2_group"] * car_covariance(GROUPS, "besag"),
    ),
    "leroux": (
        CAR("group", GROUPS, "leroux", PRECISION),
        np.arange(15),
        lambda t: t["sigma2_group"] * car_covariance(GROUPS, "leroux", t["lambda_group"]),
    ),
    "rw1": (
        RandomWalk("t", 1, PRECISION),
        KNOTS,
        lambda t: t["sigma2_t"] * walk_covariance(KNOTS, 1),
    ),
    "rw2": (
        RandomWalk("t", 2, PRECISION),
        KNOTS,
        lambda t: t["sigma2_t"] * walk_covariance(KNOTS, 2) + np.outer(SLOPE, SLOPE),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "kinds", [["iid"], ["besag"], ["leroux"], ["rw1"], ["rw2"], ["iid", "rw2"]], ids="+".join
)
def test_effects_outside_the_multiplier(kinds):
    """With four hyperparameters the integration is by scattered points."""
    columns = [EFFECTS[kind][0].column for kind in kinds]
    axes = {"rho": uniform_axis(-1, 1, 26), "sigma2": variances(12)}
    axes |= {f"sigma2_{column}": variances(9) for column in columns}
    if kinds == ["leroux"]:
        axes["lambda_group"] = uniform_axis(0, 1, 8)
    incidence = [
        1.0 * (X[c].to_numpy()[:, None] == EFFECTS[kind][1])
        for c, kind in zip(columns, kinds, strict=True)
    ]
    field = cache(lambda rho: simultaneous(DESIGN, standardise(GRAPH))({"rho": rho}))

    def prior(theta, kind):
        return cached_effect(kind, tuple((k, v) for k, v in theta.items() if "_" in k))

    cached_effect = cache(lambda kind, items: EFFECTS[kind][2](dict(items)))

    def pieces(theta):
        design, covariance = field(theta["rho"])
        return design, theta["sigma2"] * covariance + sum(
            Z @ prior(theta, k) @ Z.T for Z, k in zip(incidence, kinds, strict=True)
        )

    dense = Dense(GAPPY, pieces, 10 * np.eye(2), axes)
    model = ssb.SpatialLagINLA(effects=[EFFECTS[kind][0] for kind in kinds], **PRIORS).fit(
        X[["a", *columns]], GAPPY
    )
    tolerance = 0.03 if len(axes) == 3 else 0.1
    assert_model(model, dense, ["a", *columns], tolerance)
    kind, Z = kinds[-1], incidence[-1]
    expected = moments(
        dense.weights, *dense.latent(lambda t: prior(t, kind) @ Z.T, lambda t: prior(t, kind))
    )
    table = model.effect(columns[-1])
    np.testing.assert_array_equal(table.index, EFFECTS[kind][1])
    assert_moments(table["mean"], table["sd"], *expected, tolerance)
    if len(kinds) == 1:
        trend = model.predict(X[["a", *columns]], kind="trend")
        np.testing.assert_allclose(
            trend, DESIGN @ [model.intercept_, model.coef_[0]] + Z @ table["mean"], atol=2e-3
        )


@pytest.mark.parametrize("structure", ["bym", "besag", "leroux"])
@pytest.mark.slow
def test_poisson_disease_map(structure):
    exposure = np.linspace(2, 9, N)
    counts = np.random.default_rng(0).poisson(exposure * np.exp(0.4 * Y)).astype(float)
    besag = car_covariance(GRAPH, "besag")
    axes = {"sigma2": variances(14)} | {
        "bym": {"sigma2_spatial": variances(14)},
        "leroux": {"lambda": uniform_axis(0, 1, 14)},
        "besag": {},
    }[structure]

    def pieces(t):
        if structure == "bym":
            return DESIGN, t["sigma2_spatial"] * besag + t["sigma2"] * np.eye(N)
        return DESIGN, t["sigma2"] * (
            besag if structure == "besag" else car_covariance(GRAPH, "leroux", t["lambda"])
        )

    evidence, expected = importance(
        "poisson", counts, pieces, 10 * np.eye(2), axes, NAMES, np.log(exposure)
    )
    model = ssb.SpatialPoissonINLA(model=structure, exposure="e", **PRIORS).fit(
        X[["a"]].assign(e=exposure), counts
    )
    assert_table(model.summary(), expected, 0.05)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.1)


def test_unseen_groups_and_values_add_their_prior_variance():
    data = simulate(300)
    X = data.X.assign(g=data.rng.integers(0, 30, 300), t=data.rng.uniform(0, 1, 300))
    y = data.y + data.rng.normal(size=30)[X.g] + np.sin(6 * X.t)
    model = ssb.SpatialLagXINLA(weights=data.graph, effects=[IID("g"), RandomWalk("t", 1)]).fit(
        X, y
    )
    row, summary = X.iloc[[7]], model.summary()["mean"]
    assert len(model.effect("t")) == 64
    assert np.abs(model.effect("t")["mean"] - np.sin(6 * model.effect("t").index)).mean() < 0.25

    def variance(**change):
        return model.predict(row.assign(**change), return_std=True, kind="trend")[1][0] ** 2

    assert variance(g=99) == pytest.approx(summary["sigma2"] + summary["sigma2_g"], rel=0.1)
    # Brownian motion of unit range has variances between 1/12 and 1/3 about its mean.
    growth = (variance(t=3.0) - variance(t=2.0)) * np.ptp(X.t) / summary["sigma2_t"]
    knots = model.effect("t").index.to_numpy()
    steps = walk_covariance(knots, 1)
    assert growth == pytest.approx(steps[0, 0] + steps[-1, -1] - 2 * steps[0, -1], rel=0.02)


@pytest.mark.slow
def test_six_hyperparameters_agree_with_a_finer_rule(monkeypatch):
    effects = [CAR("group", GROUPS), RandomWalk("t")]
    model = ssb.SpatialCombinedINLA(weights=GRAPH, effects=effects).fit(X, Y)
    assert len(model.summary()) == 8
    monkeypatch.setattr(plan, "_budget", lambda engine, tol: None)
    finer = ssb.SpatialCombinedINLA(weights=GRAPH, effects=effects, tol=0.1).fit(X, Y)
    assert "surrogate" not in finer.integration_.method
    assert_same_fit(model, finer, 0.1)


def test_constraints():
    data = simulate(50)
    constraints = [({"a": 1, "b": 1}, 1.0), ({"W_a": 2, "b": -1}, 0.3), ({"a": 2, "b": 2}, 2.0)]
    model = ssb.SpatialDurbinINLA(
        weights=data.graph,
        coef_constraints=constraints,
        coef_precision=0.1,
        precision_prior=PRECISION,
    )
    draws = model.fit(data.X, data.y).sample_posterior(500, 0)
    assert (
        abs(model.coef_.sum() - 1) < 1e-12 and np.abs(2 * draws.W_a - draws.b - 0.3).max() < 1e-12
    )
    assert model.linear_combination({"a": 1, "b": 1}).interval(0.9) == pytest.approx((1, 1))

    # Nearly exact observations of the constraints give the same posterior.
    W, rows = data.graph.toarray() / 4, np.array([[0, 1, 1, 0, 0], [0, 0, -1, 2, 0]])
    field = simultaneous(np.column_stack([np.ones(50), data.X, W @ data.X]), W)

    def pieces(theta):
        design, covariance = field(theta)
        return np.vstack([design, rows]), sparse.block_diag(
            [covariance, 1e-9 * np.eye(2)]
        ).toarray()

    dense = Dense(
        np.r_[data.y, 1, 0.3],
        pieces,
        10 * np.eye(5),
        {"rho": uniform_axis(-1, 1), "sigma2": variances(24)},
    )
    assert_table(model.summary(), dense.parameters(["intercept", "a", "b", "W_a", "W_b"]))
    chance = stats.multivariate_normal.logpdf([1, 0.3], cov=10 * rows @ rows.T)
    assert model.log_marginal_likelihood_ == pytest.approx(
        dense.log_marginal_likelihood - chance, abs=0.01
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coef_constraints": [({"a": 1}, 1.0), ({"a": 2}, 1.0)]}, "contradict"),
        ({"coef_constraints": [({"z": 1}, 1.0)]}, "'z', which is not a coefficient"),
        ({"coef_constraints": {"a": 1}}, "list of pairs"),
        ({"effects": [IID("town")]}, "IID effect refers to column 'town', which X lacks"),
        (
            {"effects": [CAR("group", GROUPS[:12, :12])]},
            "'group'.*graph of its effect lacks: 12",
        ),
        ({"effects": [RandomWalk("t", 3)]}, "order"),
        ({"effects": ["t"]}, "list of .*RandomWalk"),
        ({"structure": "besag"}, "needs noise.*'bym'"),
    ],
)
def test_errors(options, message):
    with pytest.raises(ValueError, match=message):
        ssb.SpatialCARINLA(weights=GRAPH, **options).fit(X, Y)
