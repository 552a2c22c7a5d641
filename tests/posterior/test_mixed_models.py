"""Models of effects alone, varying slopes and joint predictions, against dense references."""

import pickle
from functools import cache
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, log_ndtr, ndtr
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR, IID

from ..comparison import assert_draws, assert_moments, assert_same_fit, assert_table
from ..data import response_for
from ..references import gaussian
from ..references.mixed import LOG_LIKELIHOODS, importance_sample, joint_moments, same

pytestmark = pytest.mark.filterwarnings("error")

PRECISION = stats.gamma(4, scale=1)
CHAIN = np.eye(8, k=1) + np.eye(8, k=-1)
N = 64
INVERSE_LINKS = {"probit": ndtr, "logit": expit, "poisson": np.exp}


def effects_model(kind, **options):
    if kind == "gaussian":
        return ssb.SpatialEffectsINLA(**options)
    own = {"left": 0} if kind == "tobit" else {}
    return getattr(ssb, f"Spatial{kind.title()}INLA")(model="effects", **own, **options)


def mean_of(model, X, **options):
    if hasattr(model, "predict_proba"):
        return model.predict_proba(X, **options)[:, 1]
    return model.predict(X, **options)


def towns(kind="gaussian", n=N):
    """After the fitted rows come six new ones: two in old towns, and four in two new towns."""
    rng = np.random.default_rng(3)
    town = np.append(np.arange(n) % 8, [0, 3, 8, 8, 9, 9])
    X = pd.DataFrame({"a": rng.normal(1, 1, n + 6), "b": rng.normal(size=n + 6), "town": town})
    level, slope = rng.normal(0, 0.5, (2, 10))[:, town]
    eta = (0.6 * X.a - 0.4 * X.b - 0.3 + level + slope * (X.a - 1)).to_numpy()
    noisy = eta + 0.5 * rng.normal(size=n + 6) * (kind in ("gaussian", "tobit"))
    y = response_for(kind, noisy * (1 + (kind == "poisson")), rng).copy()
    y[[2, 9, 10]] = y[n:] = np.nan
    design = np.column_stack([np.ones(n + 6), X.a, X.b])
    return SimpleNamespace(X=X, y=y, design=design, town=town, by=(X.a - X.a[:n].mean()).to_numpy())


@cache
def slopes_case():
    data = towns()
    together = same(data.town)

    def effects(theta):
        return together * (theta["sigma2_town"] + theta["sigma2_town:a"] * np.outer(*[data.by] * 2))

    axes = {
        "sigma2": gaussian.variance_axis(0.08, 0.9, 11, PRECISION),
        "sigma2_town": gaussian.variance_axis(0.04, 4, 9, PRECISION),
        "sigma2_town:a": gaussian.variance_axis(0.04, 4, 9, PRECISION),
    }
    dense = gaussian.Dense(
        data.y,
        lambda theta: (data.design, effects(theta) + theta["sigma2"] * np.eye(N + 6)),
        4 * np.eye(3),
        axes,
    )
    model = ssb.SpatialEffectsINLA(
        effects=[IID("town", PRECISION), IID("town", PRECISION, by="a")],
        coef_precision=0.25,
        precision_prior=PRECISION,
    )
    return data, dense, effects, model.fit(data.X[:N], data.y[:N])


@pytest.mark.slow
def test_gaussian_parameters_and_leave_one_out():
    data, dense, _, model = slopes_case()
    assert_table(model.summary(), dense.parameters(["intercept", "a", "b"]), 0.03)
    assert model.log_marginal_likelihood_ == pytest.approx(dense.log_marginal_likelihood, abs=0.02)
    assert_moments(*model.predict(data.X, True), *gaussian.moments(*dense.conditional()))
    np.testing.assert_allclose(model.cpo_[dense.seen[:N]], dense.cpo, rtol=0.03)
    assert model.dic_ == pytest.approx(dense.dic(), abs=0.1)


