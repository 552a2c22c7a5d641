"""The non-Gaussian models against samplers and direct integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import expit, logsumexp, ndtr
from sklearn.exceptions import ConvergenceWarning

import sklearn_spatial_bayes as ssb

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import response_for, simulate
from ..references.gaussian import simultaneous, uniform_axis
from ..references.samplers import LOG_LIKELIHOODS, gibbs, importance

pytestmark = pytest.mark.filterwarnings("ignore:The posterior of", "ignore:The prior decides")

PRECISION = {"precision_prior": stats.gamma(2, scale=1)}
ESTIMATORS = {
    "probit": (ssb.SpatialProbitINLA, {}),
    "step": (ssb.SpatialProbitINLA, {"nugget": 0}),
    "logit": (ssb.SpatialLogitINLA, {}),
    "poisson": (ssb.SpatialPoissonINLA, PRECISION),
    "tobit": (ssb.SpatialTobitINLA, {"left": 0, **PRECISION}),
}


def build(kind, **options):
    estimator, defaults = ESTIMATORS[kind]
    return estimator(**defaults | options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name", "weighted"),
    [
        ("logit", "lag", False),
        ("logit", "error", True),
        ("poisson", "lag", True),
        ("poisson", "error", False),
        ("tobit", "lag", False),
        ("tobit", "error", False),
        ("probit", "lag", True),
        ("step", "lag", False),
    ],
)
def test_against_gibbs(kind, name, weighted):
    data = simulate(120, seed=2)
    y = response_for("probit" if kind == "step" else kind, data.y, data.rng)
    y[:12] = np.nan
    power = data.rng.uniform(0.5, 2, 120) if weighted else np.ones(120)
    design, W = np.column_stack([np.ones(120), data.X]), data.graph.toarray() / 4
    free = kind in ("poisson", "tobit")
    draws, fields, centre, variance = gibbs(
        kind,
        y,
        design,
        W,
        lag=name == "lag",
        coef_precision=0.25,
        precision=(2, 1) if free else None,
        power=power,
    )
    model = build(kind, weights=data.graph, model=name, coef_precision=0.25).fit(data.X, y, power)
    draws = draws[:, : 4 + free]
    assert_moments(*model.summary().to_numpy().T[:2], draws.mean(axis=0), draws.std(axis=0), 0.1)

    means = {
        "probit": ndtr,
        "logit": expit,
        "step": lambda x: x > 0,
        "poisson": np.exp,
        "tobit": lambda x: x.clip(0),
    }
    hidden = means[kind](fields[:, :12])
    predicted = model.predict(data.X) if free else model.predict_proba(data.X)[:, 1]
    assert np.abs((predicted[:12] - hidden.mean(axis=0)) / (hidden.std(axis=0) + 0.02)).max() < 0.1

    seen = means[kind](fields[:, 12:])
    if free:
        smoothed = model.predict(data.X, kind="smoothed")
    else:
        smoothed = model.predict_proba(data.X, "smoothed")[:, 1]
    if kind not in ("step", "tobit"):  # whose own response leaves nothing to smooth
        assert np.abs((smoothed[12:] - seen.mean(axis=0)) / seen.std(axis=0)).max() < 0.1

    def log_terms(x, centre, variance):
        if kind == "step":
            return stats.norm.logcdf((2 * y[12:] - 1) * centre / variance**0.5)
        if kind == "tobit":
            normal = stats.norm(centre, variance**0.5)
            return np.where(y[12:] > 0, normal.logpdf(y[12:]), normal.logcdf(0))
        return power[12:] * LOG_LIKELIHOODS[kind](y[12:], x)

    parts = [part[::3, 12:] for part in (fields, centre, variance)]
    logs = log_terms(*parts)
    waic = -2 * (logsumexp(logs, axis=0) - np.log(len(logs)) - logs.var(axis=0)).sum()
    dic = -4 * logs.mean(axis=0).sum() + 2 * log_terms(*(part.mean(axis=0) for part in parts)).sum()
    assert (model.dic_, model.waic_) == pytest.approx((dic, waic), abs=1.0)


@pytest.mark.parametrize("nugget", [0, 0.3, 1])
def test_probit_evidence_by_direct_integration(nugget):
    """It is the probability of an orthant."""
    data = simulate(9, k=2, seed=4)
    sign = np.where(data.y > np.median(data.y), 1, -1)
    pieces = simultaneous(np.column_stack([np.ones(9), data.X]), data.graph.toarray() / 2)
    logs = []
    for rho, log_weight in zip(*uniform_axis(-0.5, 0.8, 8), strict=True):
        design, covariance = pieces({"rho": rho})
        joint = np.outer(sign, sign) * (0.5 * design @ design.T + covariance + nugget * np.eye(9))
        logs.append(log_weight + stats.multivariate_normal(cov=joint, seed=0).logcdf(np.zeros(9)))
    model = ssb.SpatialProbitINLA(
        weights=data.graph, nugget=nugget, coef_precision=2, rho_prior=stats.uniform(-0.5, 1.3)
    )
    assert model.fit(data.X, sign).log_marginal_likelihood_ == pytest.approx(
        logsumexp(logs), abs=0.05
    )


def test_logit_evidence_and_leave_one_out():
    data = simulate(30, seed=1)
    y, design = response_for("logit", data.y, data.rng), np.column_stack([np.ones(30), data.X])
    pieces = simultaneous(design, data.graph.toarray() / 4)
    axes = {"rho": uniform_axis(-0.5, 0.8, 12)}
    evidence, expected = importance(
        "logit", y, pieces, np.eye(3), axes, ["intercept", "a", "b"], count=20_000
    )
    options = {"weights": data.graph, "coef_precision": 1, "rho_prior": stats.uniform(-0.5, 1.3)}
    model = ssb.SpatialLogitINLA(**options).fit(data.X, y)
    assert_table(model.summary(), expected, 0.05)
    assert model.log_marginal_likelihood_ == pytest.approx(evidence, abs=0.05)
    without = ssb.SpatialLogitINLA(**options).fit(data.X, np.r_[np.nan, y[1:]])
    np.testing.assert_allclose(
        model.predict_proba(data.X)[0], without.predict_proba(data.X)[0], atol=0.005
    )
    assert np.log(model.cpo_[0]) == pytest.approx(
        evidence - without.log_marginal_likelihood_, abs=0.05
    )


def test_laplace_is_close_where_counts_are_large():
    data = simulate(80)
    y = data.rng.poisson(np.exp(0.3 * data.y + 7))
    fits = [
        ssb.SpatialPoissonINLA(weights=data.graph, approximation=a).fit(data.X, y)
        for a in ("ep", "laplace")
    ]
    assert_same_fit(*fits, 0.03)


def test_tobit_with_nothing_censored_is_gaussian():
    data = simulate()
    tobit = ssb.SpatialTobitINLA(weights=data.graph, left=-50, right=50).fit(data.X, data.y)
    gaussian = ssb.SpatialLagINLA(weights=data.graph).fit(data.X, data.y)
    assert_same_fit(tobit, gaussian)
    assert (tobit.dic_, tobit.waic_) == pytest.approx((gaussian.dic_, gaussian.waic_))
    np.testing.assert_allclose(
        tobit.predict(data.X, True), gaussian.predict(data.X, True), atol=1e-8
    )
    # These impacts are by quasi-random draws, and the Gaussian ones in closed form.
    ours, exact = tobit.impacts(), gaussian.impacts()
    np.testing.assert_allclose((ours - exact).div(exact.sd, axis=0), 0, atol=0.1)


def test_slx_without_a_nugget_is_the_ordinary_probit():
    data = simulate(3000, rho=0, sigma=1.0)
    y, design = data.y > 0, np.column_stack([np.ones(3000), data.X])
    estimate = minimize(
        lambda b: -stats.norm.logcdf((2 * y - 1) * (design @ b)).sum(), np.zeros(3)
    ).x
    table = (
        ssb.SpatialProbitINLA(weights=data.graph, model="slx", durbin=False, nugget=0)
        .fit(data.X, y)
        .summary()
    )
    assert np.abs((table["mean"] - estimate) / table["sd"]).max() < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_impacts_are_derivatives_of_the_reduced_form(kind):
    data = simulate(150, seed=3)
    y = response_for("probit" if kind == "step" else kind, data.y, data.rng)
    model = build(kind, weights=data.graph, model="durbin").fit(data.X, y)

    def mean(shift):
        X = data.X.assign(a=data.X.a + shift)
        return (
            model.predict_proba(X, "reduced_form")[:, 1]
            if hasattr(model, "classes_")
            else model.predict(X, kind="reduced_form")
        )

    table, regions, h = model.impacts(), model.impacts(per_region=True), 1e-4
    total = (mean(h) - mean(-h)) / (2 * h)
    assert table.loc[("total", "a"), "mean"] == pytest.approx(
        total.mean(), abs=0.02 * table.loc[("total", "a"), "sd"]
    )
    np.testing.assert_allclose(regions["total", "a"], total, rtol=0.02, atol=1e-3)
    one = h * (np.arange(150) == 5)
    assert regions["direct", "a"][5] == pytest.approx(
        (mean(one) - mean(-one))[5] / (2 * h), rel=0.02
    )
    np.testing.assert_allclose(regions.mean(), table["mean"], atol=1e-9)


@pytest.mark.slow
def test_probit_impacts_match_dense_draws():
    data = simulate(100, seed=3)
    model = ssb.SpatialProbitINLA(weights=data.graph).fit(
        data.X, response_for("probit", data.y, data.rng)
    )
    rows = []
    for draw in model.sample_posterior(3000, 0).itertuples():
        multiplier = np.linalg.inv(np.eye(100) - draw.rho * data.graph.toarray() / 4)
        sd = np.sqrt(1 + (multiplier**2).sum(axis=1))
        slope = (
            stats.norm.pdf(
                multiplier @ (draw.intercept + data.X.to_numpy() @ [draw.a, draw.b]) / sd
            )
            / sd
            * draw.a
        )
        direct, total = slope @ np.diag(multiplier) / 100, slope @ multiplier.sum(axis=1) / 100
        rows.append([direct, total - direct, total])
    expected = np.vstack(
        [np.mean(rows, 0), np.std(rows, 0), np.quantile(rows, [0.025, 0.5, 0.975], axis=0)]
    ).T
    errors = np.abs(model.impacts().xs("a", level=1).to_numpy() - expected) / expected[:, [1]]
    # 3000 draws leave a 2.5% quantile with an error of 0.05 sd or more.
    assert errors[:, [0, 1, 3]].max() < 0.06 and errors.max() < 0.2


@pytest.mark.parametrize("kind", ["probit", "step", "logit"])
@pytest.mark.slow
def test_separation_and_rare_outcomes(kind):
    data = simulate(300)
    with pytest.warns(UserWarning, match="prior decides the answer for .*'a'"):
        separated = build(kind, weights=data.graph).fit(data.X, data.X.a > 0)
    rare = build(kind, weights=data.graph).fit(data.X, np.arange(300) % 100 == 0)
    for model in (separated, rare):
        assert np.isfinite(model.summary()).all(axis=None) and np.isfinite(model.impacts()).all(
            axis=None
        )
        assert np.isfinite(
            [model.dic_, model.waic_, model.loo_, *model.decision_function(data.X)]
        ).all()
    assert rare.predict_proba(data.X)[:, 1].mean() == pytest.approx(0.01, abs=0.005)


def test_unconverged_fit_warns(monkeypatch):
    monkeypatch.setattr("sklearn_spatial_bayes._inference.evidence.sites.TOLERANCE", 0.0)
    monkeypatch.setattr("sklearn_spatial_bayes._inference.evidence.sites.MOST_SWEEPS", 3)
    data = simulate()
    with pytest.warns(ConvergenceWarning, match="Expectation propagation did not converge"):
        ssb.SpatialProbitINLA(weights=data.graph).fit(data.X, data.y > 1)


@pytest.mark.parametrize(
    "spell",
    [
        lambda y: np.where(y == 1, "yes", np.where(y == 0, "no", None)),
        lambda y: [np.nan if np.isnan(v) else "ny"[int(v)] for v in y],
        lambda y: pd.Series(y).astype("boolean"),
        lambda y: pd.Series(y).map({0: "no", 1: "yes"}).astype("category"),
        lambda y: 4 * y - 1,
    ],
)
def test_any_two_labels(spell):
    data = simulate()
    y = np.r_[np.nan, np.nan, data.y[2:] > 1]
    plain, spelt = (
        ssb.SpatialProbitINLA(weights=data.graph).fit(data.X, labels) for labels in (y, spell(y))
    )
    np.testing.assert_array_equal(
        spelt.predict(data.X), spelt.classes_[plain.predict(data.X).astype(int)]
    )
    assert spelt.score(data.X, spell(y)) == plain.score(data.X, y) > 0.7
    np.testing.assert_allclose(
        ndtr(spelt.decision_function(data.X)), plain.predict_proba(data.X)[:, 1]
    )


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (ssb.SpatialProbitINLA(), [1], "only one class"),
        (ssb.SpatialLogitINLA(), [0, 1, 2], "3 classes"),
        (ssb.SpatialProbitINLA(nugget=0, approximation="laplace"), [0, 1], "does not exist.*step"),
        (ssb.SpatialProbitINLA(nugget=-1), [0, 1], "nugget"),
        (ssb.SpatialProbitINLA(nugget=0, model="besag"), [0, 1], "'bym'"),
        (ssb.SpatialProbitINLA(model="sar"), [0, 1], "model must be one of"),
        (ssb.SpatialTobitINLA(left=0, approximation="laplace"), [0, 1, 2], "censoring"),
        (ssb.SpatialTobitINLA(left=0, right=1), [0, 1], "Every response is censored"),
        (ssb.SpatialTobitINLA(left=1, right=0), [0, 1], "left < right"),
        (ssb.SpatialPoissonINLA(), [-1, 3], "negative counts"),
        (ssb.SpatialPoissonINLA(exposure="a"), [0, 3], "exposure, column 'a', must be positive"),
    ],
)
def test_errors(model, y, message):
    data = simulate()
    with pytest.raises(ValueError, match=message):
        model.set_params(weights=data.graph).fit(data.X, np.resize(y, 60))


def test_step_takes_only_weights_of_0_and_1_and_fractional_counts_warn():
    data = simulate()
    with pytest.raises(ValueError, match="must be 0 or 1"):
        build("step", weights=data.graph).fit(data.X, data.y > 1, np.full(60, 2))
    with pytest.warns(UserWarning, match="fractional counts"):
        build("poisson", weights=data.graph).fit(data.X, np.exp(data.y / 2))
