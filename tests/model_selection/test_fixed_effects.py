"""The width of the prior of Fixed effects decides no comparison in silence."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.diagnostics import bayes_factor, compare
from sklearn_spatial_bayes.effects import IID, Fixed
from sklearn_spatial_bayes.plot import SearchDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

Effects = ssb.SpatialEffectsINLA
_rng = np.random.default_rng(5)
X = pd.DataFrame({"a": _rng.normal(size=120), "b": _rng.normal(size=120), "g": np.arange(120) % 12})
Y = X.a + 2 * _rng.normal(size=12)[X.g] + _rng.normal(size=120)
GRID = {"effects": [[Fixed("g")], []]}


def fixed(table=X, column="g", **options):
    return Effects(effects=[Fixed(column)], **options).fit(table, Y[table.index])


@pytest.mark.parametrize(
    "other",
    [
        lambda: Effects(effects=[IID("g")]).fit(X, Y),
        lambda: fixed(X.assign(g=X.index // 10)),
        lambda: fixed(fit_intercept=False),
    ],
    ids=["random", "other groups", "no intercept"],
)
def test_fitted_models(other):
    models = [fixed(), other()]
    with pytest.warns(UserWarning, match=r"Fixed\('g'\).*marginal likelihood and DIC.*'loo'"):
        compare(models)
    with pytest.warns(UserWarning, match="different Fixed effects.*loo_"):
        bayes_factor(*models)
    compare(models, criteria=["loo", "waic"])


def test_the_same_groups_under_other_names_and_in_another_order():
    models = [fixed(), fixed(X[["a"]].assign(farm=(-X.g).astype(str))[::-1], "farm")]
    compare(models)
    assert bayes_factor(*models) < 1


@pytest.mark.parametrize(
    "chooser",
    [
        ssb.GridSearchIC(Effects(), GRID),
        ssb.GridSearchIC(Effects(), GRID, criterion="dic"),
        ssb.ModelAverage(Effects(), GRID),
    ],
)
def test_searches_and_averages_say_so(chooser):
    with pytest.warns(UserWarning, match="different Fixed effects.*criterion='loo'"):
        chooser.fit(X, Y)


def test_a_search_by_loo_gives_no_probabilities():
    search = ssb.GridSearchIC(Effects(), GRID, criterion="loo").fit(X, Y)
    assert search.best_index_ == 0 and search.results_["probability"].isna().all()
    with pytest.warns(UserWarning, match="value='loo'"):
        SearchDisplay.from_estimator(search, ax=Figure().subplots())


def test_the_same_effects_stay_quiet():
    model = Effects(effects=[Fixed(2)])
    average = ssb.ModelAverage(model, {"coef_precision": [0.1, 1]}).fit(X, Y)
    assert average.results_["probability"].sum() == pytest.approx(1)
    ssb.ModelAverage(Effects(), GRID, model_prior=lambda p: len(p["effects"])).fit(X, Y)
    selector = ssb.FeatureSelectorIC(model, search="exhaustive").fit(X, Y)
    assert list(selector.get_feature_names_out()) == ["a", "g"]