@pytest.mark.parametrize(
    ("kind", "of"),
    [
        ("conditional", "response"),
        ("conditional", "mean"),
        ("smoothed", "response"),
        ("reduced_form", "mean"),
        ("trend", "response"),
    ],
)
def test_gaussian_joint_draws(kind, of):
    """Every kind knows the effects, and every new response has new noise."""
    data, dense, effects, model = slopes_case()
    rows = np.r_[2, 9, 10, N : N + 6] if kind == "conditional" else np.r_[:4, 9, 10, N : N + 6]

    def target(theta):
        noise = theta["sigma2"] * np.eye(len(rows)) * (of == "response")
        return data.design[rows], effects(theta)[rows], effects(theta)[rows][:, rows] + noise

    mean, covariance = joint_moments(dense, target)
    draws = model.sample_predictions(data.X.iloc[rows], 20_000, kind, of, 0)
    assert_draws(draws, mean, covariance)
    ends = model.predict_interval(data.X.iloc[rows], 0.8, kind, of)
    assert np.abs((draws < ends.T[:, None]).mean(axis=1) - [[0.1], [0.9]]).max() < 0.01


def test_leave_one_out_interval_of_the_mean():
    data, _, _, model = slopes_case()
    y = data.y[:N].copy()
    y[0] = np.nan
    without = ssb.SpatialEffectsINLA(**model.get_params()).fit(data.X[:N], y)
    ends, expected = (m.predict_interval(data.X[:1], of="mean") for m in (model, without))
    assert np.abs(ends - expected).max() < 0.01 * np.ptp(expected)
    with pytest.raises(ValueError, match=r"7 row\(s\).*no joint distribution"):
        model.sample_predictions(data.X[:8], 5)


def test_gaussian_local_slopes_and_their_impacts():
    data, dense, _, model = slopes_case()

    def slopes(theta):
        own = theta["sigma2_town:a"] * same(data.town)
        return np.tile([0, 1, 0], (N + 6, 1)), own * data.by, own

    mean, covariance = joint_moments(dense, slopes)
    local = model.local_coef(data.X)
    assert_moments(local["a", "mean"], local["a", "sd"], mean, np.diag(covariance) ** 0.5)
    np.testing.assert_allclose(local["b"], np.tile(model.summary().loc["b"], (N + 6, 1)))
    np.testing.assert_allclose(model.effect("town:a")["mean"] + model.coef_[0], mean[:8], atol=3e-3)
    impacts = model.impacts()
    for kind in ("direct", "total"):
        found = impacts.loc[kind, "a"]
        assert_moments(
            found["mean"], found["sd"], mean[:N].mean(), covariance[:N, :N].mean() ** 0.5
        )
    np.testing.assert_allclose(impacts.loc["indirect"], 0, atol=1e-12)
    np.testing.assert_allclose(model.impacts(per_region=True)["total", "a"], mean[:N], atol=3e-3)


def test_gaussian_benchmarking():
    data, dense, effects, model = slopes_case()
    rows = np.r_[2, 9, 10, N : N + 6]

    def target(theta):
        own = effects(theta)[rows]
        return data.design[rows], own, own[:, rows] + theta["sigma2"] * np.eye(9)

    mean, covariance = joint_moments(dense, target)
    shift = covariance.sum(axis=1) / covariance.sum() ** 0.5
    total = mean.sum() + covariance.sum() ** 0.5
    found = model.predict_benchmarked(data.X.iloc[rows], np.zeros(9, int), [total])
    assert np.max(np.abs(found - mean - shift) / np.diag(covariance) ** 0.5) < 0.03


@pytest.mark.parametrize(("structure", "by"), [("leroux", None), ("besag", "a")])
@pytest.mark.slow
def test_car_with_many_rows_in_a_region(structure, by):
    data, label = towns(), "town:a" if by else "town"
    loading = same(data.town[:N], np.arange(8)) * (data.by[:N, None] if by else 1)

    def levels(theta):
        shape = gaussian.car_covariance(CHAIN, structure, theta.get(f"lambda_{label}"))
        return theta[f"sigma2_{label}"] * shape

    axes = {
        "sigma2": gaussian.variance_axis(0.15, 2.5, 14, PRECISION),
        f"sigma2_{label}": gaussian.variance_axis(0.04, 6, 12, PRECISION),
    }
    if structure == "leroux":
        axes[f"lambda_{label}"] = gaussian.uniform_axis(0, 1, 6)
    dense = gaussian.Dense(
        data.y[:N],
        lambda t: (data.design[:N], loading @ levels(t) @ loading.T + t["sigma2"] * np.eye(N)),
        4 * np.eye(3),
        axes,
    )
    model = ssb.SpatialEffectsINLA(
        effects=[CAR("town", CHAIN, structure, PRECISION, by)],
        coef_precision=0.25,
        precision_prior=PRECISION,
    ).fit(data.X[:N], data.y[:N])
    assert_table(model.summary(), dense.parameters(["intercept", "a", "b"]), 0.03)
    expected = gaussian.moments(
        dense.weights, *dense.latent(lambda t: levels(t) @ loading.T, levels)
    )
    assert_moments(*model.effect(label)[["mean", "sd"]].to_numpy().T, *expected)
    assert_moments(*model.predict(data.X[:N], True), *gaussian.moments(*dense.conditional()))


