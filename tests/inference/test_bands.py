"""The bands of a field with two scales, against closed forms and against the evidence itself."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._inference.evidence.choice import choose_engine
from sklearn_spatial_bayes._inference.integration.density import Density, probe
from sklearn_spatial_bayes._inference.integration.modes import start_of
from sklearn_spatial_bayes._inference.integration.rule import Scatter
from sklearn_spatial_bayes._inference.surrogates.bands import Bands
from sklearn_spatial_bayes._inference.surrogates.newton import climb
from sklearn_spatial_bayes._inference.surrogates.surrogate import Surrogate

from ..references.kriging import draw

N = 400


def scaled(model, point, name, factor):
    """The point, with one hyperparameter's value multiplied."""
    k, moved = model.axis_of[name], point.copy()
    moved[k] = model.hyperparameters[k].internal(np.array(factor * model.values_at(point)[name]))
    return moved


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(0)
    places = rng.random((N, 2))
    y = draw(places, 0.1, rng) + draw(places, 0.8, rng) + 0.3 * rng.normal(size=N)
    X = pd.DataFrame(places, columns=["x", "y"])
    model = ssb.SpatialFieldINLA(coords=["x", "y"])._assemble(X, y, None)[0]
    engine = choose_engine(model)
    mode = climb(model, lambda t, slack: probe(engine, t[None], True, slack), start_of(model))
    centre = mode.quadratic.centre
    bands = Bands(model, centre, mode.root @ mode.root.T)
    return SimpleNamespace(model=model, engine=engine, mode=mode, centre=centre, bands=bands)


def test_they_match_the_derivatives_at_the_centre(field):
    bands, centre, root = field.bands, field.centre, field.mode.root
    (shapes,) = bands.with_gradients(centre.point[None])
    np.testing.assert_allclose(shapes[0], 0, atol=1e-12)
    # In posterior sds, where the information is near the identity.
    np.testing.assert_allclose((shapes[1:] @ bands.mean - centre.gradient) @ root, 0, atol=0.15)
    miss = root.T @ (bands.information - centre.curvature.information) @ root
    assert np.abs(miss.diagonal()).max() < 0.25 and np.abs(miss).max() < 0.4


def test_scaling_every_variance_gives_the_likelihood_of_a_normal_sample(field):
    model, bands, point = field.model, field.bands, field.centre.point
    for name in ("sigma2_short", "sigma2_long", "sigma2"):
        point = scaled(model, point, name, 3.0)
    of_n, of_e = bands(point[None]).reshape(2, -1)
    np.testing.assert_allclose(of_n, -np.log(3) / 2, rtol=1e-3)
    np.testing.assert_allclose(of_e, (1 - 1 / 3) / 2, rtol=1e-3)
    np.testing.assert_allclose(bands.mean.reshape(2, -1).sum(axis=1), N, rtol=0.15)


@pytest.mark.parametrize("name", ["sigma2_short", "sigma2_long"])
def test_the_surrogate_beats_the_quadratic_where_a_field_vanishes(field, name):
    model, mode = field.model, field.mode
    points = mode.point + np.random.default_rng(1).normal(size=(500, 5)) @ mode.root.T
    probes = mode.probes + probe(field.engine, points[:5])
    surrogate = Surrogate(mode.quadratic, probes, Scatter(points, np.full(500, 1 / 500), 0.0))
    far = np.array([scaled(model, field.centre.point, name, share) for share in (0.1, 1e-3)])
    truth = Density(model, field.engine.evidence)(far)
    miss = np.abs(surrogate(far) - truth)
    assert (miss < 0.25 * np.abs(mode.quadratic.log_density(far) - truth)).all()
    assert (miss < 0.1 * (field.centre.log_density - truth)).all()


def test_the_surrogate_has_the_gradients_of_its_probes(field):
    mode = field.mode
    points = mode.point + np.random.default_rng(1).normal(size=(500, 5)) @ mode.root.T
    probes = probe(field.engine, points[:5])
    rule = Scatter(points, np.full(500, 1 / 500), 0.0)
    surrogate, steps = Surrogate(mode.quadratic, mode.probes + probes, rule), 1e-3 * mode.root.T
    for known in probes:
        above, below = (
            surrogate(at) - field.model.log_prior(at)
            for at in (known.point + steps, known.point - steps)
        )
        np.testing.assert_allclose((above - below) / 2e-3, known.gradient @ mode.root, atol=0.03)
