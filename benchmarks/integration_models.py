"""Thirty small models, each as an estimator with its data, and as a dense description.

The priors are the defaults, but for the coefficients'. A variance's truth may be zero.
"""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from scipy.special import log_ndtr, ndtr

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import AR1, CAR, IID, Field, RandomWalk, Smooth
from tests.references.gaussian import car_covariance, walk_covariance

from .integration_exact import COEF_SD, Part, Problem

LEVELS_OF = {"g": 10, "h": 6, "k": 4, "r": 12, "t": 12, "s": 9}
RING = np.roll(np.eye(12), 1, axis=1) + np.roll(np.eye(12), -1, axis=1)
PLACE = ["east", "north"]


@dataclass(frozen=True)
class Model:
    """``effects`` are pairs of an effect and its true sd. ``lam`` is the true lambda."""

    form: str
    n: int
    effects: tuple = ()
    rho: float = 0.0
    lam: float = 0.0
    sigma: float = 0.7
    missing: float = 0.0
    poisson: bool = False


def _model(form, n, *effects, **truth):
    return Model(form, n, effects, **truth)


G, H, K, NUGGET = IID("g"), IID("h"), IID("k"), IID()
G_A, H_B, RINGED, SERIES = IID("g", by="a"), IID("h", by="b"), CAR("r", RING), AR1("t")
WALK, CURVE, FIELD = RandomWalk("s", 1), RandomWalk("s", 2), Field(PLACE, scales=1)
MODELS = {
    "slx": _model("slx", 40),
    "lag": _model("lag", 50, rho=0.85),
    "error_missing": _model("error", 60, lam=0.6, missing=0.25),
    "proper": _model("proper", 60, lam=0.8),
    "combined": _model("combined", 80, rho=0.4, lam=0.4),
    "bym": _model("bym", 70, lam=0.6),
    "durbin_groups": _model("durbin", 150, (G, 0.6), rho=0.5),
    "lag_nugget": _model("lag", 60, (NUGGET, 0.6), rho=0.6),
    "error_nugget": _model("error", 50, (NUGGET, 0.5), (H, 0.0), lam=0.7),
    "three_zeros": _model("effects", 100, (G, 0.0), (H, 0.0), (K, 0.0)),
    "slopes": _model("effects", 400, (G, 1.0), (G_A, 0.4), (H, 0.2), (H_B, 0.0)),
    "series": _model("effects", 48, (SERIES, 0.6)),
    "lag_walk": _model("lag", 90, (G, 0.8), (H, 0.0), (WALK, 0.6), rho=0.5),
    "lag_missing": _model("lag", 60, (G, 0.5), (G_A, 0.3), rho=0.4, missing=0.2),
    "error_series": _model("error", 200, (SERIES, 0.5), (K, 0.5), lam=0.5),
    "durbin_error_curve": _model("durbin_error", 120, (CURVE, 0.5), (H_B, 0.4), lam=0.3),
    "combined_ring": _model("combined", 300, (RINGED, 0.6), (K, 0.0), rho=0.3, lam=0.5),
    "leroux_slopes": _model("leroux", 70, (H, 0.5), (H_B, 0.5), lam=0.8),
    "bym_missing": _model("bym", 70, (CURVE, 0.4), (K, 0.0), lam=0.5, missing=0.15),
    "bym2_groups": _model("bym2", 60, (G, 0.4), lam=0.7),
    "durbin_seven": _model("durbin", 250, (RINGED, 0.5), (SERIES, 0.0), (G_A, 0.3), rho=0.6),
    "combined_eight": _model(
        "combined", 400, (G, 0.5), (G_A, 0.2), (SERIES, 0.4), (CURVE, 0.0), rho=0.4, lam=-0.3
    ),
    "effects_eight": _model(
        "effects", 80, (G, 0.6), (G_A, 0.0), (H, 0.0), (H_B, 0.4), (RINGED, 0.4), (WALK, 0.3)
    ),
    "lag_smooth": _model("lag", 150, (Smooth("a"), 0.5), (Smooth("b"), 0.0), (H, 0.4), rho=0.4),
    "field": _model("effects", 60, (FIELD, 1.0), sigma=0.4),
    "field_smooth": _model("effects", 70, (FIELD, 0.7), (Smooth("a"), 0.4), (K, 0.0), sigma=0.5),
    "poisson_lag": _model("lag", 40, (H, 0.3), rho=0.3, sigma=0.3, poisson=True),
    "poisson_bym": _model("bym", 45, (K, 0.0), lam=0.6, sigma=0.3, poisson=True),
    "poisson_leroux": _model("leroux", 40, (SERIES, 0.3), lam=0.7, sigma=0.4, poisson=True),
    "poisson_effects": _model(
        "effects", 48, (G, 0.4), (G_A, 0.15), (RINGED, 0.3), (CURVE, 0.0), sigma=0.0, poisson=True
    ),
}
LAGS, SAR_ERRORS = {"lag", "durbin", "combined"}, {"error", "durbin_error", "combined"}
DURBINS, CARS = {"slx", "durbin", "durbin_error"}, {"leroux", "proper", "bym", "bym2"}