@pytest.mark.parametrize(
    ("kind", "by"),
    [
        ("probit", False),
        ("logit", False),
        ("poisson", False),
        ("probit", "a"),
        ("poisson", None),
        ("poisson", "a"),
    ],
)
@pytest.mark.slow
def test_generalised_models_against_importance_sampling(kind, by):
    """With ``by=False`` there are no effects."""
    n = 160
    data, plain = towns(kind, n), by is False
    loading = same(data.town, np.arange(10)) * (data.by[:, None] if by else 1)
    design, seen = data.design if plain else np.hstack([data.design, loading]), ~np.isnan(data.y)
    u, evidence = importance_sample(
        lambda _, eta: LOG_LIKELIHOODS[kind](data.y[seen], eta),
        design[seen],
        lambda theta: np.diag([4.0] * 3 + [theta.get("sigma2")] * (design.shape[1] - 3)),
        gaussian.grid({} if plain else {"sigma2": gaussian.variance_axis(0.04, 4, 10, PRECISION)}),
        8000 if plain else 3000,
    )
    X = data.X[["a", "b"]] if plain else data.X
    effects = None if plain else [IID("town", PRECISION, by)]
    model = effects_model(kind, effects=effects, coef_precision=0.25).fit(X[:n], data.y[:n])
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.05)
    table = model.summary()
    assert len(table) == 4 - plain
    assert_moments(table["mean"][:3], table["sd"][:3], u.mean(0)[:3], u.std(0)[:3], 0.05)

    rows = np.r_[:3, n : n + 6]
    means = INVERSE_LINKS[kind](u @ design[rows].T)
    ends = model.predict_interval(X.iloc[rows], 0.8, "smoothed", "mean")
    assert np.abs((means < ends.T[:, None]).mean(axis=1) - [[0.1], [0.9]]).max() < 0.025
    draws = model.sample_predictions(X.iloc[rows], 20_000, "smoothed", "mean", 0)
    assert np.abs(stats.spearmanr(draws)[0] - stats.spearmanr(means)[0]).max() < 0.05
    responses = model.sample_predictions(X[n:], 20_000, random_state=0)
    assert np.max(np.abs(responses.mean(0) - means[:, 3:].mean(0)) / responses.std(0)) < 0.05

    eta, slope = u @ design[:n].T, u[:, [1]] + (u[:, 3 + data.town[:n]] if by else 0)
    each = slope * (INVERSE_LINKS[kind](eta + 1e-5) - INVERSE_LINKS[kind](eta)) / 1e-5
    found, average = model.impacts().loc["total", "a"], each.mean(axis=1)
    assert_moments(found["mean"], found["sd"], average.mean(), average.std(), 0.08)
    per_region = model.impacts(per_region=True)["direct", "a"]
    assert np.max(np.abs(per_region - each.mean(0)) / each.std(0)) < 0.08


def test_without_effects_tobit_is_the_ordinary_regression():
    data = towns("tobit", 160)
    seen, X = ~np.isnan(data.y), data.X[["a", "b"]]

    def log_likelihood(theta, eta):
        sd, y = theta["sigma2"] ** 0.5, data.y[seen]
        return np.where(y > 0, stats.norm.logpdf(y, eta, sd), log_ndtr(-eta / sd))

    axis = gaussian.variance_axis(0.2, 2, 16, PRECISION)
    u, evidence = importance_sample(
        log_likelihood,
        data.design[seen],
        lambda _: 4 * np.eye(3),
        gaussian.grid({"sigma2": axis}),
        2000,
    )
    model = effects_model("tobit", coef_precision=0.25, precision_prior=PRECISION)
    table = model.fit(X[:160], data.y[:160]).summary()
    assert_moments(table["mean"][:3], table["sd"][:3], u.mean(0), u.std(0), 0.05)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.05)


