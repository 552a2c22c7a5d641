"""The table of parts: each spatial model, family and effect, beside its dense description.

A new part adds one entry here, and ``test_parts.py`` then fits it with every part of the other
two kinds.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse, stats
from scipy.special import expit

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import effects, families

from .data import simulate
from .references.gaussian import car_covariance, standardise, walk_covariance
from .references.tweedie import Tweedie

N, COEF_VARIANCE = 42, 4.0
DATA = simulate(N, k=3, rho=0.3, sigma=0.5, beta=(0.3, 0.5, -0.4))
GRAPH = DATA.graph.toarray()
W, EYE = standardise(GRAPH), np.eye(N)
GROUP, TRIALS = np.arange(N) % 6, 3 + np.arange(N) % 5
TABLE = DATA.located.assign(g=GROUP, half=GROUP % 2, trials=TRIALS)
ETA = DATA.y + 0.5 * np.sin(GROUP)
RING = np.roll(np.eye(6), 1, axis=1) + np.roll(np.eye(6), -1, axis=1)


@dataclass(frozen=True)
class Space:
    """``errors(theta, e)`` is the covariance of u, where e is the variance of each row's error."""

    errors: Callable = lambda theta, e: np.diag(e)
    lag: bool = False
    durbin: bool = False
    options: dict = field(default_factory=lambda: {"weights": DATA.graph})


def _sar(theta, e):
    spread = np.linalg.inv(EYE - theta["lambda"] * W)
    return spread * e @ spread.T


def _car(structure):
    return lambda theta, e: (
        car_covariance(GRAPH, structure, theta.get("lambda")) * np.sqrt(np.outer(e, e))
    )


def _bym(theta, e):
    return np.diag(e) + theta["sigma2_spatial"] * car_covariance(GRAPH, "besag")


def _bym2(theta, e):
    spatial = theta.get("sigma2", 1.0) * car_covariance(GRAPH, "besag")
    return (1 - theta["lambda"]) * np.diag(e) + theta["lambda"] * spatial


def _noise(theta, e):
    return np.diag(e) * ("sigma2" in theta)


MODELS = {
    "lag": Space(lag=True),
    "error": Space(_sar),
    "durbin": Space(lag=True, durbin=True),
    "durbin_error": Space(_sar, durbin=True),
    "slx": Space(durbin=True),
    "combined": Space(_sar, lag=True),
    **{structure: Space(_car(structure)) for structure in ("leroux", "proper", "besag")},
    "bym": Space(_bym),
    "bym2": Space(_bym2),
    "effects": Space(_noise, options={}),
    "field": Space(_noise, options={"coords": ["east", "north"]}),
}


@dataclass(frozen=True)
class Response:
    """``given(eta, theta)`` is its distribution. Without one, y is eta, censored below ``left``."""

    estimator: Callable
    given: Callable | None = None
    truth: dict = field(default_factory=dict)
    left: float = -np.inf
    columns: tuple = ()
    in_logs: bool = False

    def draw(self):
        if self.in_logs:
            return np.exp(ETA)
        if self.given is None:
            return np.maximum(ETA, self.left)
        return 1.0 * self.given(ETA, self.truth).rvs(random_state=1)


def _of(family):
    return lambda **options: ssb.SpatialINLA(family=family, **options)


def weibull(eta, shape):
    return stats.weibull_min(shape, scale=np.exp(eta))


def student(eta, scale):
    return stats.t(4, eta, scale)


class _Cut:
    """Three ordered labels."""

    def __init__(self, eta, theta):
        self.eta, self.cuts = eta, np.array([-np.inf, 0.0, theta["cut_2 - cut_1"], np.inf])

    def rvs(self, random_state):
        return np.digitize(stats.norm(self.eta).rvs(random_state=random_state), self.cuts[1:3])

    def logpmf(self, y):
        low, high = (self.cuts[y.astype(int) + k] - self.eta for k in (0, 1))
        return np.log(stats.norm.cdf(high) - stats.norm.cdf(low) + 1e-300)


def _negative_binomial(eta, theta):
    return stats.nbinom(1 / theta["dispersion"], 1 / (1 + theta["dispersion"] * np.exp(eta)))


class _Inflated:
    def __init__(self, eta, theta):
        level = theta.get("zero log odds at the means", -1.0)
        self.zero = expit(level + theta["zero_a"] * (TABLE.a - TABLE.a.mean()).to_numpy())
        self.counts = stats.poisson(np.exp(eta))

    def rvs(self, random_state):
        return self.counts.rvs(random_state=random_state) * (np.arange(N) % 4 > 0)

    def logpmf(self, y):
        return np.log(self.zero * (y == 0) + (1 - self.zero) * self.counts.pmf(y) + 1e-300)


def _beta(eta, theta):
    return stats.beta(theta["precision"] * expit(eta), theta["precision"] * expit(-eta))


