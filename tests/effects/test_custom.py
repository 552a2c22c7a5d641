"""Effects of the user's own, against built-in ones; and curves outside field models."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import AR1, CAR, Custom, Smooth

from ..comparison import assert_moments, assert_same_fit, assert_table
from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error")
SIZE = 15
DATA = simulate(120, rho=0.3, sigma=0.4, beta=(1.0, 0.4, -0.3))
X = DATA.X.assign(t=np.arange(120) % SIZE)
ETA = DATA.y + 0.7 * np.sin(X.t.to_numpy() / 2)
PATH = sparse.eye(SIZE, k=1) + sparse.eye(SIZE, k=-1)
LAPLACIAN = sparse.diags(PATH @ np.ones(SIZE)) - PATH
VARIANCE, PRECISION = stats.invgamma(2, scale=0.3), stats.gamma(2, scale=1 / 0.3)


def series(phi, sigma2):
    return (sparse.diags(1 + phi**2 * np.pad(np.ones(SIZE - 2), 1)) - phi * PATH) / sigma2


def leroux(sigma2, **rest):
    return ((1 - rest["lambda"]) * sparse.eye(SIZE) + rest["lambda"] * LAPLACIAN) / sigma2


@pytest.mark.parametrize(
    ("custom", "built_in", "family"),
    [
        (
            Custom("t", series, phi=stats.uniform(-1, 2), sigma2=VARIANCE),
            AR1("t", PRECISION),
            "gaussian",
        ),
        (
            Custom("t", leroux, sigma2=VARIANCE, **{"lambda": stats.uniform()}),
            CAR("t", PATH, precision_prior=PRECISION),
            "poisson",
        ),
    ],
)
@pytest.mark.slow
def test_it_matches_the_built_in_one(custom, built_in, family):
    y = ETA if family == "gaussian" else np.random.default_rng(0).poisson(np.exp(ETA))
    model, twin = (
        ssb.SpatialINLA(model="effects", family=family, effects=[effect], tol=0.03).fit(X, y)
        for effect in (custom, built_in)
    )
    model = pickle.loads(pickle.dumps(model))
    columns = ["2.5%", "50%"]
    misses = (
        (model.summary()[columns] - twin.summary()[columns]).abs().div(twin.summary()["sd"], axis=0)
    )
    assert (misses < 0.05).all(axis=None)
    assert model.log_marginal_likelihood_ == pytest.approx(twin.log_marginal_likelihood_, abs=0.02)
    assert_table(model.effect("t"), twin.effect("t"), 0.05)
    assert_moments(*model.predict(X, return_std=True), *twin.predict(X, return_std=True), 0.05)
    with pytest.raises(ValueError, match=r"'t'.*99"):
        model.predict(X.assign(t=99))


@pytest.mark.parametrize(
    ("effect", "cause"),
    [
        (Custom("t", series, phi=stats.uniform()), r"precision\(phi=...\).*sigma2"),
        (Custom("t", LAPLACIAN), "must be a function"),
        (Custom("t", lambda: 3.0), "square sparse matrix"),
        (Custom("t", lambda: LAPLACIAN), "not positive definite"),
        (Custom("t", lambda: sparse.triu(series(0.5, 1.0))), "not symmetric"),
        (
            Custom("t", series, phi=stats.uniform(), sigma2=stats.norm(1)),
            "positive definite at.*sigma2=-",
        ),
        (Custom("t", lambda: sparse.eye(5)), "'t'"),
        (Custom("a", lambda: sparse.eye(SIZE)), "'a'"),
    ],
)
def test_mistakes_are_refused(effect, cause):
    with pytest.raises(ValueError, match=cause):
        ssb.SpatialEffectsINLA(effects=[effect]).fit(X, ETA)


@pytest.mark.slow
def test_smooth_is_the_curve_of_a_field_model():
    options = {"coords": ["east", "north"]}
    named = ssb.SpatialFieldINLA(smooth=True, **options).fit(DATA.located, ETA)
    general = ssb.SpatialINLA(model="field", effects=[Smooth()], **options).fit(DATA.located, ETA)
    assert_same_fit(general, named)


def test_smooth_finds_a_curve_in_counts():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.uniform(-2, 2, 400), "flag": rng.integers(0, 2, 400)})
    y = rng.poisson(np.exp(2 + np.sin(2 * table.x)))
    model = ssb.SpatialPoissonINLA(model="effects", effects=[Smooth()]).fit(table, y)
    assert list(model.summary().index) == ["intercept", "x", "flag", "sigma2_x_curve"]
    slopes = model.local_coef(table)["x"]
    assert np.mean(abs(slopes["mean"] - 2 * np.cos(2 * table.x)) < 2 * slopes["sd"]) > 0.85
    with pytest.raises(ValueError, match="Smooth refers to 'flag'"):
        model.set_params(effects=[Smooth(["x", "flag"])]).fit(table, y)
