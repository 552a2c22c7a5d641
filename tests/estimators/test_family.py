"""Every feature, over every likelihood and latent field."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from sklearn.base import clone, is_classifier
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import residual_moran
from sklearn_spatial_bayes.effects import CAR, IID, RandomWalk
from sklearn_spatial_bayes.model_selection import log_predictive_score

from ..comparison import assert_moments
from ..data import response_for, simulate, trials

pytestmark = pytest.mark.filterwarnings("ignore:The posterior of", "ignore:The prior decides")

FIELDS = [
    "lag",
    "error",
    "durbin",
    "durbin_error",
    "slx",
    "combined",
    "leroux",
    "proper",
    "besag",
    "bym",
]
FAMILY = [
    *(
        ("gaussian", getattr(ssb, f"Spatial{name}INLA")())
        for name in ("Lag", "Error", "Durbin", "DurbinError", "LagX", "Combined")
    ),
    *(("gaussian", ssb.SpatialCARINLA(structure=name)) for name in ("leroux", "proper", "bym")),
    *(("probit", ssb.SpatialProbitINLA(model=name)) for name in FIELDS),
    *(("probit", ssb.SpatialProbitINLA(model=name, nugget=0)) for name in ("lag", "bym")),
    *(
        ("logit", ssb.SpatialLogitINLA(model=name, approximation=a))
        for name, a in (("durbin_error", "ep"), ("besag", "laplace"))
    ),
    *(
        ("poisson", ssb.SpatialPoissonINLA(model=name, exposure="size"))
        for name in ("lag", "besag", "bym")
    ),
    *(("tobit", ssb.SpatialTobitINLA(model=name, left=0)) for name in ("durbin", "proper", "bym")),
    (
        "gaussian",
        ssb.SpatialLagINLA(
            effects=[RandomWalk("size"), IID()], coef_constraints=[({"a": 1, "b": 1}, 0.3)]
        ),
    ),
    ("gaussian", ssb.SpatialLagXINLA(effects=[CAR("town", np.eye(5, k=1), "bym")])),
    ("probit", ssb.SpatialProbitINLA(effects=[RandomWalk("size", 1)])),
    ("logit", ssb.SpatialLogitINLA(model="slx", effects=[IID("town")])),
    ("gaussian", ssb.SpatialEffectsINLA()),
    ("gaussian", ssb.SpatialEffectsINLA(effects=[CAR("town", np.eye(5, k=1), "besag", by="a")])),
    ("probit", ssb.SpatialProbitINLA(model="effects")),
    ("logit", ssb.SpatialLogitINLA(model="effects", effects=[IID("town", by="b")])),
    ("poisson", ssb.SpatialPoissonINLA(model="effects", exposure="size", effects=[IID()])),
    ("tobit", ssb.SpatialTobitINLA(model="effects", left=0, effects=[IID("town")])),
    ("negative binomial", ssb.SpatialNegativeBinomialINLA(model="besag", exposure="size", left=2)),
    ("binomial", ssb.SpatialBinomialINLA(model="slx", trials="n")),
    ("ordered", ssb.SpatialOrderedProbitINLA()),
    ("ordered", ssb.SpatialOrderedProbitINLA(model="effects", effects=[IID("town")])),
    ("gaussian", ssb.SpatialErrorINLA(heteroskedastic=["a"])),
    ("gaussian", ssb.SpatialLagXINLA(heteroskedastic=True)),
    ("gaussian", ssb.SpatialCARINLA(structure="bym2")),
    ("poisson", ssb.SpatialPoissonINLA(model="bym2", exposure="size")),
]


def mean_of(model, X, **options):
    return (
        model.predict_proba(X, **options) @ np.arange(len(model.classes_))
        if is_classifier(model)
        else model.predict(X, **options)
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "model"), FAMILY, ids=lambda value: " ".join(str(value).split())[:70]
)
def test_everything_works(kind, model, request):
    data, model = simulate(90, seed=1), clone(model)
    on_graph = request.node.callspec.indices["model"] % 2 == 0
    X = data.located.assign(size=data.rng.integers(8, 16, 90) / 10, town=np.arange(90) % 5)
    X = X.assign(n=trials(90))
    X = X[[c for c in X if c in ("a", "b", "east", "north", *model._reserved_columns())]]
    y = response_for(kind, data.y, data.rng).copy()
    truth, y[::7] = y.copy(), np.nan
    model.set_params(
        coords=["east", "north"],
        n_neighbors=4,
        weights=data.graph + data.graph.T if on_graph else None,
    )
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), model).fit(X[10:], y[10:])

    summary, draws = model.summary(), model.sample_posterior(4000, 0)
    assert summary.loc["a", "2.5%"] > 0 and (np.diff(summary.iloc[:, 2:]) > 0).all()
    assert np.abs((draws.median() - summary["50%"]) / summary["sd"]).max() < 0.1
    assert_moments(draws.a.mean(), draws.a.std(), *summary.loc["a", ["mean", "sd"]], 0.06)
    impacts = model.impacts()["mean"]
    if kind == "ordered":
        impacts = impacts.xs(2, level="label")
    np.testing.assert_allclose(impacts["direct"] + impacts["indirect"], impacts["total"], atol=1e-9)
    assert impacts["direct", "a"] > 0 and model.impacts(per_region=True).index.equals(X.index[10:])
    assert np.isfinite([model.dic_, model.waic_]).all()
    if hasattr(model, "weights_"):
        assert 0 <= residual_moran(model, 20).pvalue <= 1
    assert log_predictive_score(pipeline, X[10:], y[10:]) == pytest.approx(
        model.loo_ / np.isfinite(y[10:]).sum()
    )

    # The first ten rows are new, and every seventh has no response.
    mean = mean_of(pipeline, X)
    low, high = pipeline.predict_interval(X).T
    assert np.mean((low <= truth) & (truth <= high)) > 0.85
    for other in ("conditional", "reduced_form", "trend"):
        assert np.corrcoef(mean_of(pipeline, X, kind=other), data.y)[0, 1] > 0.5
    groups = np.arange(90) % 3
    totals = np.bincount(groups, mean) * [1.1, 0.95, 1.0]
    np.testing.assert_allclose(
        np.bincount(groups, pipeline.predict_benchmarked(X, groups, totals)),
        totals,
        atol=1e-8,
        rtol=0,
    )

    stored = pickle.dumps(pipeline)
    assert b"sklearn_spatial_bayes._" not in stored
    opened = pickle.loads(stored)
    assert opened[-1].summary().equals(summary) and opened[-1].dic_ == pytest.approx(
        model.dic_, abs=1e-9
    )
    with ThreadPoolExecutor(2) as pool:
        for again in pool.map(
            lambda rows: mean_of(opened, X.iloc[rows])[np.argsort(rows)],
            [np.arange(90), np.arange(90)[::-1]],
        ):
            np.testing.assert_allclose(again, mean, rtol=1e-8, atol=1e-10)

    search = ssb.GridSearchIC(pipeline.set_params(**{f"{pipeline.steps[-1][0]}__n_jobs": 2})).fit(
        X[10:], y[10:]
    )
    assert search.best_score_ == model.log_marginal_likelihood_
