"""Store a model and a marginal of every kind: python -m tests.stored.make_kinds

The two files were made by release 0.1.0, on the lowest versions of the dependencies. They
stand for what its users have on disk, so they are never rewritten.
"""

import lzma
import pickle
from pathlib import Path

import numpy as np
from scipy import stats
from sklearn.base import clone, is_classifier
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import CAR, IID, RandomWalk

from ..data import response_for, simulate

KINDS = ("conditional", "reduced_form", "trend", "smoothed")
CRITERIA = ("log_marginal_likelihood_", "dic_", "waic_", "loo_", "cpo_", "pit_")
MEANS = ("coef_", "lag_coef_", "intercept_", "rho_", "lambda_", "sigma2_")
NEAR = {"coords": ["east", "north"], "n_neighbors": 4}


def cases():
    """By name: a model, the X and y of all 40 rows, and the columns of its effects.

    It is fitted on 36 rows, with the sample weights that come last, so that 4 are new.
    """
    from geopandas import GeoDataFrame, points_from_xy
    from libpysal.graph import Graph

    data, found = simulate(40), {}
    ids = [f"r{k}" for k in range(40)]
    bare, located, graph = data.X, data.located, {"weights": data.graph}
    named = Graph.from_sparse(data.graph, ids)
    sized = located.assign(size=1 + np.arange(40) % 5)
    towns = located.assign(town=np.resize(list("pqrst"), 40))
    chain = Graph.from_sparse(simulate(6, k=2).graph, list("pqrstu"))
    weight = np.resize([0.5, 1.0, 2.0], 36)

    def add(name, model, X, kind="gaussian", effects=(), missing=False, weight=None):
        y = response_for(kind, data.y, np.random.default_rng(1))
        y = np.where(missing & (np.arange(40) % 12 == 3), np.nan, y)
        found[name] = model, X, y, effects, weight

    add("lag, ids in the index", ssb.SpatialLagINLA(weights=named), bare.set_axis(ids))
    model = ssb.SpatialErrorINLA(weights=named, region="id")
    add("error, ids in a column, weighted", model, bare.assign(id=ids), weight=weight)
    add("durbin, missing", ssb.SpatialDurbinINLA(**NEAR), located.set_axis(ids), missing=True)
    model = ssb.SpatialDurbinErrorINLA(coords=[2, 3], n_neighbors=4, metric="haversine")
    add("durbin error, array on a sphere", model, located.to_numpy())
    areas = GeoDataFrame(bare, geometry=points_from_xy(*data.points.T), crs=3857)
    add("slx, geometry", ssb.SpatialLagXINLA(n_neighbors=4, fit_intercept=False), areas)
    add("combined", ssb.SpatialCombinedINLA(**graph, error_weights=data.graph.T), bare)
    model = ssb.SpatialLagINLA(
        **graph,
        row_standardize=False,
        coef_precision=np.diag([0.1, 1.0, 2.0]),
        rho_prior=stats.norm(0, 0.2),
        precision_prior=stats.gamma(2, scale=1),
    )
    add("priors, raw weights", model, bare)
    model = ssb.SpatialErrorINLA(
        **NEAR,
        durbin=["a"],
        coef_constraints=[({"a": 1, "b": 1}, 0.3)],
        lambda_prior=stats.beta(2, 2),
        sigma_prior=stats.halfnorm(scale=2),
    )
    add("priors and constraints", model, located)
    for structure in ("leroux", "proper", "besag", "bym"):
        noise = [IID()] if structure == "besag" else None
        model = ssb.SpatialCARINLA(**graph, structure=structure, effects=noise)
        add(f"car {structure}", model, bare, effects=["spatial"] * (structure == "bym"))
        model = ssb.SpatialLagXINLA(**NEAR, effects=[CAR("town", chain, structure)])
        add(f"effect {structure}", model, towns, effects=["town"])
    model = ssb.SpatialLagXINLA(**NEAR, effects=[RandomWalk("size", 1, stats.gamma(2))])
    add("first-order walk", model, sized, effects=["size"])
    model = ssb.SpatialLagINLA(**NEAR, effects=[IID("town"), RandomWalk("size")])
    add("four hyperparameters", model, sized.join(towns.town), effects=["town", "size"])
    add("probit", ssb.SpatialProbitINLA(**graph), bare, "probit", missing=True)
    add(
        "probit, no nugget",
        ssb.SpatialProbitINLA(**NEAR, model="error", nugget=0),
        located,
        "probit",
    )
    model = ssb.SpatialLogitINLA(**NEAR, approximation="laplace")
    add("logit, laplace, weighted", model, located, "logit", weight=weight)
    _, X, y, *_ = found["logit, laplace, weighted"]
    model = ssb.SpatialLogitINLA(**NEAR, model="slx", effects=[IID()])
    found["logit, text labels"] = model, X, np.where(y, "yes", "no"), [None], None
    model = ssb.SpatialPoissonINLA(**NEAR, model="bym", exposure="size")
    add("poisson bym", model, sized, "poisson", ["spatial"])
    model = ssb.SpatialPoissonINLA(**graph, model="leroux", approximation="laplace")
    add("poisson, laplace", model, bare, "poisson", missing=True)
    add("tobit", ssb.SpatialTobitINLA(**NEAR, left=0, right=10), located, "tobit")

    lag, grid = ssb.SpatialLagINLA(**NEAR), {"n_neighbors": [3, 4]}
    by_position = ssb.SpatialLagINLA(coords=[2, 3], n_neighbors=4)
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), PCA(1), by_position)
    add("pipeline", pipeline, located.to_numpy())
    add("search", ssb.GridSearchIC(lag, grid, "waic"), located.set_axis(ids))
    add("average", ssb.ModelAverage([lag, ssb.SpatialErrorINLA(**NEAR, durbin=True)]), located)
    noisy = located.assign(noise=np.random.default_rng(0).normal(size=40)).iloc[:, ::-1]
    model = ssb.SpatialLagINLA(coords=[1, 2], n_neighbors=4, durbin=["noise", "a"])
    selector = ssb.FeatureSelectorIC(model, search="exhaustive")
    add("selector and model", ssb.make_spatial_pipeline(selector, model), noisy)
    return found


