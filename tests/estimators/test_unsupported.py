"""Models that the data cannot support, and sizes past the limits."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators import limits
from sklearn_spatial_bayes.effects import CAR, IID, Fixed

from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error")

DATA = simulate(120, rho=0.0)
ROW, GRAPH = np.arange(120), {"weights": DATA.graph}
X = DATA.X.assign(row=ROW, g=ROW % 12, alias=20 - ROW % 12, coarse=ROW % 3, one=1)
COUNTS = np.random.default_rng(1).poisson(np.exp(1 + 0.3 * X.a))
Effects, Poisson = ssb.SpatialEffectsINLA, ssb.SpatialPoissonINLA


def assemble(model, y=DATA.y, weight=None, table=None):
    """These warnings come before the work of the fit."""
    if table is None:
        table = X[["a", *{effect.column for effect in model.effects} - {None}]]
    return model._assemble(table, y, weight)


@pytest.mark.parametrize(
    ("model", "y", "cause"),
    [
        (Effects(effects=[IID("one")]), DATA.y, "'one' has responses in a single group"),
        (Effects(effects=[IID("one", by="a")]), DATA.y, "'one:a' has responses in a single group"),
        (Effects(effects=[IID("coarse")]), np.where(X.coarse, np.nan, DATA.y), "single group"),
        (Effects(effects=[IID("row")]), DATA.y, "'row' has one response in each group"),
        (Effects(effects=[IID("g")]), np.where(ROW < 12, DATA.y, np.nan), "one response in each"),
        (Effects(effects=[CAR("row", DATA.graph, "bym")]), DATA.y, "one response in each"),
        (ssb.SpatialLagINLA(**GRAPH, effects=[IID("row", spillover=True)]), DATA.y, "the noise"),
        (ssb.SpatialLogitINLA(model="effects", effects=[IID()]), DATA.y > 0, "the noise"),
        (Poisson(**GRAPH, model="bym", effects=[IID()]), COUNTS, "the noise"),
        (Poisson(model="effects", effects=[IID(), IID("row")]), COUNTS, "same groups as 'region'"),
        (Effects(effects=[IID("g"), IID("alias")]), DATA.y, "'alias' has the same groups as 'g'"),
        (Effects(effects=[IID("coarse"), Fixed("g")]), DATA.y, "fixed effects 'g', which absorb"),
    ],
)
def test_a_variance_that_only_its_prior_sets(model, y, cause):
    with pytest.warns(UserWarning, match=cause):
        assemble(model, y)


@pytest.mark.parametrize(
    ("model", "y", "weight"),
    [
        (Poisson(model="effects", effects=[IID()]), COUNTS, None),
        (ssb.SpatialErrorINLA(**GRAPH, effects=[IID()]), DATA.y, None),
        (ssb.SpatialCARINLA(**GRAPH, structure="besag", effects=[IID()]), DATA.y, None),
        (Effects(effects=[IID()]), DATA.y, 1 + ROW % 7),
        (Effects(effects=[IID("row", by="a"), CAR("row", DATA.graph)]), DATA.y, None),
        (Effects(effects=[IID("g"), IID("g", by="a"), Fixed("coarse")]), DATA.y, None),
    ],
)
def test_identified_effects_are_quiet(model, y, weight):
    assemble(model, y, weight)


@pytest.mark.parametrize(
    ("rows", "y", "share"),
    [
        (np.tile(ROW, 2), DATA.y, "50%"),
        (np.repeat(ROW, 3), 1.0 * (DATA.y > 0), "67%"),
        (np.r_[ROW, ROW[:60]], DATA.y, "33%"),
    ],
)
def test_copies_of_rows(rows, y, share):
    with pytest.warns(UserWarning, match=f"duplicate rows: {share} repeat"):
        assemble(Effects(), y[rows], table=DATA.X.to_numpy()[rows])


@pytest.mark.parametrize("levels", [1, 2, 30, 1000])
@pytest.mark.parametrize("mean", [0.1, 3, 300])
def test_discrete_rows_that_repeat_by_chance_are_quiet(levels, mean):
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"x": rng.integers(levels, size=2000)}).iloc[:, : levels - 1]
    assemble(Poisson(model="effects"), rng.poisson(mean, 2000), table=table)


@pytest.mark.parametrize("family", ["poisson", "suppressed", "binomial"])
def test_overdispersed_counts(family):
    rng, table = np.random.default_rng(3), X[["a"]].assign(size=60)

    def fit(noise, **options):
        eta = 0.3 * X.a - 1 + noise * rng.normal(size=120)
        if family == "binomial":
            model = ssb.SpatialBinomialINLA(model="effects", trials="size", **options)
            return model.fit(table, rng.binomial(60, expit(eta)))
        left = 20 if family == "suppressed" else None
        model = Poisson(model="effects", exposure="size", left=left, **options)
        return model.fit(table, rng.poisson(60 * np.exp(eta)))

    with pytest.warns(UserWarning, match="overdispersed.*IID effect"):
        fit(0.6)
    fit(0.0)
    if family == "binomial":
        mended = fit(0.6, effects=[IID()]).marginal("sigma2_region")
        assert mended.mean() == pytest.approx(0.36, abs=3 * mended.std())


def test_too_many_hyperparameters_name_their_argument():
    rng = np.random.default_rng(4)
    wide = pd.DataFrame(rng.integers(4, size=(120, 70))).add_prefix("c")
    assemble(Effects(effects=[IID(name) for name in wide.columns[:30]]), table=wide)
    dozen = wide.iloc[:, :12].assign(east=DATA.points[:, 0], north=DATA.points[:, 1])
    assemble(ssb.SpatialFieldINLA(coords=["east", "north"], smooth=True, vary=True), table=dozen)
    for options in (
        {"effects": [IID(name) for name in wide]},
        {"effects": [IID("c0", by=list(wide.columns[1:]))]},
        {"heteroskedastic": True},
    ):
        with pytest.warns(UserWarning, match=f"from {next(iter(options))}. Past the limit of 64"):
            assemble(Effects(**options), table=wide)


def test_too_many_draws(monkeypatch):
    model = Effects().fit(DATA.X, DATA.y)
    monkeypatch.setattr(limits, "memory_limit", lambda: 1e9)
    with pytest.raises(MemoryError, match=r"n_draws=100,000,000 needs 3.20 GB"):
        model.sample_posterior(10**8)
    # These warnings are errors here, so nothing is drawn.
    with pytest.raises(UserWarning, match=r"n_draws=2,000,000.*limit of 1,000,000"):
        model.sample_posterior(2 * 10**6)
    with pytest.raises(UserWarning, match=r"n_draws=500,000.*may run out"):
        model.sample_predictions(DATA.X, 500_000, kind="smoothed")