def _variance(mean_sd):
    return lambda score: (mean_sd * log_ndtr(-score)) ** 2


def _uniform(low):
    return lambda score: low + (1 - low) * ndtr(score)


def _scaled(loading, name):
    return Part(loading, lambda theta: np.outer(theta[name], np.ones(loading.shape[1])))


def _root(covariance):
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.abs(values)))[:, values > 1e-9]


def _car(graph, structure, rows, variance, correlation):
    """In a basis in which its covariance is diagonal for every correlation."""
    links = np.maximum(graph, graph.T)
    degree = links.sum(axis=1)
    if structure == "leroux":
        values, vectors = np.linalg.eigh(np.diag(degree) - links)
        slopes = values - 1
    else:
        values, vectors = np.linalg.eigh(links / np.sqrt(np.outer(degree, degree)))
        slopes, vectors = -values, vectors / np.sqrt(degree)[:, None]
    return Part(
        vectors[rows], lambda t: t[variance][:, None] / (1 + np.outer(t[correlation], slopes))
    )


class Case:
    """A model's ``estimator``, ``X`` and ``y``."""

    def __init__(self, name):
        self.model = model = MODELS[name]
        rng, n = np.random.default_rng(zlib.crc32(name.encode())), model.n
        points = rng.random((n, 2))
        self.graph = np.zeros((n, n))
        np.put_along_axis(self.graph, KDTree(points).query(points, 5)[1][:, 1:], 1.0, axis=1)
        # One covariate has a trend, so that its coefficient depends on the hyperparameters.
        a, b = rng.normal(size=n), 0.7 * rng.normal(size=n) + 2.5 * (points[:, 0] - 0.5)
        self.X = X = pd.DataFrame({"a": a, "b": b})
        self.design = np.column_stack([np.ones(n), X])
        if model.form in DURBINS:
            self.design = np.column_stack([self.design, self.graph / 4 @ X.to_numpy()])
        for effect, _ in model.effects:
            if isinstance(effect, Field):
                X[PLACE] = points
            elif effect.column in LEVELS_OF and effect.column not in X:
                X[effect.column] = rng.permutation(n) % LEVELS_OF[effect.column]
        self.y = self._response(rng)
        self.estimator = ssb.SpatialINLA(
            model=model.form,
            family="poisson" if model.poisson else "gaussian",
            weights=None if model.form == "effects" else sparse.csr_array(self.graph),
            effects=[effect for effect, _ in model.effects] or None,
            coef_precision=COEF_SD**-2,
        )

    def _response(self, rng):
        model, eye, X = self.model, np.eye(self.model.n), self.X
        e = model.sigma * rng.normal(size=model.n)
        if model.form in CARS:
            structure = "proper" if model.form == "proper" else "leroux"
            e = np.linalg.cholesky(car_covariance(self.graph, structure, model.lam)) @ e * 1.5
        else:
            e = np.linalg.solve(eye - model.lam * self.graph / 4, e)
        beta = [3 * (1 - model.rho), 0.3, -0.2] if model.poisson else [0.5, 1, -0.7, 0.4, 0]
        mean = self.design @ beta[: self.design.shape[1]]
        eta = np.linalg.solve(eye - model.rho * self.graph / 4, mean + e)
        for effect, sd in model.effects:
            if isinstance(effect, Field):
                own = 2 * np.sin(6 * X.east) * np.cos(5 * X.north)
            elif isinstance(effect, Smooth):
                own = 1.4 * np.cos(2 * X[effect.column])
            elif effect.column is None:
                own = rng.normal(size=model.n)
            elif isinstance(effect, IID):
                own = rng.normal(size=12)[X[effect.column]] * (X[effect.by] if effect.by else 1)
            else:
                own = (np.sin(np.arange(12) / 2) + 0.5 * rng.normal(size=12))[X[effect.column]]
            eta += sd * np.asarray(own)
        y = 1.0 * rng.poisson(np.exp(eta)) if model.poisson else eta
        return np.where(rng.permutation(model.n) < model.missing * model.n, np.nan, y)

    def problem(self):
        model = self.model
        scale, priors = 1.0 if model.poisson else np.nanstd(self.y), {}
        if model.sigma:
            priors["sigma2"] = _variance(scale)
        if model.form in LAGS:
            priors["rho"] = _uniform(-1)
        if model.form in SAR_ERRORS:
            priors["lambda"] = _uniform(-1)
        parts = list(self._errors(priors, scale)) if model.form in CARS else []
        for effect, _ in model.effects:
            parts += self._effect(effect, priors, scale)
        names = ["intercept", "a", "b", "W_a", "W_b"][: self.design.shape[1]]
        own_errors = model.form in CARS or not model.sigma
        return Problem(
            self.y, self.design, names, self.graph / 4, parts, priors, own_errors, model.poisson
        )

    def _errors(self, priors, scale):
        """Of a conditional autoregression."""
        form = self.model.form
        if form == "bym":
            priors["sigma2_spatial"] = _variance(scale)
        else:
            priors["lambda"] = _uniform(-1 if form == "proper" else 0)
        if form in ("leroux", "proper"):
            return [_car(self.graph, form, slice(None), "sigma2", "lambda")]
        values, vectors = np.linalg.eigh(car_covariance(self.graph, "besag"))

        def variances(theta):
            if form == "bym":
                return theta["sigma2"][:, None] + np.outer(theta["sigma2_spatial"], values)
            return theta["sigma2"][:, None] * (1 + np.outer(theta["lambda"], values - 1))

        return [Part(vectors, variances)]

    def _effect(self, effect, priors, scale):
        """Its parts. Its hyperparameters are added to ``priors``."""
        if isinstance(effect, Field | Smooth):
            return [self._on_its_own_basis(effect, priors, scale)]
        label = effect.column or "region"
        rows = self.X[label].to_numpy() if effect.column else np.arange(self.model.n)
        size, name = rows.max() + 1, f"sigma2_{label}"
        loading = np.eye(size)[rows]
        if by := getattr(effect, "by", None):
            x = self.X[by].to_numpy()
            name, loading, scale = (
                f"{name}:{by}",
                loading * (x - x.mean())[:, None],
                scale / x.std(),
            )
        priors[name] = _variance(scale)
        if isinstance(effect, IID):
            return [_scaled(loading, name)]
        if isinstance(effect, CAR):
            priors[f"lambda_{label}"] = _uniform(0)
            return [_car(RING, "leroux", rows, name, f"lambda_{label}")]
        knots = np.arange(size)
        if isinstance(effect, AR1):
            priors[f"phi_{label}"] = _uniform(-1)

            def series(theta):
                phi = theta[f"phi_{label}"][:, None]
                by_lag = theta[name][:, None] / (1 - phi**2) * phi**knots
                return by_lag[:, np.abs(knots[:, None] - knots)]

            return [Part(loading, series)]
        parts = [_scaled(_root(walk_covariance(1.0 * knots, effect.order))[rows], name)]
        if effect.order == 2:
            line = (2.5 if self.model.poisson else 10 * scale) * (rows - knots.mean()) / rows.std()
            parts.append(Part(line[:, None], lambda theta: np.ones((len(theta[name]), 1))))
        return parts

    def _on_its_own_basis(self, effect, priors, scale):
        """The error covers neither a mesh nor a spline's basis, so these come from a fit."""
        fitted = self.estimator.fit(self.X, self.y)._fitted.posterior.model
        name = "sigma2_field" if isinstance(effect, Field) else f"sigma2_{effect.column}_curve"
        priors[name] = _variance(scale)
        if isinstance(effect, Smooth):
            (term,) = (own for own in fitted.dense_terms if own.variance.name == name)
            return _scaled(term.design(fitted.data.features), name)
        (term,) = (own for own in fitted.effects if own.label == "field")
        reach, loading = term.range, sparse.csr_array(term.loading(fitted.whole_map))
        priors["range_field"] = lambda z: reach.unit * np.exp(reach.log_median + reach.log_sd * z)
        logs, table = np.log(reach.unit * np.geomspace(1e-4, 20, 80)), []
        for value in np.exp(logs):
            precision = sparse.csc_matrix(term.precision({name: 1.0, "range_field": value}))
            table.append(loading @ splu(precision).solve(loading.T.toarray()))
        spline = CubicSpline(logs, table)

        def covariance(theta):
            at = np.clip(np.log(theta["range_field"]), logs[0], logs[-1])
            return theta[name][:, None, None] * spline(at)

        return Part(np.eye(self.model.n), covariance)