def models():
    """By name: an object, a table to try it on, and the arguments of ``answers``."""
    found, all_cases = {}, cases()
    for name, (model, X, y, effects, weight) in all_cases.items():
        weights = {} if weight is None else {"sample_weight": weight}
        found[name] = clone(model).fit(X[:36], y[:36], **weights), X, {"effects": effects}
    pipeline, X, _ = found["pipeline"]
    found["sliced pipeline"] = pipeline[:-1], X, {}
    pipeline, X, _ = found["selector and model"]
    found["selector"] = pipeline[0], X, {}
    found["folds"] = ssb.SpatialBlockKFold(3, ["east", "north"], 0.05), X, {}
    model, X, y, *_ = all_cases["priors and constraints"]
    found["unfitted"] = model, X, {"y": y}
    return found


def answers(model, X, effects=(), y=None):
    """Everything that the object says, as arrays by name. With y it is fitted first."""
    if hasattr(model, "split"):
        return {f"fold {k}": np.concatenate(fold) for k, fold in enumerate(model.split(X))}
    if hasattr(model, "transform"):
        names = ("support_", "best_score_", "inclusion_probabilities_")
        found = {name: getattr(model, name) for name in names if hasattr(model, name)}
        return found | {"transform": np.asarray(model.transform(X))}
    if y is not None:
        model = clone(model).fit(X, y)
    final = model[-1] if isinstance(model, Pipeline) else getattr(model, "best_estimator_", model)
    found = {name: getattr(final, name) for name in CRITERIA + MEANS if hasattr(final, name)}
    tables = {
        "summary": final.summary(),
        "impacts": final.impacts(),
        "impacts per region": final.impacts(per_region=True),
        **{f"effect {column}": final.effect(column) for column in effects},
    }
    if hasattr(model, "results_"):
        tables["results"] = model.results_[["marginal_likelihood", "waic", "probability"]]
    for name, table in tables.items():
        found[name], found[f"{name}: rows"] = table.to_numpy(), [str(row) for row in table.index]
    for kind in KINDS:
        found[f"{kind}: prediction"], found[f"{kind}: sd"] = model.predict(
            X, return_std=True, kind=kind
        )
        found[f"{kind}: interval"] = model.predict_interval(X, 0.9, kind)
        if is_classifier(model):
            found[f"{kind}: probability"] = model.predict_proba(X, kind)
    return {name: np.asarray(value) for name, value in found.items()}


def marginals(fitted):
    """Between them they hold every class of marginal."""
    lag, average = fitted["priors, raw weights"][0], fitted["average"][0]
    return {
        "coefficient": lag.marginal("a"),
        "correlation": lag.marginal("rho"),
        "variance": lag.marginal("sigma2"),
        "variance of an effect": fitted["four hyperparameters"][0].marginal("sigma2_town"),
        "coefficient of a probit": fitted["probit"][0].marginal("a"),
        "fixed": fitted["priors and constraints"][0].linear_combination({"a": 1, "b": 1}),
        "averaged coefficient": average.marginal("W_a"),
        "averaged correlation": average.marginal("rho"),
    }


def marginal_answers(marginal):
    quantiles = marginal.ppf([0.01, 0.3, 0.5, 0.99])
    points = marginal.mean() + (marginal.std() or 1.0) * np.array([-1.5, -0.2, 0.4, 2.0])
    return {
        "moments": np.array([marginal.mean(), marginal.std()]),
        "support": np.array(marginal.support()),
        "ppf": quantiles,
        **{name: getattr(marginal, name)(points) for name in ("pdf", "cdf", "sf")},
    }


if __name__ == "__main__":
    fitted = models()
    contents = {
        "kinds": {
            name: (model, X, arguments, answers(model, X, **arguments))
            for name, (model, X, arguments) in fitted.items()
        },
        "marginals": {
            name: (marginal, marginal_answers(marginal))
            for name, marginal in marginals(fitted).items()
        },
    }
    for name, content in contents.items():
        # Each is a compressed pickle of its own, so that a failure hides no other.
        pickles = {
            key: lzma.compress(pickle.dumps(value, protocol=5)) for key, value in content.items()
        }
        with (Path(__file__).parent / f"format_1_{name}.pickle").open("xb") as file:
            pickle.dump(pickles, file, protocol=5)
