"""The impacts of a pipeline's inputs."""

import numpy as np
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

import sklearn_spatial_bayes as ssb

from ..data import response_for, simulate

DATA = simulate(70, sigma=0.5)
X = DATA.X.assign(a=np.exp(DATA.X.a / 2))
W = DATA.graph.toarray() / 4


def _fitted(*steps, X=X, y=DATA.y, final=ssb.SpatialLagINLA):
    return ssb.make_spatial_pipeline(*steps, final(weights=DATA.graph)).fit(X, y)


@pytest.mark.parametrize("form", [lambda X: X, np.asarray, pl.from_pandas])
def test_a_scaler_changes_only_the_units(form):
    pipeline = _fitted(StandardScaler(), X=form(X))
    expected = pipeline.impacts().to_numpy() / np.tile(X.std(ddof=0), 3)[:, None]
    shifts = (pipeline.impacts(inputs=form(X)).to_numpy() - expected) / expected[:, [1]]
    assert np.abs(shifts[:, :2]).max() < 1e-6 and np.abs(shifts).max() < 0.01


@pytest.mark.parametrize(
    ("step", "derivatives"),
    [
        (FunctionTransformer(lambda X: X.assign(a=np.log(X.a))), {"a": 1 / X.a}),
        (PolynomialFeatures(include_bias=False), {"a": 1 + 0 * X.a, "a^2": 2 * X.a, "a b": X.b}),
    ],
)
def test_impacts_match_the_closed_form(step, derivatives):
    pipeline = _fitted(step)
    draws = pipeline.sample_posterior(20_000, 0)
    slopes = draws[list(derivatives)].to_numpy() @ np.array(list(derivatives.values()))
    values, vectors = np.linalg.eig(W)
    inverse, growth = np.linalg.inv(vectors), 1 / (1 - draws.rho.to_numpy()[:, None] * values)
    direct = (growth @ (vectors.T * inverse) * slopes).real.mean(axis=1)
    total = (growth * vectors.mean(axis=0) @ inverse * slopes).real.sum(axis=1)
    impacts = pipeline.impacts(inputs=X)
    for kind, drawn in {"direct": direct, "indirect": total - direct, "total": total}.items():
        expected = [drawn.mean(), drawn.std(), *np.quantile(drawn, [0.025, 0.5, 0.975])]
        found = impacts.loc[kind, "a"]
        np.testing.assert_allclose(found[:2], expected[:2], atol=0.03 * drawn.std())
        np.testing.assert_allclose(found[2:], expected[2:], atol=0.15 * drawn.std())


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("final", "response"),
    [
        (ssb.SpatialDurbinINLA, "gaussian"),
        (ssb.SpatialPoissonINLA, "poisson"),
        (ssb.SpatialProbitINLA, "probit"),
    ],
)
@pytest.mark.slow
def test_splines_match_differences_of_predictions(final, response):
    splines = SplineTransformer(3, 2, extrapolation="linear", include_bias=False)
    y = response_for(response, DATA.y, np.random.default_rng(0))
    pipeline = _fitted(splines, y=y, final=final)
    predict = getattr(pipeline, "predict_proba", pipeline.predict)
    above, below = (predict(X.assign(b=X.b + h), kind="reduced_form") for h in (1e-4, -1e-4))
    expected = (above - below).reshape(70, -1)[:, -1] / 2e-4
    found = pipeline.impacts(inputs=X).loc["total", "b"]
    assert found["mean"] == pytest.approx(expected.mean(), abs=0.03 * found["sd"])
    found = pipeline.impacts(per_region=True, inputs=X)["total", "b"]
    np.testing.assert_allclose(found, expected, atol=0.03 * np.abs(expected).max())


def test_an_encoded_text_column_and_one_with_gaps_have_their_impacts():
    table = X.assign(kind=np.resize(["p", "q", "r"], 70), note="", b=X.b.mask(X.index < 5))
    steps = make_column_transformer(
        (OneHotEncoder(drop="first"), ["kind"]),
        (SimpleImputer(add_indicator=True), ["b"]),
        verbose_feature_names_out=False,
    )
    pipeline = _fitted(steps, X=table)
    found, plain = pipeline.impacts(inputs=table).loc["total"], pipeline.impacts().loc["total"]
    assert list(found.index) == ["b", "kind[q]", "kind[r]"]
    np.testing.assert_allclose(found, plain.loc[["b", "kind_q", "kind_r"]], rtol=1e-6)


def test_an_average_of_pipelines_has_the_impacts_of_their_inputs():
    pipeline = _fitted(PolynomialFeatures(include_bias=False))
    average = ssb.ModelAverage(pipeline, {"polynomialfeatures__degree": [1, 2]}).fit(X, DATA.y)
    means = [own.impacts(inputs=X)["mean"] for own in average.estimators_.values()]
    expected = average.results_.probability[list(average.estimators_)] @ np.array(means)
    np.testing.assert_allclose(average.impacts(inputs=X)["mean"], expected)


@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_differentiated_is_refused():
    with pytest.raises(ValueError, match=r"cannot be differentiated in 'a'.*jumps"):
        _fitted(KBinsDiscretizer(3, encode="ordinal")).impacts(inputs=X)
    with pytest.raises(ValueError, match="a nearby value fails"):
        _fitted(OneHotEncoder(drop="first"), X=X.round()).impacts(inputs=X.round())
    for other in (X[:20], X * 2):
        with pytest.raises(ValueError, match="the X that was fitted"):
            _fitted(StandardScaler()).impacts(inputs=other)
