"""Analytic derivatives in the hyperparameters, against central differences.

To check a new term or likelihood, add a line to ``CASES``.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pytest
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference.evidence import sites
from sklearn_spatial_bayes._inference.evidence.choice import choose_engine
from sklearn_spatial_bayes._inference.evidence.conditional import Conditional
from sklearn_spatial_bayes._inference.evidence.form import integrate_coefficients
from sklearn_spatial_bayes._inference.evidence.gradient import Derivatives
from sklearn_spatial_bayes._inference.evidence.prior import PriorSystem
from sklearn_spatial_bayes._inference.integration.density import Density, probe
from sklearn_spatial_bayes._linalg.log_determinant import LogDeterminant
from sklearn_spatial_bayes.effects import CAR, IID, Field, RandomWalk, Uncertain

from ..data import fragmented, response_for, simulate, trials
from ..parts import banded

pytestmark = pytest.mark.filterwarnings("ignore:The graph has 1 island")

N, STEP = 40, 1e-4
RING = np.roll(np.eye(7), 1, axis=1)
# Columns that a case gets if one of its effects names them.
COLUMNS = {"g": np.arange(N) % 7, "h": np.arange(N) // 8, "t": np.arange(N) * 7 % 11 * 1.0}


@dataclass
class Case:
    estimator: Any
    response: str = "gaussian"  # as in `response_for`
    missing: bool = False
    weighted: bool = False
    graph: Any = None
    located: bool = False  # X has the columns east and north, and there is no graph

    def model(self):
        data = simulate(N, lam=0.3)
        y = response_for(self.response, data.y, data.rng).copy()
        if self.missing:
            y[::6] = np.nan
        named = {getattr(effect, "column", None) for effect in self.estimator.effects or ()}
        X = data.located if self.located else data.X
        X = X.assign(**{name: column for name, column in COLUMNS.items() if name in named})
        if self.response == "binomial":
            X = X.assign(n=trials(N))
        if not self.located and "weights" in self.estimator.get_params():
            self.estimator.set_params(weights=data.graph if self.graph is None else self.graph)
        weight = data.rng.uniform(0.5, 2, N) if self.weighted else None
        return self.estimator._assemble(X, y, weight)[0]


def normal(eta, sd):
    return stats.norm(eta, sd)


Noisy = partial(ssb.SpatialINLA, family=ssb.families.Custom(normal, sd=stats.expon()))
BANDED = ssb.effects.Custom("h", banded, phi=stats.uniform(-1, 2), sd=stats.expon())
Lag, Error, Combined = ssb.SpatialLagINLA, ssb.SpatialErrorINLA, ssb.SpatialCombinedINLA
Car, Effects = ssb.SpatialCARINLA, ssb.SpatialEffectsINLA
Poisson, Probit = ssb.SpatialPoissonINLA, ssb.SpatialProbitINLA
Logit, Tobit = ssb.SpatialLogitINLA, ssb.SpatialTobitINLA
NegativeBinomial, Binomial = ssb.SpatialNegativeBinomialINLA, ssb.SpatialBinomialINLA
Ordered, UNEQUAL = ssb.SpatialOrderedProbitINLA, {"heteroskedastic": True}
MIXED = [IID("h"), CAR("g", RING, "bym", by="a"), RandomWalk("t")]
UNSURE = [Uncertain("a", 0.4), Uncertain("b", 0.2)]
PLACE, ON_LINE = ["east", "north"], Field(["east"], scales=1, range_prior=stats.uniform(0.1, 2))
BOUNDED = {"sigma_prior": stats.uniform(0.1, 3), "rho_prior": stats.beta(2, 3)}

CASES = {
    # The closed form.
    "lag": Case(Lag()),
    "error": Case(Error(), weighted=True),
    "combined": Case(Combined()),
    "durbin": Case(ssb.SpatialDurbinINLA(coef_constraints=[({"a": 1, "b": 1}, 0.4)])),
    "leroux": Case(Car(structure="leroux"), weighted=True),
    "proper": Case(Car(structure="proper")),
    "bounded priors": Case(Lag(**BOUNDED)),
    "lag, first-order walk": Case(Lag(effects=[RandomWalk("t", 1)])),
    "combined, second-order walk": Case(Combined(effects=[RandomWalk("t")])),
    # Exact responses beside latent values.
    "custom effect": Case(Lag(effects=[BANDED])),
    "lag, missing": Case(Lag(), missing=True),
    "error, missing": Case(Error(effects=[RandomWalk("t")]), missing=True, weighted=True),
    "combined, missing": Case(Combined(), missing=True, weighted=True),
    "two graphs": Case(Combined(error_weights=fragmented(N), row_standardize=False), missing=True),
    "leroux, islands": Case(Car(structure="leroux"), missing=True, graph=fragmented(N)),
    "proper, islands": Case(Car(structure="proper"), missing=True, graph=fragmented(N)),
    "bym, islands": Case(Car(structure="bym"), missing=True, graph=fragmented(N)),
    "besag, nugget": Case(Car(structure="besag", effects=[IID()]), missing=True),
    "lag, nugget": Case(Lag(effects=[IID()])),
    "groups": Case(Error(effects=[IID("g"), IID("g", by="a"), IID(by="b")]), weighted=True),
    "leroux effect": Case(Lag(effects=[CAR("g", RING, "leroux")])),
    "proper effect": Case(Effects(effects=[CAR("g", RING, "proper", by="b")])),
    "besag effect": Case(Lag(effects=[CAR("g", RING, "besag")]), missing=True),
    "combined, mixed": Case(Combined(effects=MIXED), missing=True, weighted=True),
    "effects, mixed": Case(Effects(effects=MIXED), missing=True, weighted=True),
    "matern": Case(ssb.SpatialFieldINLA(coords=PLACE, smooth=["a"], vary=["b"]), located=True),
    "matern on a line": Case(Lag(coords=PLACE, effects=[ON_LINE]), missing=True, located=True),
    "matern, counts": Case(Poisson(model="field", coords=PLACE), "poisson", located=True),
    "bym2, islands": Case(Car(structure="bym2"), missing=True, graph=fragmented(N)),
    "bym2 effect": Case(Lag(effects=[CAR("g", RING, "bym2")])),
    # Heteroskedastic errors, with complete responses and without.
    "heteroskedastic lag": Case(Lag(**UNEQUAL)),
    "heteroskedastic combined": Case(Combined(**UNEQUAL), missing=True, weighted=True),
    "heteroskedastic leroux": Case(Car(structure="leroux", **UNEQUAL), weighted=True),
    "heteroskedastic bym2": Case(Car(structure="bym2", **UNEQUAL), missing=True),
    "heteroskedastic effects": Case(Effects(effects=[IID("g")], **UNEQUAL)),
    # Uncertain covariates.
    "uncertain, durbin": Case(ssb.SpatialDurbinErrorINLA(effects=UNSURE), missing=True),
    "uncertain, poisson": Case(Poisson(model="effects", effects=UNSURE[:1]), "poisson"),
    # Steps, which only EP can take.
    "tobit": Case(Tobit(left=0.0, model="combined"), "tobit", missing=True, weighted=True),
    "tobit, mixed": Case(Tobit(left=0.0, model="effects", effects=MIXED), "tobit"),
    "probit, no nugget": Case(Probit(nugget=0, effects=[IID("g")]), "probit", missing=True),
}
# Smooth likelihoods, each by EP and by Laplace's method.
SMOOTH = {
    "poisson": (Poisson, "poisson", {"model": "combined"}),
    "poisson, besag": (Poisson, "poisson", {"model": "besag"}),
    "poisson, bym": (Poisson, "poisson", {"model": "bym", "effects": [RandomWalk("t", 1)]}),
    "poisson, mixed": (Poisson, "poisson", {"model": "effects", "effects": MIXED}),
    "poisson, walk": (Poisson, "poisson", {"model": "effects", "effects": [RandomWalk("t")]}),
    "poisson, suppressed": (Poisson, "poisson", {"left": 2}),
    "negative binomial": (NegativeBinomial, "negative binomial", {"model": "bym"}),
    "negative binomial, suppressed": (NegativeBinomial, "negative binomial", {"left": 3}),
    "negative binomial, no field": (NegativeBinomial, "negative binomial", {"model": "effects"}),
    "binomial": (Binomial, "binomial", {"trials": "n", "effects": [IID("g")]}),
    "poisson, bym2": (Poisson, "poisson", {"model": "bym2"}),
    "ordered": (Ordered, "ordered", {"effects": [IID("g")]}),
    "ordered, no field": (Ordered, "ordered", {"model": "effects"}),
    "probit": (Probit, "probit", {"model": "durbin", "effects": MIXED}),
    "logit": (Logit, "logit", {"model": "leroux", "effects": [CAR("g", RING)]}),
    "own parameter": (Noisy, "gaussian", {"effects": MIXED}),
    "own parameter, no field": (Noisy, "gaussian", {"model": "effects"}),
}
for name, (kind, response, options) in SMOOTH.items():
    for method in ("ep", "laplace"):
        estimator = kind(approximation=method, **options)
        CASES[f"{name}, {method}"] = Case(estimator, response, missing=True, weighted=True)
CASES["ordered, unweighted"] = Case(Ordered(model="bym2"), "ordered")
CASES["probit, unweighted"] = Case(Probit(model="error"), "probit")


@pytest.fixture(params=CASES)
def setting(request, monkeypatch):
    """An engine, and a point that is no mode."""
    # Differences would magnify the error of sites that stop early, and of interpolation.
    monkeypatch.setattr(sites, "TOLERANCE", 1e-8)
    call = LogDeterminant.__call__
    monkeypatch.setattr(LogDeterminant, "__call__", lambda it, rho, *_: call(it, rho, "exact"))
    model = CASES[request.param].model()
    start = np.array([parameter.start for parameter in model.hyperparameters])
    return choose_engine(model), start + np.random.default_rng(1).uniform(-0.4, 0.4, len(start))


def differences(function, point):
    steps = STEP * np.eye(len(point))
    return np.transpose([(function(point + h) - function(point - h)) / (2 * STEP) for h in steps])


@pytest.mark.slow
def test_the_gradient_is_that_of_the_evidence(setting):
    engine, point = setting
    density = Density(engine.model, engine.evidence)
    (found,) = probe(engine, point[None], curved=True)
    expected = differences(lambda t: density.coefficients(t[None]).log_likelihood[0], point)
    np.testing.assert_allclose(found.gradient, expected, rtol=1e-5, atol=1e-5)
    assert found.log_density == pytest.approx(density(point[None])[0], abs=1e-6)
    assert np.linalg.eigvalsh(found.curvature.information).min() > -1e-8
    assert not engine.unconverged


def test_the_drift_is_that_of_the_means_with_the_sites_held_still(setting):
    engine, point = setting
    model, source = engine.model, engine.solve(point[None])[0].conditional

    def given(t):
        # With every variance in the system itself, whichever the engine leaves out.
        moved = Conditional(PriorSystem(engine.system, model.values_at(t)), source.sites)
        evidence = engine.evidence(t[None]) if source.sites is None else moved.evidence()
        return moved, integrate_coefficients(evidence, *model.coefficient_prior(t[None]))

    z, scale = given(point)[1], engine.scales(point[None])[0]
    on_v, on_z = Derivatives(
        source, model.values_at(point), scale, z.mean[0], z.covariance[0]
    ).drift()
    stretch = [p.slope(t) for p, t in zip(model.hyperparameters, point, strict=True)]
    of_z = differences(lambda t: given(t)[1].mean[0], point)
    of_v = differences(lambda t: given(t)[0].loading @ np.append(z.mean[0], 1.0), point)
    np.testing.assert_allclose(on_z * stretch, of_z, rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(on_v * stretch, of_v, rtol=1e-4, atol=1e-6)
