"""Each family in a lag model and in a field, for a long run of NumPyro's NUTS.

``python -m tests.families.sampled`` rewrites ``sampled.json``; it needs ``numpyro``. The sampler
shares no code with the package. The field's range is fixed, so that it has one dense covariance.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import expit, k1

STORED = Path(__file__).with_suffix(".json")
N, RANGE, COEF_SD = 150, 0.4, 2.0
# The median of each parameter's log-normal prior. All have this log sd.
MEDIANS = {"dispersion": 0.4, "precision": 15.0, "scale": 0.4, "df": 3.0, "sigma": 0.5}
LOG_SD = 0.5
FAMILIES = "lognormal", "gamma", "tweedie", "beta", "student_t", "zero_inflated", "truncated"
CASES = [f"{family}, {space}" for family in FAMILIES for space in ("lag", "field")]

_rng = np.random.default_rng(0)
PLACES, COVARIATE = _rng.random((N, 2)), _rng.normal(size=N)
_apart = cdist(PLACES, PLACES)
_near = _apart <= np.sort(_apart, axis=1)[:, [4]]
GRAPH = 1.0 * (_near | _near.T) - np.eye(N)
W = GRAPH / GRAPH.sum(axis=1, keepdims=True)
_scaled = np.maximum(np.sqrt(8) / RANGE * _apart, 1e-12)
ROOT = np.linalg.cholesky(_scaled * k1(_scaled))


def response(case):
    (family, space), rng = case.split(", "), np.random.default_rng(CASES.index(case))
    noise, eta = 0.5 * rng.normal(size=N), 0.5 + 0.6 * COVARIATE
    eta = (
        np.linalg.solve(np.eye(N) - 0.4 * W, eta + noise) if space == "lag" else eta + ROOT @ noise
    )
    mu = np.exp(eta)
    counts = rng.poisson(mu)
    return {
        "lognormal": mu * np.exp(0.4 * rng.normal(size=N) * (space == "field")),
        "gamma": mu * rng.gamma(2.5, 0.4, N),
        "tweedie": rng.gamma(rng.poisson(np.sqrt(mu) / 0.35), 0.35 * np.sqrt(mu)),
        "beta": rng.beta(15 * expit(eta), 15 * expit(-eta)),
        "student_t": eta + 0.4 * rng.standard_t(4, N),
        "zero_inflated": 1.0 * counts * (rng.random(N) < expit(1 - 0.5 * COVARIATE)),
        "truncated": np.where(counts > 0, counts, np.nan),
    }[family]


def _model(case):
    import jax.numpy as jnp
    import numpyro
    from jax.nn import log_sigmoid, sigmoid
    from jax.scipy.special import gammaln, logsumexp
    from numpyro import distributions as dist

    (family, space), y = case.split(", "), response(case)

    def positive(name, like=None):
        return numpyro.sample(name, dist.LogNormal(np.log(MEDIANS[like or name]), LOG_SD))

    eta = numpyro.sample("intercept", dist.Normal(0, COEF_SD))
    eta += numpyro.sample("a", dist.Normal(0, COEF_SD)) * COVARIATE
    sigma = positive("sigma")
    numpyro.deterministic("sigma2" if space == "lag" else "sigma2_field", sigma**2)
    if space == "lag":
        rho, degrees = numpyro.sample("rho", dist.Uniform(-1, 1)), GRAPH.sum(axis=1) ** 0.5
        values, vectors = np.linalg.eigh(GRAPH / np.outer(degrees, degrees))
        if family == "lognormal":
            numpyro.factor("jacobian", jnp.log1p(-rho * values).sum())
            numpyro.sample("y", dist.Normal(eta + rho * W @ np.log(y), sigma), obs=np.log(y))
            return
    noise = sigma * numpyro.sample("noise", dist.Normal().expand([N]))
    if space == "lag":
        eta = vectors @ ((degrees * (eta + noise)) @ vectors / (1 - rho * values)) / degrees
    else:
        eta += ROOT @ noise
    mu = jnp.exp(eta)
    if family == "lognormal":
        logs = dist.LogNormal(eta, own := positive("own", "sigma")).log_prob(y)
        numpyro.deterministic("sigma2", own**2)
    elif family == "gamma":
        logs = dist.Gamma(shape := 1 / positive("dispersion"), shape / mu).log_prob(y)
    elif family == "beta":
        own = positive("precision")
        logs = dist.Beta(own * sigmoid(eta), own * sigmoid(-eta)).log_prob(y)
    elif family == "student_t":
        df = numpyro.deterministic("df", 2 + positive("excess", "df"))
        logs = dist.StudentT(df, eta, positive("scale")).log_prob(y)
    elif family == "tweedie":
        phi, p = positive("dispersion"), numpyro.sample("power", dist.Uniform(1.1, 1.9))
        shape, j, own = (2 - p) / (p - 1), np.arange(1.0, 61)[:, None], np.where(y > 0, y, 1.0)
        rate = shape * jnp.log(own / (phi * (p - 1))) - jnp.log(phi * (2 - p))
        series = logsumexp(j * rate - gammaln(j + 1) - gammaln(j * shape), axis=0)
        logs = (y > 0) * series + (y * mu ** (1 - p) / (1 - p) - mu ** (2 - p) / (2 - p)) / phi
    elif family == "zero_inflated":
        odds = numpyro.sample("zero_intercept", dist.Normal())
        odds += numpyro.sample("zero_a", dist.Normal()) * COVARIATE
        logs = log_sigmoid(-odds) + y * eta - mu
        logs = jnp.where(y == 0, jnp.logaddexp(logs, log_sigmoid(odds)), logs)
    else:
        logs = (y > 0) * (np.nan_to_num(y) * eta - mu - jnp.log(-jnp.expm1(-mu)))
    numpyro.factor("y", logs.sum())


def _sampled(case):
    """Each parameter's mean, sd and effective sample size."""
    import jax
    import numpyro
    from numpyro.diagnostics import effective_sample_size
    from numpyro.infer import MCMC, NUTS

    numpyro.enable_x64()
    # Longer steps stick where a t's scale is small.
    kernel = NUTS(
        lambda: _model(case), target_accept_prob=0.97 if case == "student_t, lag" else 0.8
    )
    run = MCMC(kernel, num_warmup=700, num_samples=12_000, progress_bar=False)
    run.run(jax.random.PRNGKey(0))
    return {
        name: [
            round(float(f), 5) for f in (own.mean(), own.std(), effective_sample_size(own[None]))
        ]
        for name, own in ((name, np.asarray(own)) for name, own in run.get_samples().items())
        if name not in ("noise", "sigma", "own", "excess")
    }


if __name__ == "__main__":
    found = json.loads(STORED.read_text()) if STORED.exists() else {}
    for case in sys.argv[1:] or CASES:
        found[case] = _sampled(case)
        STORED.write_text(
            "{\n" + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in found.items()) + "\n}\n"
        )