FAMILIES = {
    "gaussian": Response(_of("gaussian")),
    "heteroskedastic": Response(_of(families.Gaussian(["a"]))),
    "tobit": Response(_of(families.Tobit(left=-0.3)), left=-0.3),
    "poisson": Response(_of("poisson"), lambda eta, theta: stats.poisson(np.exp(eta))),
    "negative_binomial": Response(
        _of("negative_binomial"), _negative_binomial, {"dispersion": 0.3}
    ),
    "binomial": Response(
        _of(families.Binomial("trials")),
        lambda eta, theta: stats.binom(TRIALS, expit(eta)),
        columns=("trials",),
    ),
    "lognormal": Response(_of("lognormal"), in_logs=True),
    "gamma": Response(
        _of(families.Gamma(stats.lognorm(0.3, scale=0.3))),
        lambda eta, t: stats.gamma(1 / t["dispersion"], scale=np.exp(eta) * t["dispersion"]),
        {"dispersion": 0.3},
    ),
    "tweedie": Response(
        _of(families.Tweedie(1.5, dispersion_prior=stats.lognorm(0.3))),
        lambda eta, theta: Tweedie(np.exp(eta), theta["dispersion"], 1.5),
        {"dispersion": 1.0},
    ),
    "beta": Response(_of(families.Beta(stats.lognorm(0.3, scale=10))), _beta, {"precision": 10}),
    "student_t": Response(
        _of(families.StudentT(4, scale_prior=stats.lognorm(0.3, scale=0.5))),
        lambda eta, theta: student(eta, theta["scale"]),
        {"scale": 0.5},
    ),
    "zero_inflated": Response(_of(families.ZeroInflated(columns="a")), _Inflated, {"zero_a": 0.0}),
    "custom": Response(
        _of(families.Custom(weibull, shape=stats.lognorm(0.3, scale=2))),
        lambda eta, theta: weibull(eta, theta["shape"]),
        {"shape": 2.0},
    ),
    "custom, not log-concave": Response(
        _of(families.Custom(student, scale=stats.lognorm(0.3, scale=0.5))),
        lambda eta, theta: student(eta, theta["scale"]),
        {"scale": 0.5},
    ),
    "probit": Response(
        ssb.SpatialProbitINLA, lambda eta, theta: stats.bernoulli(stats.norm.cdf(eta))
    ),
    "logit": Response(ssb.SpatialLogitINLA, lambda eta, theta: stats.bernoulli(expit(eta))),
    "ordered": Response(ssb.SpatialOrderedProbitINLA, _Cut, {"cut_2 - cut_1": 1.0}),
}


@dataclass(frozen=True)
class Addition:
    """``covariance(theta)`` is what the effect adds to that of the linear predictor.

    Without one, the check takes the term's own matrices, which other tests compare with formulas.
    """

    effect: object
    covariance: Callable | None = None
    columns: tuple = ("g",)


def _of_groups(levels):
    return levels[np.ix_(GROUP, GROUP)]


def _series(phi, variance):
    return _of_groups(variance / (1 - phi**2) * phi ** np.abs(np.arange(6)[:, None] - np.arange(6)))


def banded(phi, sd):
    """The precision of a stationary AR(1) over the six groups."""
    inner = 1 + phi**2 * np.pad(np.ones(4), 1)
    return sparse.diags([np.full(5, -phi), inner, np.full(5, -phi)], [-1, 0, 1]) / sd**2


_A = (TABLE.a - TABLE.a.mean()).to_numpy()


def _correlated(theta):
    level, slope = theta["sigma2_g at the centre"], theta["sigma2_g:a"]
    cross = theta["partial correlation 0 of g:a"] * np.sqrt(level * slope)
    return _of_groups(np.eye(6)) * (level + cross * (_A + _A[:, None]) + slope * np.outer(_A, _A))


EFFECTS = {
    "IID": Addition(effects.IID("g"), lambda theta: theta["sigma2_g"] * _of_groups(np.eye(6))),
    "IID by": Addition(
        effects.IID("g", by="a"),
        lambda theta: theta["sigma2_g:a"] * _of_groups(np.eye(6)) * np.outer(_A, _A),
    ),
    "CAR": Addition(
        effects.CAR("g", RING),
        lambda theta: (
            theta["sigma2_g"] * _of_groups(car_covariance(RING, "leroux", theta["lambda_g"]))
        ),
    ),
    "AR1": Addition(effects.AR1("g"), lambda theta: _series(theta["phi_g"], theta["sigma2_g"])),
    "RandomWalk": Addition(
        effects.RandomWalk("g", order=1),
        lambda theta: theta["sigma2_g"] * _of_groups(walk_covariance(np.arange(6.0), 1)),
    ),
    "Custom": Addition(
        effects.Custom("g", banded, phi=stats.uniform(-1, 2), sd=stats.expon()),
        lambda theta: _series(theta["phi_g"], theta["sd_g"] ** 2),
    ),
    "Correlated": Addition(effects.Correlated("g", "a"), _correlated),
    "Field in time": Addition(effects.Field(["east"], time="g"), columns=("east", "g")),
    "Regimes": Addition(effects.Regimes("half", by="a"), columns=("half",)),
    "Uncertain": Addition(effects.Uncertain("b", sd=0.5), columns=()),
    "Fixed": Addition(effects.Fixed("g")),
    "Smooth": Addition(effects.Smooth("b"), columns=()),
    "Field": Addition(effects.Field(["east"], scales=1), columns=("east",)),
}
# The pairs that make no sense, and the reason that they are given.
REFUSED = {
    ("besag", "gaussian"): "needs noise",
    ("besag", "lognormal"): "needs noise",
    ("besag", "tobit"): "needs noise",
    ("besag", "heteroskedastic"): "no errors e",
    ("besag", "Uncertain"): "no errors e",
}
