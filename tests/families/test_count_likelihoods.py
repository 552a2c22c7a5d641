"""The binomial, negative binomial and suppressed likelihoods, against dense sums."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

from sklearn_spatial_bayes.families._binomial import BinomialLikelihood as Binomial
from sklearn_spatial_bayes.families._negative_binomial import (
    NegativeBinomialLikelihood as NegativeBinomial,
)
from sklearn_spatial_bayes.families._poisson import PoissonLikelihood as Poisson

from ..references.counts import distribution, log_likelihood

Z = np.linspace(-9, 9, 6001)
W = softmax(-0.5 * Z**2)


def build(dispersion=None, trials=None, left=0):
    if trials is not None:
        return Binomial().at({}, np.array([float(trials)]))
    if dispersion is None:
        return Poisson(left)
    return NegativeBinomial(left).at({"dispersion": dispersion}, 1.0)


def arrays(*values):
    return [np.array([value], dtype=float) for value in values]


CASES = [
    (0, {"dispersion": 0.3}),
    (7, {"dispersion": 0.01}),
    (40, {"dispersion": 6.0}),
    (0, {"dispersion": 6.0}),
    (1, {"left": 3}),
    (10, {"left": 10}),
    (50, {"left": 50}),
    (0, {"left": 150}),
    (4, {"left": 4, "dispersion": 0.2}),
    (4, {"left": 9, "dispersion": 3.0}),
    (150, {"left": 150, "dispersion": 0.02}),
    (0, {"trials": 200}),
    (3, {"trials": 10}),
    (10, {"trials": 10}),
]


@pytest.mark.parametrize(("y", "options"), CASES, ids=str)
def test_density_and_derivatives(y, options):
    likelihood, eta, step = build(**options), np.linspace(-6, 6, 49), 1e-4
    below, at, above = (log_likelihood(y, eta + h, **options) for h in (-step, 0, step))
    y = np.full(len(eta), float(y))
    np.testing.assert_allclose(likelihood.log_density(y, eta), at, rtol=1e-9, atol=1e-11)
    score, bend = likelihood.derivatives(y, eta)
    np.testing.assert_allclose(score, (above - below) / (2 * step), rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(likelihood.log_shape(y, eta)[1], score)
    lower, upper = (likelihood.derivatives(y, eta + h)[0] for h in (-step, step))
    np.testing.assert_allclose(bend, (lower - upper) / (2 * step), rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize(("y", "options"), CASES, ids=str)
@pytest.mark.filterwarnings("error")
def test_far_tails_are_finite_and_concave(y, options):
    eta = np.r_[-2000, -300, np.arange(-160.0, 160), 300, 2000]
    y, likelihood = np.full(len(eta), float(y)), build(**options)
    density, (score, bend) = likelihood.log_density(y, eta), likelihood.derivatives(y, eta)
    assert np.isfinite([density, score, bend]).all() and density.max() < 1e-9 and bend.min() >= 0
    assert (np.diff(score) <= 1e-9).all() and (np.diff(density)[score[:-1] < 0] < 1e-9).all()


@pytest.mark.parametrize(("y", "options"), CASES, ids=str)
def test_site_matches_the_tilted_moments(y, options):
    likelihood = build(**options)
    bend = likelihood.guess(np.array([float(y)]))[0]
    for sd, distance, power in itertools.product([0.05, 0.3, 0.9, 4], [-2, 0, 1.5], [0.3, 2.0]):
        mean = bend + sd * distance
        eta = mean + sd * Z
        logs = power * log_likelihood(y, np.minimum(eta, 35), **options) + np.log(W)
        centre = softmax(logs) @ eta
        spread = softmax(logs) @ (eta - centre) ** 2
        log_normaliser, site = likelihood.tilted(*arrays(y, power, mean, sd**2))
        variance = 1 / (site.precision[0] + sd**-2)
        assert log_normaliser[0] == pytest.approx(logsumexp(logs), abs=1e-3)
        assert variance == pytest.approx(spread, rel=1e-3)
        found = variance * (site.shift[0] + mean / sd**2)
        assert found == pytest.approx(centre, abs=3e-3 * spread**0.5)


@pytest.mark.parametrize(("y", "options"), CASES, ids=str)
def test_few_nodes_suffice_for_a_narrow_cavity(y, options):
    likelihood, mean = build(**options), np.linspace(-4, 6, 41)
    for share in (0.05, 0.3, 0.85):
        variance = share * likelihood.bend_width**2
        arguments = y + 0 * mean, 1 + 0 * mean, mean, variance + 0 * mean
        few, many = likelihood.tilted(*arguments)[0], likelihood.quadrature(*arguments)[0]
        np.testing.assert_allclose(few, many, atol=2e-6, rtol=0)


@pytest.mark.parametrize(
    "options",
    [{"dispersion": d} for d in (1e-6, 0.1, 0.9, 8.0)] + [{"trials": n} for n in (1, 12, 10**6)],
    ids=str,
)
def test_predictive_distribution(options):
    likelihood, rng = build(**options), np.random.default_rng(0)
    for mean, sd in itertools.product([-11, -1, 4], [1e-3, 0.4, 1.1, 2.0]):
        law, given = distribution(mean + sd * Z[::3], **options)
        (centres, spreads), weights = law.stats(*given), W[::3] / W[::3].sum()
        centre, arguments = weights @ centres, arrays(mean, sd**2)
        variance = weights @ (spreads + (centres - centre) ** 2)
        assert likelihood.response_mean(*arguments)[0] == pytest.approx(centre, rel=1e-4)
        assert likelihood.response_variance(*arguments)[0] == pytest.approx(variance, rel=1e-3)
        if options.get("trials", 0) > 1000 and sd > 0.1 and mean > -5:
            continue  # each count is a step too sharp for this grid
        for q in (0.025, 0.5, 0.975):
            low, high = (end[0] for end in likelihood.bracket(q, *arguments))
            counts = np.array([low - 1, np.floor(np.sqrt(low * high)), np.floor(centre), high])
            expected = law.cdf(counts[:, None], *given) @ weights
            np.testing.assert_allclose(likelihood.cdf(counts, *arguments), expected, atol=5e-4)
            assert expected[0] < q <= expected[-1] + 1e-12
    draws = likelihood.draw(np.full((40_000, 1), 1.0), rng)
    law, given = distribution(1.0, **options)
    assert (draws.mean(), draws.var()) == pytest.approx(law.stats(*given), rel=0.06)


@pytest.mark.parametrize("left", [0, 4, 200])
def test_no_dispersion_is_the_poisson(left):
    y, eta = np.array([0.0, 3, 50, 1000]), np.array([1.0, 0.5, 4, 7])
    poisson = Poisson(left).log_density(y, eta)
    # The gap is in proportion to the dispersion, so rounding has not swamped it.
    first, second = (build(d, left=left).log_density(y, eta) - poisson for d in (1e-7, 1e-9))
    np.testing.assert_allclose(first / 100, second, rtol=1e-3, atol=1e-11)


def test_huge_counts():
    y, eta = arrays(1e14, math.log(1e14) + 0.3)
    gamma = stats.gamma(5, scale=np.exp(eta) / 5).logpdf(y)
    np.testing.assert_allclose(build(0.2).log_density(y, eta), gamma, atol=1e-10, rtol=0)
    rare = Poisson().log_density(*arrays(3, np.log(1e14 * expit(-31))))
    np.testing.assert_allclose(build(trials=1e14).log_density(*arrays(3, -31)), rare, atol=1e-10)


@pytest.mark.parametrize("likelihood", [Poisson(3), NegativeBinomial(3)])
def test_many_rows_are_as_a_few(likelihood):
    rng, values = np.random.default_rng(0), {"dispersion": 0.2}
    exposure, power, mean, variance = rng.uniform(0.1, 2, (4, 1200))
    arguments = 1.0 * rng.poisson(4, 1200), power, mean, variance
    many = likelihood.at(values, exposure).tilted(*arguments)
    few = likelihood.at(values, exposure[:50]).tilted(*(part[:50] for part in arguments))
    np.testing.assert_allclose(np.vstack(many)[:, :50], np.vstack(few), atol=1e-5, rtol=0)
