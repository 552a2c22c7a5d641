"""Gaussian panels, from the dense covariance of all their rows.

    (I - rho W)(y_t - effects) = tau y_(t-1) + eta W y_(t-1) + X beta + u,
    (I - lambda W) u = e + the effects that spill over.

The hyperparameters are integrated by importance sampling at Sobol points. A row with NaN y,
such as one of a later period, is predicted.
"""

from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special, stats

COEF_PRECISION, PRECISION = 0.25, stats.gamma(8, scale=0.4)


def standardised(graph):
    sums = graph.sum(axis=1, keepdims=True)
    return graph / np.where(sums > 0, sums, 1)


def adjustment(eigenvalues, rho, tau, eta, n_periods):
    b = (tau + eta * eigenvalues) / (1 - rho * eigenvalues)
    return sum((n_periods - t) / (n_periods * t) * (b**t).sum().real for t in range(1, n_periods))


def first_order_correction(W, y, *covariates, truncated=False):
    """Maximum likelihood for the dynamic Durbin model with both fixed effects, less its bias of
    order 1 / T. The arrays have a row for each period. Gives tau, eta, the slopes, rho, sigma2.

    ``truncated`` replaces the information's eigenvalues below 1e-6 of the largest by 1e-8 of it,
    as R's nearPD does by default.
    """
    basis = linalg.null_space(np.ones((1, len(W))))
    V, n, T = basis.T @ W @ basis, len(W) - 1, len(y) - 1
    x = [own[1:] for own in covariates]
    columns = [y[1:], y[1:] @ W.T, y[:-1], y[:-1] @ W.T, *x, *(own @ W.T for own in x)]
    Y, WY, *Z = (((own - own.mean(axis=0)) @ basis).ravel() for own in columns)
    Z, w = np.column_stack(Z), np.linalg.eigvals(V).real

    def cost(rho):
        squares = np.linalg.lstsq(Z, Y - rho * WY, rcond=None)[1][0]
        return n / 2 * np.log(squares) - np.log(1 - rho * w).sum()

    rho = optimize.minimize_scalar(cost, bounds=(-0.9, 0.9), method="bounded").x
    beta, (squares,) = np.linalg.lstsq(Z, Y - rho * WY, rcond=None)[:2]
    sigma2, G = squares / (n * T), V @ np.linalg.inv(np.eye(n) - rho * V)
    slopes = np.column_stack([Z, ((Z @ beta).reshape(T, n) @ G.T).ravel()])
    information = linalg.block_diag(slopes.T @ slopes / squares, 0.5 / sigma2**2)
    information[-2, -2] += np.trace(G @ G + G @ G.T) / n
    information[-1, -2] = information[-2, -1] = np.trace(G) / (n * sigma2)
    if truncated:
        values, vectors = np.linalg.eigh(information)
        kept = values > 1e-6 * values[-1]
        diagonal = vectors**2 @ (values * kept)
        raised = vectors * np.where(kept, values, 1e-8 * values[-1]) @ vectors.T
        scale = np.sqrt(np.maximum(diagonal, 1e-8 * values[-1]) / np.diag(raised))
        information = raised * np.outer(scale, scale)
    lasting, score = 1 / (1 - beta[0] - (rho + beta[1]) * w), np.zeros(len(information))
    score[[0, 1, -2, -1]] = lasting.mean(), *[(w * lasting).mean()] * 2, 0.5 / sigma2
    return np.r_[beta, rho, sigma2] + np.linalg.solve(information, score) / T


