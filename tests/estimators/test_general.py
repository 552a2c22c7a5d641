"""``SpatialINLA``: its presets, and searches over its parts."""

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import families

from ..comparison import assert_same_fit
from ..data import simulate
from ..parts import student

pytestmark = pytest.mark.filterwarnings("error")
DATA = simulate(70, sigma=0.4, beta=(0.5, 0.5, -0.3))
X = DATA.X.assign(n=5 + np.arange(70) % 7)
COUNTS = np.minimum(DATA.rng.poisson(np.exp(DATA.y)), X.n)


@pytest.mark.parametrize(
    ("preset", "options", "y"),
    [
        (ssb.SpatialDurbinErrorINLA(), {"model": "durbin_error"}, DATA.y),
        (ssb.SpatialCARINLA(structure="proper"), {"model": "proper"}, DATA.y),
        (ssb.SpatialLagINLA(heteroskedastic=["a"]), {"family": families.Gaussian(["a"])}, DATA.y),
        (ssb.SpatialTobitINLA(left=0), {"family": families.Tobit(0)}, DATA.y),
        (ssb.SpatialPoissonINLA(exposure="n"), {"family": families.Poisson("n")}, COUNTS),
        (ssb.SpatialBinomialINLA(trials="n"), {"family": families.Binomial("n")}, COUNTS),
    ],
)
def test_a_named_class_is_a_preset(preset, options, y):
    general = ssb.SpatialINLA(weights=DATA.graph, **options).fit(X, y)
    assert_same_fit(general, preset.set_params(weights=DATA.graph).fit(X, y), 1e-12)


def test_nested_parameters_leave_the_callers_family_alone():
    family = families.Poisson(exposure="n")
    model = ssb.SpatialINLA(family=family).set_params(family__left=2)
    assert family.left is None and model.family.left == 2
    assert clone(model).get_params()["family__exposure"] == "n"
    assert ssb.SpatialINLA(family="poisson").set_params(family__left=1).family.left == 1
    custom = ssb.SpatialINLA(family=families.Custom(student, scale=stats.expon()))
    assert custom.set_params(family__scale=stats.gamma(3)).family.get_params()["scale"].mean() == 3
    assert "Custom(distribution=student, scale=gamma(3))" in repr(clone(custom).family)


def test_searches_run_over_families_models_and_their_priors():
    rng = np.random.default_rng(1)
    y = rng.poisson(np.exp(2 + 0.5 * DATA.X.a) * rng.gamma(2, 0.5, 70))
    model = ssb.SpatialINLA(model="effects", family="negative_binomial")
    priors = [stats.gamma(20, scale=scale) for scale in (0.01, 0.025, 0.1)]
    search = ssb.GridSearchIC(model, {"family__dispersion_prior": priors}).fit(DATA.X, y)
    assert search.best_params_["family__dispersion_prior"] is priors[1]
    grid = {"family": ["poisson", families.NegativeBinomial()], "model": ["effects", "slx"]}
    with pytest.warns(UserWarning, match="overdispersed"):
        average = ssb.ModelAverage(model.set_params(weights=DATA.graph), grid).fit(DATA.X, y)
    assert average.results_["probability"].idxmax() == 2
    assert list(average.integration_.error.index) == list(average.summary().index)


def test_two_densities_compare_but_not_a_density_and_a_probability():
    y = DATA.X.a + 0.3 * np.random.default_rng(0).standard_t(2, 70)
    model, heavy = ssb.SpatialINLA(model="effects"), families.Custom(student, scale=stats.expon())
    assert ssb.GridSearchIC(model, {"family": ["gaussian", heavy]}).fit(DATA.X, y).best_index_ == 1
    with pytest.raises(ValueError, match="density beside a probability"):
        ssb.GridSearchIC(model, {"family": ["gaussian", "poisson"]}).fit(DATA.X, COUNTS)


def test_a_pipeline_passes_the_familys_column_around_its_steps():
    model = ssb.SpatialINLA(weights=DATA.graph, family=families.Binomial("n"))
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), clone(model)).fit(X, COUNTS)
    np.testing.assert_allclose(pipeline.predict(X), model.fit(X, COUNTS).predict(X), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "poison"}, "family must be one of .*'poisson'"),
        ({"family": "custom"}, "family must be one of"),
        ({"family": "probit"}, "SpatialProbitINLA"),
        ({"family": families.Poisson}, "family must be"),
        ({"family": "binomial"}, "trials must name"),
        ({"family": "poisson", "dynamic": True}, "needs a Gaussian"),
        ({"family": families.NegativeBinomial(dispersion_prior=stats.norm())}, "dispersion_prior"),
        ({"tol": 0}, "tol must be"),
        ({"tol": "0.1"}, "tol must be"),
    ],
)
def test_mistakes_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        ssb.SpatialINLA(weights=DATA.graph, **options).fit(DATA.X, COUNTS)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"family": "tobit"}, "nothing is censored"),
        ({"effects": [ssb.effects.Smooth()]}, "adds no curve"),
        ({"family": families.Custom(lambda eta: stats.poisson(np.exp(eta)))}, "overdispersed"),
        ({"approximation": "laplace"}, "approximation is ignored"),
    ],
)
def test_parts_that_do_not_suit_the_data_warn(options, cause):
    with pytest.warns(UserWarning, match=cause):
        ssb.SpatialINLA(model="effects", **options).fit(1 * (DATA.X > 0), 20 * COUNTS)


def test_compare_names_the_model_and_the_family():
    models = [
        ssb.SpatialINLA(model="effects", family=name) for name in ("poisson", "negative_binomial")
    ]
    y = np.random.default_rng(0).poisson(3, 70)
    table = ssb.diagnostics.compare([model.fit(DATA.X, y) for model in models])
    assert list(table) == ["Poisson effects", "NegativeBinomial effects"]
