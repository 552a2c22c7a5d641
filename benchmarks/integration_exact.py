"""Exact posteriors by importance sampling of a dense evidence, with no code of the package.

Each hyperparameter is sampled as the normal score of its prior. The proposal is a mixture of
Student distributions, adapted to the posterior with extra mass in its tails. Independent scrambles
of Sobol' points give the result's own error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import lapack
from scipy.optimize import brentq
from scipy.special import digamma, gammaincinv, logsumexp, ndtr, ndtri, softmax

LEVELS = np.array([0.025, 0.5, 0.975])
COEF_SD = 3.0
AIM = 0.007  # the standard error, in sds, at which sampling stops; a looser one is met by luck
SCRAMBLES, COMPONENTS, DF, BATCH = 8, 5, 8, 64


@dataclass
class Part:
    """``loading @ v``. For a batch of thetas, ``covariance`` gives v's, or only its diagonal."""

    loading: np.ndarray
    covariance: Callable

    def of_rows(self, theta):
        own = self.covariance(theta)
        left = self.loading * own[:, None] if own.ndim == 2 else self.loading @ own
        return (left.reshape(-1, left.shape[2]) @ self.loading.T).reshape(*left.shape[:2], -1)


@dataclass
class Problem:
    """eta = (I - rho W)^-1 (design beta + (I - lambda W)^-1 e) + parts.

    With ``own_errors``, there is no e, and the errors are among the parts.
    """

    y: np.ndarray
    design: np.ndarray
    coefficients: list[str]
    weights: np.ndarray
    parts: list[Part]
    priors: dict[str, Callable]  # the value at a normal score
    own_errors: bool
    poisson: bool

    def __post_init__(self):
        self.seen, rank = ~np.isnan(self.y), sum(part.loading.shape[1] for part in self.parts)
        self.is_low_rank = (
            self.seen.all() and not (self.own_errors or self.poisson) and rank < len(self.y)
        )
        if self.is_low_rank:
            w, loadings = self.weights, [part.loading for part in self.parts]
            plain = np.column_stack([*loadings, self.design, self.y])
            lagged = w @ np.column_stack([*loadings, 0 * self.design, self.y])
            sides = [plain, -lagged, -w @ plain, w @ lagged]
            self.grams = np.array([a.T @ b for a in sides for b in sides])
            self.eigenvalues = np.linalg.eigvals(w)

    def moments(self, theta):
        """The design of eta's mean, and its covariance, given beta."""
        eye, count = np.eye(len(self.y)), len(next(iter(theta.values())))
        design = np.broadcast_to(self.design, (count, *self.design.shape))
        covariance = np.tile(1e-9 * eye, (count, 1, 1))
        if not self.own_errors:
            root = eye
            if "lambda" in theta:
                root = np.linalg.inv(eye - theta["lambda"][:, None, None] * self.weights)
            if "rho" in theta:
                spread = np.linalg.inv(eye - theta["rho"][:, None, None] * self.weights)
                design, root = spread @ design, spread @ root
            covariance += theta["sigma2"][:, None, None] * (root @ root.swapaxes(-1, -2))
        for part in self.parts:
            covariance += part.of_rows(theta)
        return design, covariance

    def _low_rank(self, theta):
        """As ``_whitened``, with the parts' values first and their precisions added."""
        variance = theta["sigma2"]
        rho, lam = (theta.get(name, 0 * variance) for name in ("rho", "lambda"))
        mix = np.column_stack([1 + 0 * rho, rho, lam, rho * lam]) / np.sqrt(variance)[:, None]
        gram = np.tensordot((mix[:, :, None] * mix[:, None]).reshape(-1, 16), self.grams, 1)
        log_det, start = len(self.y) * np.log(variance), 0
        for name in {"rho", "lambda"} & set(theta):
            log_det -= 2 * np.log(np.abs(1 - np.outer(theta[name], self.eigenvalues))).sum(axis=1)
        for part in self.parts:
            own = part.covariance(theta)
            at = np.arange(start, start := start + own.shape[1])
            if own.ndim == 2:
                gram[:, at, at] += 1 / own
                log_det += np.log(own).sum(axis=1)
            else:
                gram[:, at[:, None], at] += np.linalg.inv(own)
                log_det += np.linalg.slogdet(own)[1]
        return gram, log_det

    def _counts(self, design, covariance, rng):
        """The log evidence, unbiased on the natural scale, and a draw of eta to go with it.

        Normal stand-ins for the counts propose eta, and the weights correct for them.
        """
        z, v = digamma(self.y + 0.5), 1 / (self.y + 0.5)
        joint = covariance + COEF_SD**2 * design @ design.swapaxes(1, 2) + np.diag(v)
        inverse = np.linalg.inv(joint)
        root, failed = _roots(np.diag(v + 1e-9) - inverse * np.outer(v, v))
        eta = (z - v * (inverse @ z))[:, None] + (
            rng.normal(size=(len(root), 16, len(z))) @ root.swapaxes(1, 2)
        )
        ratios = (self.y * eta - np.exp(eta) + 0.5 * (eta - z) ** 2 / v).sum(axis=2)
        chosen = np.argmax(ratios + rng.gumbel(size=ratios.shape), axis=1)
        evidence = logsumexp(ratios, axis=1) - 0.5 * (inverse @ z @ z + np.linalg.slogdet(joint)[1])
        return np.where(failed, -np.inf, evidence), eta[np.arange(len(eta)), chosen]

    def evaluate(self, scores, rng):
        """Columns: the log joint density but for a constant, then beta's means and variances."""
        theta, p = self.at(scores), self.design.shape[1]
        if self.is_low_rank:
            gram, log_det = self._low_rank(theta)
        else:
            design, covariance = self.moments(theta)
            eta = np.broadcast_to(self.y, design.shape[:2])
            if self.poisson:
                of_counts, eta = self._counts(design, covariance, rng)
            if not self.seen.all():
                covariance = covariance[:, self.seen][:, :, self.seen]
            gram, log_det = _whitened(covariance, np.dstack([design, eta])[:, self.seen])
        at = np.arange(-p - 1, -1)
        gram[:, at, at] += COEF_SD**-2
        root, failed = _roots(gram)
        diagonal = np.einsum("bii->bi", root)
        evidence = -0.5 * (log_det + diagonal[:, -1] ** 2) - np.log(diagonal[:, :-1]).sum(axis=1)
        inverse = np.linalg.inv(np.tril(root[:, -p - 1 : -1, -p - 1 : -1]))
        means = np.einsum("bi,bij->bj", root[:, -1, -p - 1 : -1], inverse)
        total = (of_counts if self.poisson else evidence) - 0.5 * (scores**2).sum(axis=1)
        return np.column_stack([np.where(failed, -np.inf, total), means, (inverse**2).sum(axis=1)])

    def at(self, scores):
        own = zip(self.priors.items(), np.clip(scores.T, -5, 5), strict=True)
        return {name: value(score) for (name, value), score in own}