def poisson_mode(y, X, exposure, links, share, phi, variance):
    """The slopes of counts with a Leroux effect that persists over periods: at the posterior
    mode, and there given that the effect sums to zero. The rows lie period by period.
    """
    n, count = len(y), len(y) // len(links)
    step = np.eye(count) - phi * np.eye(count, k=-1)
    leroux = share * (np.diag(links.sum(1)) - links) + (1 - share) * np.eye(len(links))
    prior, X = np.kron(step.T @ step, leroux) / variance, np.column_stack([np.ones(n), X])
    total, mode = np.r_[np.ones(n), np.zeros(X.shape[1])], np.zeros(n + X.shape[1])
    for _ in range(5):
        mean = exposure * np.exp(mode[:n] + X @ mode[n:])
        weighted = mean[:, None] * X
        hessian = np.block([[prior + np.diag(mean), weighted], [weighted.T, X.T @ weighted]])
        gradient = np.r_[y - mean - prior @ mode[:n], X.T @ (y - mean)]
        move, reach = linalg.cho_solve(linalg.cho_factor(hessian), np.c_[gradient, total]).T
        mode += move
    return mode[n + 1 :], (mode - reach * (total @ mode) / (total @ reach))[n + 1 :]


def _same(codes):
    return 1.0 * (codes[:, None] == codes)


