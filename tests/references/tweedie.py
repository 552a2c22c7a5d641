"""The Tweedie distribution, straight from its definition as a Poisson sum of gammas."""

import mpmath
import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp


class Tweedie:
    def __init__(self, mu, dispersion, power):
        self.count = mu ** (2 - power) / (dispersion * (2 - power))
        self.shape = (2 - power) / (power - 1)
        self.scale = dispersion * (power - 1) * mu ** (power - 1)

    def rvs(self, random_state):
        rng = np.random.default_rng(random_state)
        return rng.gamma(rng.poisson(self.count) * self.shape, self.scale)

    def logpdf(self, y):
        """For up to a few tens of gammas. The series is free of mu."""
        own, j = np.where(y > 0, y, 1.0), np.arange(1, 80)[:, None]
        ratio = np.mean(np.log(self.count) - self.shape * np.log(self.scale))
        terms = j * (ratio + self.shape * np.log(own)) - gammaln(j + 1) - gammaln(j * self.shape)
        return (y > 0) * (logsumexp(terms, axis=0) - np.log(own)) - y / self.scale - self.count

    def cdf(self, y):
        j = np.arange(1, 3000)[:, None]
        terms = stats.poisson(self.count).pmf(j) * stats.gamma(j * self.shape).cdf(y / self.scale)
        return np.exp(-self.count) + terms.sum(axis=0)


@mpmath.workdps(40)
def exact_log_density(y, mu, dispersion, power):
    """Every term that matters, in 40 digits."""
    y, mu, dispersion, power = map(mpmath.mpf, (y, mu, dispersion, power))
    own = Tweedie(mu, dispersion, power)
    rate = mpmath.log(own.count) + own.shape * mpmath.log(y / own.scale)

    def term(j):
        return j * rate - mpmath.loggamma(j + 1) - mpmath.loggamma(j * own.shape)

    peak = max(1, int(Tweedie(y, dispersion, power).count))
    top, total = term(peak), mpmath.mpf(1)
    for step in (-1, 1):
        j = peak + step
        while j > 0 and (fall := term(j) - top) > -30:
            total, j = total + mpmath.exp(fall), j + step
    return float(top + mpmath.log(total / y) - own.count - y / own.scale)