def _roots(matrices):
    """Lower Cholesky factors, and which failed, as they may at the far ends of a prior."""
    failed = np.zeros(len(matrices), bool)
    for k, matrix in enumerate(matrices):
        matrices[k], failed[k] = lapack.dpotrf(matrix.T, lower=True)
    matrices[failed] = np.eye(matrices.shape[1])
    return matrices, failed


def _whitened(covariance, sides):
    """``sides' covariance^-1 sides``, and the log-determinant."""
    roots, failed = _roots(covariance)
    pairs = zip(roots, sides, strict=True)
    white = np.array([lapack.dtrtrs(root.T, side, trans=1)[0] for root, side in pairs])
    log_det = 2 * np.log(np.einsum("bii->bi", roots)).sum(axis=1)
    return white.swapaxes(1, 2) @ white, np.where(failed, np.inf, log_det)


@dataclass
class Proposal:
    shares: np.ndarray
    means: np.ndarray
    shapes: np.ndarray

    def draw(self, cube):
        cube = np.clip(cube, 1e-10, 1 - 1e-10)
        which = np.searchsorted(np.cumsum(self.shares)[:-1], cube[:, 0])
        steps = ndtri(cube[:, 1:-1]) / np.sqrt(gammaincinv(DF / 2, cube[:, -1:]) * 2 / DF)
        roots = np.linalg.cholesky(self.shapes)
        return self.means[which] + np.einsum("bij,bj->bi", roots[which], steps)

    def log_parts(self, scores):
        """The log density of each component, times its share, but for a constant."""
        roots = np.linalg.cholesky(self.shapes)
        white = (scores - self.means[:, None]) @ np.linalg.inv(roots).swapaxes(1, 2)
        heights = np.log(self.shares) - np.log(np.einsum("kii->ki", roots)).sum(axis=1)
        return heights[:, None] - (DF + scores.shape[1]) / 2 * np.log1p((white**2).sum(axis=2) / DF)

    @classmethod
    def fitted(cls, scores, weights, count, rng):
        """``count`` components by expectation-maximisation, and a wide one for safety."""
        centre = weights @ scores
        whole = (scores - centre).T * weights @ (scores - centre)
        starts = scores[rng.choice(len(scores), count, p=weights)]
        own = cls(np.full(count, 1 / count), (starts + centre) / 2, np.tile(whole, (count, 1, 1)))
        for _ in range(25):
            held = softmax(own.log_parts(scores), axis=0) * weights
            shares = held.sum(axis=1) + 0.005
            means = (held @ scores + 0.005 * centre) / shares[:, None]
            gaps = scores - means[:, None]
            shapes = gaps.swapaxes(1, 2) * held[:, None] @ gaps + 0.005 * whole
            own = cls(shares / shares.sum(), means, shapes / shares[:, None, None])
        return cls(
            np.append(0.92 * own.shares, 0.08),
            np.vstack([own.means, centre]),
            np.concatenate([0.9 * own.shapes, 2.5 * whole[None]]),
        )