@dataclass
class Panel:
    table: pd.DataFrame  # "region" and "year", both from 0, the covariates "a" and "b", and "y"
    graph: np.ndarray
    lag: bool = False
    error: bool = False
    durbin: bool = False
    dynamic: bool = False
    # Of "fixed region", "fixed year", "iid", "spillover", "ar1" and "car".
    effects: tuple = ()
    n_points: int = 8192

    def __post_init__(self):
        whole, self.one = self.table, standardised(self.graph)
        self.rows = rows = whole[whole.year >= self.dynamic]
        self.region, self.year = region, year = rows.region.to_numpy(), rows.year.to_numpy()
        self.W = standardised(self.graph[np.ix_(region, region)] * _same(year))
        self.y, self.seen = rows.y.to_numpy(), rows.y.notna().to_numpy()
        x = rows[["a", "b"]].to_numpy()
        self.X = np.column_stack([np.ones(len(x)), x, *[self.W @ x] * self.durbin])
        self.coefficients = ["intercept", "a", "b", "W_a", "W_b"][: self.X.shape[1]]
        self.previous = _same(region) * (year[:, None] == year + 1)
        first = whole[whole.year == 0].set_index("region").y
        self.given = np.where(year == 1, first.reindex(region), 0.0) if self.dynamic else 0 * year
        has = set(self.effects).__contains__
        self.lowest = {  # of the uniform priors, which all end at 1
            **({"rho": -1} if self.lag else {}),
            **({"lambda": -1} if self.error else {}),
            **({"smooth": -1, "rough": -1} if self.dynamic else {}),
            **({"phi_year": -1} if has("ar1") else {}),
            **({"phi_region": -1, "lambda_region": 0} if has("car") else {}),
        }
        self.variances = ["sigma2", *["sigma2_year"] * has("ar1")]
        self.variances += ["sigma2_region"] * (has("iid") or has("spillover") or has("car"))
        self.eigenvalues = np.linalg.eigvals(self.one)
        if has("fixed year"):
            self.eigenvalues = np.delete(self.eigenvalues, self.eigenvalues.real.argmax())

    def _values(self, t):
        """The hyperparameters, and the log of their prior density in t."""
        shares, logs = special.expit(t[: len(self.lowest)]), t[len(self.lowest) :]
        lows = np.array(list(self.lowest.values()))
        v = dict(zip(self.lowest, lows + (1 - lows) * shares, strict=True))
        v |= dict(zip(self.variances, np.exp(logs), strict=True))
        if self.dynamic:
            rho = v.get("rho", 0.0)
            plus, minus = v.pop("smooth") * (1 - rho), v.pop("rough") * (1 + rho)
            v |= {"tau": (plus + minus) / 2, "eta": (plus - minus) / 2}
        shape, scale = PRECISION.args[0], PRECISION.kwds["scale"]
        gamma = -shape * (logs + np.log(scale)) - np.exp(-logs) / scale - special.gammaln(shape)
        return v, np.log(shares * (1 - shares)).sum() + gamma.sum()

    def _effects(self, v):
        """The covariance of the effects outside the multipliers."""
        total, year = np.zeros_like(self.W), self.year
        for name, codes in (("fixed region", self.region), ("fixed year", year)):
            if name in self.effects:
                total += 1e6 * np.nanvar(self.y) * (_same(codes) - 1 / len(set(codes)))
        if "iid" in self.effects:
            total += v["sigma2_region"] * _same(self.region)
        if "ar1" in self.effects:
            phi = v["phi_year"]
            total += v["sigma2_year"] / (1 - phi**2) * phi ** np.abs(year[:, None] - year)
        if "car" in self.effects:
            links, share = np.maximum(self.graph, self.graph.T), v["lambda_region"]
            precision = share * (np.diag(links.sum(1)) - links) + (1 - share) * np.eye(len(links))
            ages = np.arange(year.max() + 1)[:, None] - np.arange(year.min(), year.max() + 1)
            paths = ((ages >= 0) * v["phi_region"] ** np.abs(ages))[year]
            in_space = np.linalg.inv(precision)[np.ix_(self.region, self.region)]
            total += v["sigma2_region"] * (paths @ paths.T) * in_space
        return total

    def _at(self, t):
        (v, log_prior), W, seen = self._values(t), self.W, self.seen
        rho, tau, eta = (v.get(name, 0.0) for name in ("rho", "tau", "eta"))
        eye = np.eye(len(W))
        spatial, memory = eye - rho * W, tau * eye + eta * W
        multiplier = np.linalg.inv(spatial - memory @ self.previous)
        shocks = multiplier @ np.linalg.inv(eye - v["lambda"] * W) if self.error else multiplier
        design, reach = multiplier @ self.X, multiplier @ spatial
        noise, effects = v["sigma2"] * shocks @ shocks.T, self._effects(v)
        signal = design @ design.T / COEF_PRECISION + reach @ effects @ reach.T
        with_y = effects @ reach.T
        if "spillover" in self.effects:
            own = v["sigma2_region"] * _same(self.region)
            signal += shocks @ own @ shocks.T
            effects, with_y = effects + own, with_y + own @ shocks.T
        mean = multiplier @ (memory @ self.given)
        root = np.linalg.cholesky((signal + noise)[np.ix_(seen, seen)])
        white = linalg.solve_triangular(root, (self.y - mean)[seen], lower=True)
        log = log_prior - np.log(np.sqrt(2 * np.pi) * np.diag(root)).sum() - white @ white / 2
        if self.dynamic and "fixed region" in self.effects:
            log += adjustment(self.eigenvalues, rho, tau, eta, self.year[seen].max())
        return SimpleNamespace(
            v=v,
            log=log,
            mean=mean,
            root=root,
            white=white,
            design=design,
            noise=noise,
            signal=signal,
            effects=effects,
            with_y=with_y,
        )

    def _given_y(self, at):
        """Means and variances, or covariances, at one value of the hyperparameters."""
        seen, X = self.seen, self.X
        inverse = linalg.solve_triangular(at.root, np.eye(seen.sum()), lower=True)

        def normal(mean, covariance, with_y):
            gain = with_y[:, seen] @ inverse.T
            return mean + gain @ at.white, covariance - gain @ gain.T

        whole, prior = at.signal + at.noise, np.eye(X.shape[1]) / COEF_PRECISION
        mean, covariance = normal(at.mean, whole, whole)
        variance, precision = np.diag(covariance).copy(), (inverse**2).sum(axis=0)
        pull, log_cpo = inverse.T @ at.white, np.zeros(len(X))
        mean[seen], variance[seen] = self.y[seen] - pull / precision, 1 / precision
        log_cpo[seen] = (np.log(precision / (2 * np.pi)) - pull**2 / precision) / 2
        reduced = normal(at.mean, whole, at.signal)
        errors = np.linalg.inv(np.eye(len(X)) - at.v.get("lambda", 0.0) * self.W)
        trend = normal(0.0, X @ prior @ X.T + at.effects, X @ prior @ at.design.T + at.with_y)
        return {
            "v": at.v,
            "log": at.log,
            "beta": normal(0.0, prior, prior @ at.design.T),
            "unseen": (mean[~seen], covariance[np.ix_(~seen, ~seen)]),
            "conditional": (mean, variance),
            "reduced_form": (reduced[0], np.diag(reduced[1]).copy()),
            "trend": (trend[0], np.diag(trend[1]) + at.v["sigma2"] * (errors**2).sum(axis=1)),
            "log_cpo": log_cpo,
        }

    @cached_property
    def _sample(self):
        size = len(self.lowest) + len(self.variances)
        # The wide fixed effects leave rounding errors that a shorter step would magnify.
        search = optimize.minimize(
            lambda t: -self._at(t).log, np.zeros(size), options={"eps": 1e-3, "gtol": 0.1}
        )
        centre, covariance = search.x, search.hess_inv
        # The first round only adapts the proposal.
        for count, complete in ((512, False), (self.n_points, True)):
            unit = stats.t(5).ppf(stats.qmc.Sobol(size, rng=0).random(count))
            root = np.linalg.cholesky(covariance)
            points = centre + unit @ root.T
            points = np.clip(points, -9, 9)  # beyond, the matrices are nearly singular
            nodes = [(self._given_y if complete else vars)(self._at(t)) for t in points]
            logs = [node["log"] for node in nodes] - stats.t(5).logpdf(unit).sum(axis=1)
            logs += np.log(np.diag(root)).sum()
            weights = special.softmax(logs)
            centre, covariance = weights @ points, np.atleast_2d(np.cov(points.T, aweights=weights))
        return nodes, weights, special.logsumexp(logs) - np.log(len(logs))

    @property
    def log_marginal_likelihood(self):
        return self._sample[2]

    def _stacked(self, key):
        return map(np.array, zip(*(node[key] for node in self._sample[0]), strict=True))

    def joint(self, key="unseen"):
        (means, covariances), weights = self._stacked(key), self._sample[1]
        between = np.cov(means.T, aweights=weights, ddof=0)
        return weights @ means, np.tensordot(weights, covariances, 1) + between

    def summary(self):
        (nodes, weights, _), (mean, covariance) = self._sample, self.joint("beta")
        v = pd.DataFrame([node["v"] for node in nodes])
        return pd.DataFrame(
            {
                "mean": [*mean, *weights @ v],
                "sd": np.sqrt([*np.diag(covariance), *weights @ (v - weights @ v) ** 2]),
            },
            [*self.coefficients, *v],
        )

    def _without_own(self):
        """For each row, the weights without its response, before they are normalised."""
        nodes, weights, _ = self._sample
        return weights[:, None] * np.exp([-node["log_cpo"] for node in nodes])

    def log_cpo(self):
        return -np.log(self._without_own().sum(axis=0))[self.seen]

    def predict(self, kind):
        means, variances = self._stacked(kind)
        weights = self._without_own() if kind == "conditional" else self._sample[1][:, None]
        weights = weights / weights.sum(axis=0)
        mean = (weights * means).sum(axis=0)
        return mean, np.sqrt((weights * (variances + (means - mean) ** 2)).sum(axis=0))

    def impact_quantiles(self, levels, lasting):
        """Of the direct, indirect and total impacts of "a"."""
        (nodes, weights, _), W, moments = self._sample, self.one if lasting else self.W, []
        for node in nodes:
            rho, tau, eta = (node["v"].get(name, 0.0) for name in ("rho", "tau", "eta"))
            tau, eta = lasting * tau, lasting * eta
            multiplier = np.linalg.inv((1 - tau) * np.eye(len(W)) - (rho + eta) * W)
            rows = np.zeros((3, 5))
            for k, matrix in ((1, multiplier), (3, multiplier @ W)):
                direct, total = np.trace(matrix) / len(W), matrix.sum() / len(W)
                rows[:, k] = direct, total - direct, total
            rows, (mean, covariance) = rows[:, : self.X.shape[1]], node["beta"]
            moments.append([rows @ mean, np.sqrt(np.diag(rows @ covariance @ rows.T))])

        def quantile(level, mean, sd):
            def excess(x):
                return weights @ special.ndtr((x - mean) / sd) - level

            return optimize.brentq(excess, -1e4, 1e4)

        return [
            [[quantile(level, *own) for level in row] for row in levels]
            for own in np.transpose(moments, (2, 1, 0))
        ]
