"""The displays draw the numbers that the models give."""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import plot
from sklearn_spatial_bayes.effects import IID, RandomWalk

from .data import simulate

DATA = simulate(200)
X, Y, PLACE = DATA.located, DATA.y, {"coords": ["east", "north"], "n_neighbors": 4}


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_marginals_with_their_priors(ax):
    prior = stats.halfnorm()
    model = ssb.SpatialLagINLA(sigma_prior=prior, coef_precision=0.5, **PLACE).fit(X, Y)
    display = plot.MarginalDisplay.from_estimator({"one": model, "two": model}, "sigma2", ax=ax)
    x, density = ax.lines[0].get_data()
    np.testing.assert_allclose(density, model.marginal("sigma2").pdf(x))
    np.testing.assert_allclose(display.prior, prior.pdf(x**0.5) / (2 * x**0.5))
    assert [line.get_label() for line in ax.lines] == ["one", "two", "prior"]
    display = plot.MarginalDisplay.from_estimator(model, "intercept")
    np.testing.assert_allclose(display.prior, stats.norm.pdf(display.x, scale=2**0.5))


def test_joint_impacts_and_search(ax):
    average = ssb.ModelAverage(ssb.SpatialCombinedINLA(**PLACE), {"n_neighbors": [5, 4]}).fit(X, Y)
    joint = plot.JointDisplay.from_estimator(average, cmap="Greens")
    assert joint.mass.sum(axis=1) @ joint.x == pytest.approx(average.rho_, abs=0.003)
    plot.ImpactDisplay.from_estimator(average, ["b"], ax=ax)
    np.testing.assert_allclose(
        [line.get_xdata()[0] for line in ax.lines[:3]], average.impacts().xs("b", level=1)["mean"]
    )
    bars = plot.SearchDisplay.from_estimator(average).ax_.patches
    np.testing.assert_allclose(
        [bar.get_height() for bar in bars], average.results_.probability[::-1]
    )


def test_effects(ax):
    table = X.assign(t=np.arange(200) % 7, g=np.arange(200) % 3)
    model = ssb.SpatialLagXINLA(effects=[RandomWalk("t"), IID("g")], **PLACE).fit(table, Y)
    assert plot.EffectDisplay.from_estimator(model, "t", ax=ax).smooth
    np.testing.assert_allclose(ax.lines[0].get_ydata(), model.effect("t")["mean"])
    assert not plot.EffectDisplay.from_estimator(model, "g").smooth


def test_maps(ax):
    pipeline = ssb.make_spatial_pipeline(StandardScaler(), ssb.SpatialLagINLA(**PLACE)).fit(X, Y)
    display = plot.MapDisplay.from_estimator(pipeline, X, Y, value="residual", ax=ax)
    np.testing.assert_allclose(display.values, Y - pipeline.predict(X))
    np.testing.assert_allclose(ax.collections[-1].get_offsets(), DATA.points)
    discs = gpd.GeoSeries.from_xy(X.east, X.north).buffer(0.02)
    display = plot.MapDisplay.from_estimator(
        pipeline, X[::-1], value=("direct", "a"), geometry=discs[::-1]
    )
    np.testing.assert_allclose(
        display.values[::-1], pipeline[-1].impacts(per_region=True)["direct", "a"]
    )
    with pytest.raises(ValueError, match="geometry="):
        plot.MapDisplay.from_estimator(ssb.SpatialLagINLA(weights=DATA.graph).fit(X, Y), X)


def test_calibration(ax):
    model = ssb.SpatialLagINLA(**PLACE).fit(X, Y)
    expected = np.histogram(model.pit_, 10, (0, 1), density=True)[0]
    np.testing.assert_allclose(plot.PITDisplay.from_estimator(model, X, Y, ax=ax).density, expected)
    # A binary response has only two values, yet a calibrated model's histogram is flat.
    probit = ssb.SpatialProbitINLA(nugget=0, **PLACE).fit(X, Y > 1)
    np.testing.assert_allclose(
        plot.PITDisplay.from_estimator(probit, X, Y > 1).density, 1, atol=0.3
    )
