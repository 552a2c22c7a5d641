"""The likelihoods of counts, by SciPy's distributions."""

import numpy as np
from scipy import stats
from scipy.special import expit


def distribution(eta, dispersion=None, trials=None):
    if trials is not None:
        return stats.binom, (trials, expit(eta))
    if dispersion is None:
        return stats.poisson, (np.exp(eta),)
    return stats.nbinom, (1 / dispersion, 1 / (1 + dispersion * np.exp(eta)))


def log_likelihood(y, eta, dispersion=None, trials=None, left=None):
    law, arguments = distribution(eta, dispersion, trials)
    logs = np.array(law.logpmf(y, *arguments))
    if left is not None:
        hidden = np.broadcast_to(y <= left, logs.shape)
        law, arguments = distribution(np.broadcast_to(eta, logs.shape)[hidden], dispersion)
        with np.errstate(divide="ignore"):
            logs[hidden] = np.log(law.cdf(left, *arguments))
    return logs