@pytest.mark.parametrize("kind", ["tobit", "poisson"])
def test_conditional_is_a_refit_without_the_row(kind):
    data, effects = towns(kind, 120), [IID("town", PRECISION)]
    X, y = data.X[:120], data.y[:120].copy()
    model = effects_model(kind, effects=effects).fit(X, y)
    for row in (np.nanargmin(y), 5):
        other = effects_model(kind, effects=effects).fit(X, np.where(X.index == row, np.nan, y))
        ends, expected = (m.predict_interval(X.iloc[[row]], of="mean") for m in (model, other))
        assert np.abs(ends - expected).max() < 0.03 * np.ptp(expected)


@cache
def repeated_rows():
    """Many rows have one town and one dummy, and differ only in exposure, or not at all."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"d": np.arange(40) // 4 % 2, "town": np.arange(40) % 4})
    X["size"] = rng.uniform(1, 3, 40)
    model = effects_model("poisson", effects=[IID("town")], exposure="size")
    return X, model.fit(X, rng.poisson(3 * X["size"]))


@given(rows=st.lists(st.integers(0, 39), min_size=1, max_size=50), relabel=st.booleans())
def test_fitted_rows_are_known_in_any_selection(rows, relabel):
    X, model = repeated_rows()
    selection = X.iloc[rows].reset_index(drop=True) if relabel else X.iloc[rows]
    np.testing.assert_allclose(model.predict(selection), model.predict(X)[rows], rtol=1e-9)


def test_fitted_rows_are_known_with_another_exposure_or_precision():
    X, model = repeated_rows()
    rates = model.predict(X) / X["size"]
    np.testing.assert_allclose(model.predict(X.assign(size=1.0)[::-1]), rates[::-1], rtol=1e-9)
    data, _, _, model = slopes_case()
    rounded = data.X[:N].astype({"a": "float32"}).iloc[::-2].reset_index(drop=True)
    np.testing.assert_allclose(model.predict(rounded), model.predict(data.X[:N])[::-2], atol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        ssb.SpatialDurbinINLA(effects=[CAR("town", CHAIN, "besag", by="a")]),
        ssb.SpatialProbitINLA(effects=[IID("town", by="a")]),
        ssb.SpatialPoissonINLA(
            model="slx", durbin=False, effects=[IID(None, stats.gamma(20, scale=0.5), "a")]
        ),
        ssb.SpatialTobitINLA(model="effects", left=0, effects=[IID("town", by="a")]),
    ],
    ids=["durbin", "probit", "poisson", "tobit"],
)
@pytest.mark.filterwarnings("ignore:The posterior of")
@pytest.mark.slow
def test_impacts_with_a_local_slope_are_derivatives(model, request):
    name = request.node.callspec.id
    data = towns("gaussian" if name == "durbin" else name)
    X, step = data.X[:N], 1e-4
    if getattr(model, "model", None) != "effects":
        model.set_params(weights=np.eye(N, k=1) + np.eye(N, k=-1))
    model.fit(X, data.y[:N])

    def change(rows):
        up, down = (
            mean_of(model, X.assign(a=X.a + h * rows), kind="reduced_form") for h in (step, -step)
        )
        return (up - down) / (2 * step)

    each, average = model.impacts(per_region=True), model.impacts().loc["total", "a"]
    total = change(np.ones(N))
    assert np.max(np.abs(each["total", "a"] - total) / np.maximum(abs(total), average["sd"])) < 0.05
    assert abs(average["mean"] - total.mean()) < 0.05 * average["sd"]
    assert abs(each["direct", "a"][5] - change(np.arange(N) == 5)[5]) < 0.05 * average["sd"]


@pytest.mark.parametrize(
    ("kind", "bare"), [("gaussian", "intercept"), ("probit", "intercept"), ("poisson", "effects")]
)
def test_without_covariates(kind, bare):
    data, effects = towns(kind), [IID("town")] if bare == "effects" else None
    X = data.X[["town"] if effects else []]
    model = effects_model(kind, effects=effects, fit_intercept=not effects).fit(X[:N], data.y[:N])
    draws = model.sample_predictions(X[N:], 4000, random_state=0)
    assert np.max(np.abs(draws.mean(0) - mean_of(model, X[N:])) / draws.std(0)) < 0.07
    assert model.impacts().empty and model.local_coef(X).empty and np.isfinite(model.dic_)


@pytest.mark.slow
def test_slopes_in_pipelines_and_averages():
    data = towns()
    X, y, effects = data.X[:N], data.y[:N], [IID("town", by="a")]
    plain = ssb.SpatialEffectsINLA(effects=effects).fit(X, y)
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialEffectsINLA(effects=effects))
    local = pipeline.fit(X, y).local_coef(data.X)
    np.testing.assert_allclose(local["a"] / X.a.std(ddof=0), plain.local_coef(data.X)["a"], 1e-3)
    assert local.index.equals(data.X.index)

    grid = {"spatialeffectsinla__effects": [effects, [IID("town")], [IID("town", by="b")]]}
    evidence = ssb.GridSearchIC(pipeline, grid).fit(X, y).results_["marginal_likelihood"]
    evens = {str(e): np.exp(-v) for e, v in zip(*grid.values(), evidence, strict=True)}
    average = ssb.ModelAverage(pipeline, grid, lambda p: evens[str(*p.values())]).fit(X, y)
    parts = list(average.estimators_.values())
    for name in "ab":
        means, sds = np.transpose(
            [p.local_coef(data.X)[name][["mean", "sd"]] for p in parts], (2, 0, 1)
        )
        found = average.local_coef(data.X)[name]
        expected = gaussian.moments(np.full(3, 1 / 3), means, sds**2)
        assert_moments(found["mean"], found["sd"], *expected, 0.01)
    for result in (lambda m: m.impacts()["mean"], lambda m: m.impacts(per_region=True)):
        np.testing.assert_allclose(result(average), sum(map(result, parts)) / 3, atol=1e-9)
    for of in ("mean", "response"):
        draws = average.sample_predictions(data.X[N:], 20_000, of=of, random_state=0)
        ends = average.predict_interval(data.X[N:], 0.8, of=of)
        assert np.abs((draws < ends.T[:, None]).mean(axis=1) - [[0.1], [0.9]]).max() < 0.01
    with pytest.raises(ValueError, match="no joint distribution"):
        average.sample_predictions(X, 3)


@pytest.mark.parametrize(
    ("kind", "effects", "criterion"),
    [("gaussian", None, "marginal_likelihood"), ("poisson", [IID("town", by="a")], "loo")],
)
def test_feature_selection(kind, effects, criterion):
    data = towns(kind)
    X, y = data.X[:N].drop(columns=[] if effects else "town"), data.y[:N]
    model = effects_model(kind, effects=effects)
    selector = ssb.FeatureSelectorIC(model, criterion, "exhaustive").fit(X, y)
    assert len(selector.results_) == (2 if effects else 4)
    for features, score in selector.results_[["features", criterion]].to_numpy():
        model.fit(X[[*features, *(["a", "town"] if effects else [])]], y)
        expected = model.loo_ if criterion == "loo" else model.log_marginal_likelihood_
        assert score == pytest.approx(expected, abs=0.01)


def test_plots_storage_and_refusals():
    kind = "logit"
    data = towns(kind)
    X, y = data.X[:N], data.y[:N]
    model = effects_model(kind, effects=[IID("town", by="a")]).fit(X, y)
    opened = pickle.loads(pickle.dumps(model))
    assert_same_fit(model, opened)
    for result in (
        lambda m: m.local_coef(data.X),
        lambda m: m.impacts(),
        lambda m: m.sample_predictions(data.X, 3, "smoothed", random_state=0),
    ):
        np.testing.assert_allclose(result(opened), result(model), rtol=1e-6, atol=1e-9)
    ssb.plot.MarginalDisplay.from_estimator(model, "sigma2_town:a")
    ssb.plot.JointDisplay.from_estimator(model, ("a", "sigma2_town:a"))
    ssb.plot.ImpactDisplay.from_estimator(model)
    ssb.plot.EffectDisplay.from_estimator(model, "town:a")
    ssb.plot.PITDisplay.from_estimator(model, X, y)
    plt.close("all")
    with pytest.raises(ValueError, match=r"coord|geometr"):
        ssb.plot.MapDisplay.from_estimator(model, X)
    assert not hasattr(model, "weights_")
    with pytest.raises(ValueError, match="durbin needs a graph"):
        effects_model(kind, durbin=True).fit(X, y)
    with pytest.raises(ValueError, match="is not a linear covariate"):
        effects_model(kind, effects=[IID("town", by="town")]).fit(X, y)
