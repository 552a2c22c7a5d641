import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, logsumexp, softmax

from sklearn_spatial_bayes._model.likelihoods import Probit
from sklearn_spatial_bayes.families._logit import LogitLikelihood as Logit
from sklearn_spatial_bayes.families._poisson import PoissonLikelihood as Poisson
from sklearn_spatial_bayes.families._tobit import TobitLikelihood as Tobit

from ..references.samplers import LOG_LIKELIHOODS

Z = np.linspace(-12, 12, 200_001)
W = softmax(-0.5 * Z**2)


@pytest.mark.parametrize(
    ("kind", "likelihood", "y"),
    [
        ("logit", Logit(), 1),
        ("probit", Probit(1.0), 0),
        ("poisson", Poisson(), 0),
        ("poisson", Poisson(), 12),
    ],
)
@given(st.floats(-2, 3), st.sampled_from([0.3, 1, 2.5, 5, 40]), st.sampled_from([0.3, 1.0, 4.0]))
def test_site_matches_the_tilted_moments(kind, likelihood, y, mean, sd, power):
    eta = mean + sd * 1.5 * Z
    logs = power * LOG_LIKELIHOODS[kind](y, eta) + stats.norm.logpdf(eta, mean, sd)
    weights = softmax(logs)
    centre = weights @ eta
    spread = weights @ (eta - centre) ** 2
    arguments = (np.array([value], dtype=float) for value in (y, power, mean, sd**2))
    log_normaliser, site = likelihood.tilted(*arguments)
    variance = 1 / (site.precision[0] + sd**-2)
    assert log_normaliser[0] == pytest.approx(logsumexp(logs) + np.log(eta[1] - eta[0]), abs=1e-3)
    assert variance == pytest.approx(spread, rel=1e-3)
    assert variance * (site.shift[0] + mean / sd**2) == pytest.approx(
        centre, abs=3e-3 * spread**0.5
    )


@pytest.mark.parametrize(("sd", "distance"), list(itertools.product([30, 300], [0.5, 1, 2, 3])))
def test_wide_cavity_beside_the_bend(sd, distance):
    eta = sd * (distance + Z)
    weights = softmax(LOG_LIKELIHOODS["logit"](1, eta) - 0.5 * Z**2)
    _, site = Logit().tilted(*np.array([[1.0], [1.0], [sd * distance], [sd**2]]))
    expected = weights @ (eta - weights @ eta) ** 2
    assert 1 / (site.precision[0] + sd**-2) == pytest.approx(expected, rel=1e-3)


@given(st.floats(-8, 8), st.floats(0.01, 6))
def test_response_moments(mean, sd):
    eta, arguments = mean + sd * Z, (np.array(mean), np.array(sd**2))
    assert Logit().response_mean(*arguments) == pytest.approx(W @ expit(eta), rel=1e-4)
    assert Logit().response_slope(*arguments) == pytest.approx(
        W @ (expit(eta) * expit(-eta)), rel=1e-3
    )
    tobit, clipped = Tobit(-1.0, 2.0), np.clip(eta, -1, 2)
    assert tobit.response_mean(*arguments) == pytest.approx(W @ clipped, abs=1e-6)
    assert tobit.response_variance(*arguments) == pytest.approx(
        W @ (clipped - W @ clipped) ** 2, abs=1e-6
    )


@given(st.floats(-2, 8), st.floats(0.01, 2), st.floats(-2, 2))
def test_poisson_predictive_cdf(mean, sd, z):
    y = np.floor(np.exp(mean + sd * z))
    expected = W[::20] @ stats.poisson.cdf(y, np.exp(mean + sd * Z[::20])) / W[::20].sum()
    assert Poisson().cdf(np.array([y]), np.array([mean]), np.array([sd**2]))[0] == pytest.approx(
        expected, abs=5e-4
    )
