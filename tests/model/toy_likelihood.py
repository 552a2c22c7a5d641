"""A new likelihood with a parameter of its own, in one file: y ~ N(eta, noise)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn.base import RegressorMixin

from sklearn_spatial_bayes._estimators.classifiers import _Generalised
from sklearn_spatial_bayes._model import priors
from sklearn_spatial_bayes._model.likelihoods import Likelihood, Scales


@dataclass(frozen=True)
class Noisy(Likelihood):
    discrete = False

    def scaled_to(self, scales, unexplained):
        noise = priors.variance("noise", scales.spread, 1e-4, 0.3 * unexplained)
        return replace(self, parameters=(noise,))

    def log_density(self, y, eta):
        noise = self.values["noise"]
        return -0.5 * (np.log(2 * np.pi * noise) + (y - eta) ** 2 / noise)

    def derivatives(self, y, eta):
        return (y - eta) / self.values["noise"], np.ones_like(eta) / self.values["noise"]

    def guess(self, y):
        return y

    def scales(self, y):
        return Scales(float(y.mean()), float(y.std()), 10 * float(y.std()))

    def response_mean(self, mean, variance):
        return mean

    def response_slope(self, mean, variance):
        return np.ones_like(mean)

    def response_variance(self, mean, variance):
        return variance + self.values["noise"]

    def cdf(self, y, mean, variance):
        return ndtr((y - mean) / np.sqrt(self.response_variance(mean, variance)))

    def bracket(self, q, mean, variance):
        quantile = mean + ndtri(q) * np.sqrt(self.response_variance(mean, variance))
        return quantile, quantile

    def draw(self, eta, generator):
        return generator.normal(eta, np.sqrt(self.values["noise"]))


@dataclass(kw_only=True, repr=False, eq=False)
class NoisyINLA(RegressorMixin, _Generalised):
    def _likelihood(self):
        return Noisy()


SCHEMA = {"noisy": (Noisy, "parameters")}
