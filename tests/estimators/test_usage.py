"""Arguments that a model never reads draw one warning, and those that it reads draw none."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._usage import pooled, warn_of_ignored
from sklearn_spatial_bayes.effects import IID

from ..data import simulate
from ..inputs import grid

pytestmark = pytest.mark.filterwarnings("error")

DATA = simulate(60, rho=0.3)
X = DATA.located.assign(g=np.arange(60) % 6)
GRAPH, PLACES = {"weights": DATA.graph}, {"coords": ["east", "north"]}
UNIFORM, HALF_NORMAL = stats.uniform(-1, 2), stats.halfnorm()
Effects, Lag, Car = ssb.SpatialEffectsINLA, ssb.SpatialLagINLA, ssb.SpatialCARINLA


@pytest.mark.parametrize(
    ("model", "argument"),
    [
        (Effects(), GRAPH),
        (Effects(), {"error_weights": DATA.graph}),
        (Effects(), {"n_neighbors": 3}),
        (Effects(), {"metric": "haversine"}),
        (Effects(), {"row_standardize": False}),
        (Effects(), {"rho_prior": UNIFORM}),
        (Lag(**GRAPH), {"n_neighbors": 3}),
        (Lag(**GRAPH), {"metric": "haversine"}),
        (Lag(**GRAPH, rho_prior=UNIFORM), {"lambda_prior": UNIFORM}),
        (Car(**GRAPH), {"row_standardize": False}),
        (ssb.SpatialLagXINLA(**GRAPH), {"rho_prior": UNIFORM}),
    ],
)
def test_an_ignored_argument_is_named_and_changes_nothing(model, argument):
    with pytest.warns(UserWarning, match=f"^{next(iter(argument))} is ignored") as caught:
        given = clone(model).set_params(**argument).fit(X, DATA.y)
    assert [warning.filename for warning in caught] == [__file__]
    assert given.coef_ == pytest.approx(clone(model).fit(X, DATA.y).coef_)


@pytest.mark.parametrize(
    "model",
    [
        Effects(n_neighbors=np.int64(8), random_state=1, n_jobs=1, sigma_prior=HALF_NORMAL),
        Lag(**PLACES, n_neighbors=4, metric="haversine", row_standardize=False),
        Lag(**GRAPH, **PLACES),
        Car(**GRAPH, durbin=["a"], row_standardize=False),
    ],
)
def test_arguments_in_use_are_quiet(model):
    assert type(model.fit(X, DATA.y)) in (Effects, Lag, Car)
    assert "_watch" not in vars(pickle.loads(pickle.dumps(model)))


def test_arguments_that_only_reserve_columns():
    message = "time and coords are ignored.*only kept out of the covariates"
    with pytest.warns(UserWarning, match=message):
        model = Effects(time="g", **PLACES).fit(X, DATA.y)
    assert list(model.summary().index) == ["intercept", "a", "b", "sigma2"]


def test_contiguity_needs_no_metric():
    with pytest.warns(UserWarning, match="^n_neighbors and metric are ignored"):
        Lag(weights="rook", n_neighbors=4, metric="haversine").fit(grid.SQUARES, grid.Y)


@pytest.mark.parametrize("argument", [{"spillover": True}, {"center": False}])
def test_the_arguments_of_effects(argument):
    with pytest.warns(UserWarning, match=rf"^IID\({next(iter(argument))}=\) is ignored"):
        Effects(effects=[IID("g", **argument)]).fit(X, DATA.y)


def test_a_new_argument_needs_no_registration():
    @dataclass(kw_only=True, repr=False, eq=False)
    class Extended(Effects):
        used: Any = None
        idle: Any = None

        def _choices(self):
            assert self.used
            return super()._choices()

    with pytest.warns(UserWarning, match="^idle is ignored"):
        Extended(used=1, idle=1).fit(X, DATA.y)


def test_pooled_fits_warn_once_of_what_none_of_them_reads():
    shared = {**GRAPH, "rho_prior": UNIFORM, "n_neighbors": 3}
    with pooled() as usages:
        Lag(**shared).fit(X, DATA.y)
        Effects(**shared).fit(X, DATA.y)
    with pytest.warns(UserWarning, match="^n_neighbors is ignored, since none") as caught:
        warn_of_ignored(usages)
    assert len(caught) == 1