def _quantiles(weights, values, levels):
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])


def _sample(problem, proposal, sobol, count, rng):
    """Columns: the log weight, beta's means and variances, and the scores."""
    scores = proposal.draw(sobol.random(count))
    rows = np.vstack([problem.evaluate(own, rng) for own in np.split(scores, count // BATCH)])
    rows[:, 0] -= logsumexp(proposal.log_parts(scores), axis=0)
    return np.hstack([rows, scores])


def _adapted(problem, rng):
    d = len(problem.priors)
    proposal, left = Proposal(np.ones(1), np.zeros((1, d)), np.eye(d)[None]), [4096, 2048, 1024]
    while left:
        count = left[-1]
        rows = _sample(problem, proposal, stats.qmc.Sobol(d + 2, seed=rng), count, rng)
        scores, power = rows[:, -d:], 1.0
        while np.sum((weights := softmax(power * rows[:, 0])) ** 2) > 1 / (40 + 10 * d):
            power *= 0.8
        if power == 1 or (count > 1024 and power > 0.5):
            left.pop()
        low, high = np.transpose([_quantiles(weights, own, [0.04, 0.96]) for own in scores.T])
        weights *= np.sqrt(0.15 + ((scores < low) | (scores > high)).sum(axis=1))
        components = 1 if count == 1024 else COMPONENTS
        proposal = Proposal.fitted(scores, weights / weights.sum(), components, rng)
    return proposal


def compared(name, values):
    """On the scale that errors are measured on."""
    return np.log(values) if name.startswith(("sigma2", "range")) else values


def _table(problem, rows):
    """For each parameter, its quantiles and its sd."""
    weights, p, found = softmax(rows[:, 0]), len(problem.coefficients), []

    def sd(means, variances=0.0):
        return np.sqrt(weights @ (variances + (means - weights @ means) ** 2))

    def excess(x, means, sds, level):
        return weights @ ndtr((x - means) / sds) - level

    for means, variances in zip(rows.T[1 : 1 + p], rows.T[1 + p : 1 + 2 * p], strict=True):
        spread, given = sd(means, variances), (means.copy(), np.sqrt(variances))
        ends = weights @ means + np.array([-7, 7]) * spread
        points = [brentq(excess, *ends, (*given, q), xtol=1e-4 * spread) for q in LEVELS]
        found.append([*points, spread])
    for name, values in problem.at(rows[:, 1 + 2 * p :]).items():
        values = compared(name, values)
        found.append([*_quantiles(weights, values, LEVELS), sd(values)])
    return np.array(found)


def posterior(problem, most_draws, seed=0):
    """Each row's quantiles at ``LEVELS``, its sd, and the quantiles' largest standard error."""
    rng = np.random.default_rng(seed)
    proposal = _adapted(problem, rng)
    sobols = [stats.qmc.Sobol(len(problem.priors) + 2, seed=rng) for _ in range(SCRAMBLES)]
    sets = [_sample(problem, proposal, sobol, 2048, rng) for sobol in sobols]
    while True:
        tables = np.array([_table(problem, own) for own in sets])
        errors = tables[..., :3].std(axis=0, ddof=1).max(axis=1) / tables[..., 3].mean(axis=0)
        errors /= np.sqrt(SCRAMBLES)
        if errors.max() <= AIM or 2 * SCRAMBLES * len(sets[0]) > most_draws:
            break
        sets = [
            np.vstack([own, _sample(problem, proposal, sobol, len(own), rng)])
            for own, sobol in zip(sets, sobols, strict=True)
        ]
    rows, names = np.vstack(sets), [*problem.coefficients, *problem.priors]
    table = np.column_stack([_table(problem, rows), errors])
    return {
        "draws": len(rows),
        "effective_size": round(1 / np.sum(softmax(rows[:, 0]) ** 2)),
        "rows": {
            name: [float(f"{x:.5g}") for x in own] for name, own in zip(names, table, strict=True)
        },
    }
