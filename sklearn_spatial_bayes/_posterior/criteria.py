"""DIC, WAIC, CPO and PIT, all from each response's leave-one-out prediction.

The pointwise term is p(y_i | m_i), for a normal m_i that the response tilts:

- for a smooth likelihood, m_i is the linear predictor;
- for a noiseless one, m_i is the mean of the linear predictor given the other regions,
  and the rest of it, of variance s_i, acts as noise. Under the cavity that rest is
  independent of m_i, so m_i has the cavity's variance less s_i.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from .._linalg.arrays import Array
from .._model.description import Rows
from .._model.latent import Model
from .._model.likelihoods import Likelihood, Probit
from .._model.likelihoods.gaussian import normal_log_density
from .forecast import Forecast, components
from .posterior import Posterior
from .prediction import AtNode, Predictor, of_fitted


@dataclass(frozen=True)
class Criteria:
    dic: float
    # For each region, NaN where there is no response:
    log_cpo: Array
    log_mean: Array  # of the pointwise term
    mean_log: Array
    variance_log: Array

    @property
    def waic(self) -> float:
        return float(-2 * np.nansum(self.log_mean - self.variance_log))


def _log_mean(logs: Array, weights: Array) -> Array:
    """Of the exponentials of the rows. SciPy's ``logsumexp`` takes five times as long."""
    with np.errstate(divide="ignore"):
        logs = logs + np.log(weights)[:, None]
        logs -= (top := np.nan_to_num(logs.max(axis=0)))
        return top + np.log(np.exp(logs, out=logs).sum(axis=0))


def mixed_criteria(parts: Sequence[Criteria], weights: Array) -> Criteria:
    """Of a mixture of models. DIC has no plug-in across models, so it is their mean."""
    mean_log = weights @ [part.mean_log for part in parts]
    return Criteria(
        float(weights @ [part.dic for part in parts]),
        -_log_mean(np.array([-part.log_cpo for part in parts]), weights),
        _log_mean(np.array([part.log_mean for part in parts]), weights),
        mean_log,
        weights @ [part.variance_log + (part.mean_log - mean_log) ** 2 for part in parts],
    )


def _tilted_terms(
    likelihood: Likelihood, y: Array, power: Array, mean: Array, variance: Array
) -> Array:
    """Rows: the mean and variance of log p, the log of the mean of p, the mean of m."""
    _, m, weights, log_p = likelihood.quadrature(y, power, mean, variance)
    centre, top = (weights * log_p).sum(axis=0), log_p.max(axis=0)
    return np.array(
        [
            centre,
            (weights * (log_p - centre) ** 2).sum(axis=0),
            top + np.log((weights * np.exp(log_p - top)).sum(axis=0)),
            (weights * m).sum(axis=0),
        ]
    )


def _gaussian_terms(y: Array, mean: Array, variance: Array, noise: Array) -> Array:
    """The rows of ``_tilted_terms``, in closed form."""
    miss, spread = (y - mean) * noise / variance, (variance - noise) * noise / variance
    return np.array(
        [
            -0.5 * (np.log(2 * np.pi * noise) + (miss**2 + spread) / noise),
            (0.5 * spread**2 + miss**2 * spread) / noise**2,
            normal_log_density(miss, 0 * miss, noise + spread),
            y - miss,
        ]
    )


def _pointwise(model: Model, rows: Rows, at: AtNode, noise: Array) -> Array:
    mean, variance = at.mean, at.variance
    likelihood, y, revealed = at.likelihood, model.data.response[rows], model.revealed[rows]
    if not likelihood.noiseless:
        return _tilted_terms(likelihood, y, model.power[rows], mean, variance)
    terms = _gaussian_terms(model.working[rows], mean, variance, noise)
    terms[[0, 2]] += likelihood.log_jacobian(y)
    if not revealed.all():
        sign, bound = likelihood.threshold(y[~revealed])
        scale, ones = sign / np.sqrt(noise[~revealed]), np.ones(len(sign))
        spread = np.maximum(variance / noise - 1, 1e-8)[~revealed]
        steps = _tilted_terms(Probit(1.0), ones, ones, scale * (mean[~revealed] - bound), spread)
        steps[3] = bound + steps[3] / scale
        terms[:, ~revealed] = steps
    return terms


def _plug_in(posterior: Posterior, rows: Rows, m: Array, noise: Array) -> Array:
    model = posterior.model
    likelihood = model.likelihood_of(rows, posterior.hyperparameter_means)
    y = model.data.response[rows]
    if not likelihood.noiseless:
        return model.power[rows] * likelihood.log_density(y, m)
    sign, bound = likelihood.threshold(y)
    step = log_ndtr(sign * (m - bound) / np.sqrt(noise))
    return np.where(model.revealed[rows], normal_log_density(y, m, noise), step)


def joint_dic(posterior: Posterior) -> float:
    """From the joint density of y, with the field integrated out."""
    nodes, z, density = posterior.nodes, posterior.node_normals, posterior.density
    mean = nodes.weights @ density.evidence(nodes.points).expected(
        z.mean[:, :-1], z.covariance[:, :-1, :-1]
    )
    means = posterior.hyperparameter_means
    point = [p.internal(np.array(means[p.name])) for p in posterior.model.hyperparameters]
    certain = 0 * z.covariance[:1, :-1, :-1]
    centre = nodes.weights @ z.mean if posterior.integral.coefficients else posterior.mean
    plug_in = density.evidence(np.array([point])).expected(centre[None, :-1], certain)
    offset = sum(term.dic_offset for term in posterior.model.effects)
    return float(-4 * mean + 2 * plug_in[0] - 2 * posterior.evidence_error[0] - offset)


def compute_criteria(posterior: Posterior) -> Criteria:
    model, nodes = posterior.model, posterior.nodes
    rows = np.flatnonzero(model.observed)
    terms = np.empty((len(nodes.weights), 4, len(rows)))
    noise, log_predictive = np.empty((2, len(nodes.weights), len(rows)))
    for at in Predictor(posterior, of_fitted(model, rows), "conditional"):
        noise[at.node], log_predictive[at.node] = at.given_z, at.log_predictive
        if model.likelihood.noiseless and len(model.site_rows):
            prior = posterior.engine.prior(posterior.engine.system, nodes.points[at.node])
            noise[at.node] = np.minimum(1 / prior.local_precision(rows)[0], at.given_z)
        terms[at.node] = _pointwise(model, rows, at, noise[at.node])

    weights = nodes.weights
    mean_log = weights @ terms[:, 0]
    penalty = weights @ (terms[:, 1] + (terms[:, 0] - mean_log) ** 2)
    if len(model.site_rows):
        plug_in = _plug_in(posterior, rows, weights @ terms[:, 3], weights @ noise)
        dic = float(-4 * mean_log.sum() + 2 * plug_in.sum())
    else:
        dic = joint_dic(posterior)
    pointwise = np.full((4, model.n), np.nan)
    pointwise[:, rows] = [
        -_log_mean(-log_predictive, weights),
        _log_mean(terms[:, 2], weights),
        mean_log,
        penalty,
    ]
    return Criteria(dic, *pointwise)


def compute_pit(posterior: Posterior) -> Array:
    """P(Y_i <= y_i | the other responses); NaN where there is no response."""
    model = posterior.model
    rows = np.flatnonzero(model.observed)
    pit = np.full(model.n, np.nan)
    forecast = Forecast([components(posterior, [of_fitted(model, rows)], "conditional")])
    pit[rows] = np.minimum(forecast.cdf(model.data.response[rows], np.arange(len(rows))), 1.0)
    return pit
