"""The work that is timed.

Each case prepares its data and returns the work, which gives an estimate to cross-check.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import splu
from scipy.special import expit
from sklearn.model_selection import KFold

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.effects import CAR, IID, Fixed, RandomWalk

from . import data
from .timing import ROUNDS

Work = Callable[[], Any]
MODELS = {
    "lag": ssb.SpatialLagINLA,
    "error": ssb.SpatialErrorINLA,
    "combined": ssb.SpatialCombinedINLA,
}


def lu(n: str) -> Work:
    matrix = (sparse.eye_array(int(n)) - 0.5 * data.nearest_six(int(n))).tocsc()
    return lambda: splu(matrix).L.nnz


def correlation(model: Any) -> float:
    return model.rho_ if hasattr(model, "rho_") else model.lambda_


def gaussian(name: str, model: str, n_jobs: str = "1") -> Work:
    graph, X, y = data.named(name, model)
    return lambda: correlation(MODELS[model](weights=graph, n_jobs=int(n_jobs)).fit(X, y))


def tables(n: str) -> Work:
    graph, X, y = data.simulated(int(n))
    models = [ssb.SpatialLagINLA(weights=graph).fit(X, y) for _ in range(ROUNDS + 1)]
    return lambda: len((model := models.pop()).summary()) + len(model.impacts())


def strong(n: str) -> Work:
    graph, X, y = data.simulated(int(n), 0.95)
    return lambda: ssb.SpatialLagINLA(weights=graph).fit(X, y).rho_


def reported(kind: str, n: str) -> Work:
    """A lag fit, with its summary and impacts."""
    graph, X, y = {"map": data.simulated, "network": data.network}[kind](int(n))

    def work() -> float:
        model = ssb.SpatialLagINLA(weights=graph).fit(X, y)
        model.summary(), model.impacts()
        return model.rho_

    return work


def search(n: str) -> Work:
    graph, X, y = data.simulated(int(n))
    models = [kind(weights=graph) for kind in (*MODELS.values(), ssb.SpatialDurbinINLA)]
    return lambda: ssb.GridSearchIC(models).fit(X, y).best_estimator_.rho_


def neighbours(n: str) -> Work:
    """The points are those of the graph that the responses were drawn on."""
    (_, X, y), points = data.simulated(int(n)), np.random.default_rng(0).random((int(n), 2))
    X = X.assign(x=points[:, 0], y=points[:, 1])
    search = ssb.GridSearchIC(ssb.SpatialLagINLA(coords=["x", "y"]), {"n_neighbors": [4, 6, 8, 12]})
    return lambda: search.fit(X, y).best_estimator_.rho_


def heteroskedastic(n: str) -> Work:
    graph, X, x = data.simulated(int(n))
    noise = np.exp(0.3 * X.a.to_numpy()) * np.random.default_rng(2).normal(size=len(x))
    y = x + noise + 0.5 * graph @ (noise + 0.5 * graph @ noise)
    return lambda: ssb.SpatialLagINLA(weights=graph, heteroskedastic=True).fit(X, y).rho_


def ordered(n: str) -> Work:
    graph, X, x = data.simulated(int(n))
    y = np.digitize(x + np.random.default_rng(2).normal(size=len(x)), [-2, -0.7, 0.5, 2])
    return lambda: ssb.SpatialOrderedProbitINLA(weights=graph).fit(X, y).rho_


def panel(n: str, n_periods: str) -> Work:
    graph, X, y = data.panel(int(n), int(n_periods))
    effects = [Fixed("region"), Fixed("period")]
    model = ssb.SpatialLagINLA(weights=graph, region="region", time="period", effects=effects)
    return lambda: model.fit(X, y).rho_


def ncovr() -> Work:
    table, edges = data.long_table("ncovr")
    model = ssb.SpatialLagINLA(
        weights=edges, region="FIPSNO", time="year", effects=[Fixed("FIPSNO")]
    )
    return lambda: model.fit(table[["FIPSNO", "year", "RD", "PS"]], table.HR).rho_


def glasgow() -> Work:
    table, edges = data.long_table("glasgow")
    effects = [CAR("IZ", edges, time="year", precision_prior=stats.gamma(1, scale=100))]
    model = ssb.SpatialPoissonINLA(model="effects", exposure="expected", effects=effects)
    return lambda: model.fit(table.drop(columns="observed"), table.observed).coef_[-1]


def missing(n: str) -> Work:
    graph, X, y = data.simulated(int(n))
    hidden = np.random.default_rng(2).random(len(y)) < 0.2

    def work() -> float:
        model = ssb.SpatialLagINLA(weights=graph).fit(X, np.where(hidden, np.nan, y))
        model.predict(X, return_std=True)
        return model.rho_

    return work


def probit(n: str, n_jobs: str = "1") -> Work:
    graph, X, x = data.simulated(int(n))
    y = x + np.random.default_rng(2).normal(size=len(x)) > 0
    return lambda: ssb.SpatialProbitINLA(weights=graph, n_jobs=int(n_jobs)).fit(X, y).rho_


def disease_map(n: str, model: str = "bym") -> Work:
    graph, X, x = data.simulated(int(n))
    y = np.random.default_rng(2).poisson(np.exp(1 + 0.3 * x))
    return lambda: ssb.SpatialPoissonINLA(weights=graph, model=model).fit(X, y).coef_[0]


def counts(n: str, response: str, left: str = "0") -> Work:
    """A lag model. The response "no_dispersion" is Poisson, fitted as a negative binomial."""
    (graph, X, x), rng = data.simulated(int(n)), np.random.default_rng(2)
    if response == "binomial":
        X["trials"] = rng.integers(1, 40, len(x))
        y = rng.binomial(X["trials"], expit(0.3 * x))
        return lambda: ssb.SpatialBinomialINLA(weights=graph, trials="trials").fit(X, y).rho_
    multiplier = rng.gamma(4, 0.25, len(x)) if response == "negative_binomial" else 1.0
    y = rng.poisson(np.exp(1 + 0.3 * x) * multiplier)
    kind = ssb.SpatialPoissonINLA if response == "poisson" else ssb.SpatialNegativeBinomialINLA
    return lambda: kind(weights=graph, left=int(left)).fit(X, y).rho_


def response(n: str, family: str) -> Work:
    """A lag model with a family by its name."""
    (graph, X, x), rng = data.simulated(int(n)), np.random.default_rng(2)
    y = data.drawn(family, 1 + 0.3 * x, rng)
    return lambda: ssb.SpatialINLA(weights=graph, family=family).fit(X, y).rho_


def crossed() -> Work:
    X, y = data.ratings()
    model = ssb.SpatialEffectsINLA(effects=[IID("student"), IID("teacher"), IID("subject")])
    return lambda: model.fit(X, y).sigma2_


def held_out_field() -> Work:
    """Its estimate is the R² of a fifth of California."""
    X, y = data.sales("california")
    test, model = np.arange(len(y)) % 5 == 0, ssb.SpatialFieldINLA(coords=["x", "y"])
    return lambda: model.fit(X[~test], y[~test]).score(X[test], y[test])


def everyday_map(n: str, n_jobs: str = "1") -> Work:
    graph, X, y = data.counties(int(n))
    effects = [RandomWalk("age"), IID("state")]
    model = ssb.SpatialPoissonINLA(weights=graph, model="bym", exposure="expected", effects=effects)
    model.set_params(n_jobs=int(n_jobs))
    return lambda: model.fit(X, y).coef_[0]


def nugget(n: str) -> Work:
    graph, X, x = data.simulated(int(n))
    y = x + 0.7 * np.random.default_rng(2).normal(size=len(x))
    return lambda: ssb.SpatialLagINLA(weights=graph, effects=[IID()]).fit(X, y).rho_


def many_effects(n: str) -> Work:
    """Thirty hyperparameters: 14 groupings, each with a varying slope, under a lag model."""
    graph, X, y = data.simulated(int(n))
    rng, effects = np.random.default_rng(2), []
    for k in range(14):
        groups, by = rng.integers(0, 20, len(y)), "abcde"[k % 5]
        levels, slopes = 0.3 * (k % 3) * rng.normal(size=(2, 20))
        X[f"g{k}"], y = groups, y + levels[groups] + 0.3 * slopes[groups] * X[by].to_numpy()
        effects += [IID(f"g{k}"), IID(f"g{k}", by=by)]
    return lambda: ssb.SpatialLagINLA(weights=graph, effects=effects).fit(X, y).rho_


def field(n: str, n_jobs: str = "1") -> Work:
    X, y = data.surface(int(n))
    return lambda: ssb.SpatialFieldINLA(coords=["x", "y"], n_jobs=int(n_jobs)).fit(X, y).sigma2_


def field_in_time(n: str, n_periods: str) -> Work:
    X, y = data.moving_surface(int(n), int(n_periods))
    model = ssb.SpatialEffectsINLA(effects=[ssb.effects.Field(["x", "y"], time="period")])
    return lambda: model.fit(X, y).summary().loc["phi_field_period", "mean"]


def correlated(n: str, n_groups: str) -> Work:
    (X, y), rng = data.simulated(int(n), 0.0)[1:], np.random.default_rng(2)
    X["g"] = rng.integers(0, int(n_groups), len(y))
    level, slope = rng.multivariate_normal([0, 0], [[1, 0.25], [0.25, 0.25]], int(n_groups)).T
    y = y + level[X.g] + slope[X.g] * X.a
    model = ssb.SpatialEffectsINLA(effects=[ssb.effects.Correlated("g", by="a")])
    return lambda: model.fit(X, y).summary().loc["corr_g:a", "mean"]


def total(n: str) -> Work:
    """The expected count in n cells, from a field on 2,000 rows."""
    (X, x), rng = data.surface(2000), np.random.default_rng(2)
    model = ssb.SpatialINLA(model="field", coords=["x", "y"], family="poisson")
    model.fit(X[["x", "y"]], rng.poisson(np.exp(0.5 * x)))
    cells = pd.DataFrame(rng.random((int(n), 2)), columns=["x", "y"])
    return lambda: model.predict_total(cells)["mean"].iloc[0]


def cod_index() -> Work:
    """Its estimate is the mean of the yearly totals, in kg."""
    tows, grid = data.read("pcod.csv"), data.read("qcs_grid.csv")
    columns = ["X", "Y", "depth_scaled", "depth_scaled2", "year"]
    cells = pd.concat([grid.assign(year=year) for year in tows.year.unique()])[columns]
    fields = [
        ssb.effects.Field(["X", "Y"], scales=1, **options)
        for options in ({}, {"time": "year", "evolves": "iid"})
    ]
    model = ssb.SpatialINLA(model="effects", family="tweedie", effects=[Fixed("year"), *fields])
    return lambda: (
        model.fit(tows[columns], tows.density).predict_total(cells, "year", 4.0)["mean"].mean()
    )


def house_fold() -> Work:
    X, y = data.sales("house")
    train, test = next(KFold(5, shuffle=True, random_state=0).split(X))
    model = ssb.SpatialFieldINLA(coords=["x", "y"], smooth=True, vary=True)

    def work() -> float:
        model.fit(X.iloc[train], y[train]).summary()
        return model.predict(X.iloc[test], return_std=True)[1].mean()

    return work


def few_sales(name: str) -> Work:
    X, y = data.sales(name)
    rows = np.random.default_rng(0).choice(len(y), 3000, replace=False)
    model = ssb.SpatialFieldINLA(coords=["x", "y"], smooth=True, vary=True)
    return lambda: model.fit(X.iloc[rows], y[rows]).summary().loc["sigma2", "mean"]


def _poisson(eta: Any) -> Any:
    return stats.poisson(np.exp(eta))


def _negative_binomial(eta: Any, dispersion: float) -> Any:
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * np.exp(eta)))


def family(n: str, response: str, source: str) -> Work:
    """A lag model of counts, whose family is "built_in" or "custom"."""
    (graph, X, x), rng = data.simulated(int(n)), np.random.default_rng(2)
    multiplier = rng.gamma(4, 0.25, len(x)) if response == "negative_binomial" else 1.0
    y, custom = rng.poisson(np.exp(1 + 0.3 * x) * multiplier), ssb.families.Custom(_poisson)
    if response == "negative_binomial":
        custom = ssb.families.Custom(_negative_binomial, dispersion=stats.weibull_min(0.5))
    model = ssb.SpatialINLA(weights=graph, family=custom if source == "custom" else response)
    return lambda: model.fit(X, y).log_marginal_likelihood_


def leroux(n: str, source: str) -> Work:
    """Five rows in each of n groups, under a Leroux effect that is "built_in" or "custom"."""
    (graph, points), rng = data.planar(int(n)), np.random.default_rng(2)
    X = pd.DataFrame({"a": rng.normal(size=5 * int(n)), "g": np.arange(5 * int(n)) % int(n)})
    y = (
        X.a
        + (np.sin(8 * points[:, 0]) + 0.3 * rng.normal(size=int(n)))[X.g]
        + rng.normal(size=len(X))
    )
    laplacian, identity = sparse.diags_array(graph.sum(axis=1)) - graph, sparse.eye_array(int(n))

    def precision(share: float, sd: float) -> Any:
        return ((1 - share) * identity + share * laplacian) / sd**2

    priors = {"share": stats.uniform(), "sd": stats.expon(scale=np.std(y))}
    effect = ssb.effects.Custom("g", precision, **priors) if source == "custom" else CAR("g", graph)
    return lambda: ssb.SpatialEffectsINLA(effects=[effect]).fit(X, y).log_marginal_likelihood_


def satellite() -> Work:
    X, y, test = data.satellite(trend=True)
    model = ssb.SpatialFieldINLA(coords=["x", "y"])
    return lambda: model.fit(X[~test], y[~test]).predict(X[test], return_std=True)[1].mean()


def katrina() -> Work:
    firms, graph = (
        data.read("katrina.csv"),
        data.edge_list("katrina_knn11.csv", 673),
    )
    model = ssb.SpatialProbitINLA(weights=graph, coef_precision=1e-4)
    return lambda: model.fit(firms.iloc[:, 2:10], firms.y1).rho_


def katrina_sweep() -> Work:
    firms = data.read("katrina.csv")
    model = ssb.SpatialProbitINLA(
        coords=["long", "lat"],
        metric="haversine",
        rho_prior=stats.uniform(0, 1),
        coef_precision=1e-12,
    )
    search = ssb.GridSearchIC(model, {"n_neighbors": range(5, 36)})
    return lambda: search.fit(firms.iloc[:, :10], firms.y1).best_params_["n_neighbors"]


def boston_subsets() -> Work:
    boston = load_boston_tracts()
    kept = boston.target.notna()
    selector = ssb.FeatureSelectorIC(
        ssb.SpatialLagINLA(weights=boston.weights), search="exhaustive"
    )
    return lambda: selector.fit(boston.data[kept], boston.target[kept]).best_score_


def turnout() -> Work:
    districts, graph = (
        data.read("turnout.csv"),
        data.edge_list("turnout_50km.csv", 477),
    )
    model = ssb.SpatialCombinedINLA(
        weights=graph, coef_precision=1e-3, precision_prior=stats.gamma(0.01, scale=100)
    )
    return lambda: model.fit(districts[[]], districts.TURNOUT01).rho_


def spreg_fit(name: str, model: str) -> Work:
    import libpysal
    import spreg

    graph, X, y = data.named(name, model)
    weights = libpysal.weights.W.from_sparse(sparse.csr_matrix(graph))
    weights.transform = "r"
    assert weights.sparse.nnz == graph.nnz  # built on first use, which is not to be timed
    arguments = y[:, None], X.to_numpy(float)
    if model == "lag":
        return lambda: spreg.GM_Lag(*arguments, w=weights, spat_impacts=None).betas[-1, 0]
    return lambda: spreg.GM_Error(*arguments, weights).betas[-1, 0]


def instruments(n: str, tool: str) -> Work:
    """The first covariate shares the errors, and has one instrument."""
    graph, X, y = data.simulated(int(n))
    X["q"] = np.random.default_rng(2).normal(size=len(X))
    errors = y - 0.5 * (graph @ y)
    X["a"] += X.q + errors - X.to_numpy() @ np.linalg.lstsq(X, errors)[0]
    if tool == "ours":
        model = ssb.SpatialIVINLA(weights=graph, endogenous=["a"], instruments=["q"])
        return lambda: model.fit(X, y).rho_
    import libpysal
    import spreg

    weights = libpysal.weights.W.from_sparse(sparse.csr_matrix(graph))
    weights.transform = "r"
    assert weights.sparse.nnz == graph.nnz
    arguments = y[:, None], *(X[list(own)].to_numpy() for own in ("bcde", "a", "q"))
    return lambda: spreg.GM_Lag(*arguments, w=weights, spat_impacts=None).betas[-1, 0]


def uncertain(n: str) -> Work:
    graph, X, y = data.simulated(int(n))
    X["a"] += 0.5 * np.random.default_rng(2).normal(size=len(X))
    model = ssb.SpatialLagINLA(weights=graph, effects=[ssb.effects.Uncertain("a", 0.5)])
    return lambda: model.fit(X, y).rho_


def spreg_panel() -> Work:
    import libpysal
    import spreg

    table, edges = data.long_table("ncovr")
    table = table.sort_values(["year", "FIPSNO"])
    ids = pd.Index(table.FIPSNO.unique())
    pairs = ids.get_indexer(edges.focal), ids.get_indexer(edges.neighbor)
    weights = libpysal.weights.W.from_sparse(sparse.csr_matrix((np.ones(len(edges)), pairs)))
    weights.transform = "r"
    arguments = table[["HR"]].to_numpy(), table[["RD", "PS"]].to_numpy(), weights
    return lambda: float(np.ravel(spreg.Panel_FE_Lag(*arguments).rho)[0])
