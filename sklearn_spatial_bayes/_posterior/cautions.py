"""Warnings about a fit that has finished, but deserves a second look."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from .._inference.evidence.sites import APPROXIMATIONS, Marginals
from .._inference.noise_floor import floored_noise
from .._linalg.arrays import Array, row_forms
from .._model.hyperparameters import Correlation
from .._model.terms import SparseTerm
from .marginal import Marginal
from .posterior import Posterior
from .separation import separating

# Counts vary far more than a model allows from this ratio of the variances on. Its 95% intervals
# then hold under 80% of them. Usual Poisson fits of textbook data reach about 2.
_OVERDISPERSED = 2.5
# A squared residual counts for at most this, 5 sds, so that a few outliers decide nothing.
_LARGEST_SQUARE = 25.0
# The ratio must also exceed 1 by this many of its standard errors, since it is skewed.
_BEYOND_CHANCE = 5.0
# A mean count, or a share of zeros, is far from what the model expects from this factor on. The
# zeros must also exceed it by this share of the rows.
_FAR_MORE, _MANY_ZEROS = 1.25, 0.05
# So many rows give the expected share of zeros to within 0.01.
_ZERO_ROWS = 3000
# Too small to move a summary: this share of the posterior, and a shift of this many sds.
_SLIGHT_MASS, _SLIGHT_SHIFT = 1e-3, 0.02
# The data press on a bound if the likelihood peaks this many of its sds beyond it.
_PEAK_BEYOND = 2.5
# A posterior mean with less of the prior than this beyond it suggests a mistake in units.
_PRIOR_TAIL = 1e-6


def convergence(posterior: Posterior) -> Iterator[str]:
    """Messages on the numerical methods that fell short."""
    engine = posterior.engine
    if engine.unconverged:
        rule = posterior.rule if posterior.integral.has_evidence else posterior.nodes
        failed = [engine.key(point) in engine.unconverged for point in rule.points]
        if (mass := rule.weights[failed].sum()) > _SLIGHT_MASS:
            method = APPROXIMATIONS[posterior.model.specification.approximation]
            yield (
                f"{method.title} did not converge on "
                f"{mass:.1%} of the posterior. The usual cause is a nearly flat prior on "
                "coefficients that the data do not bound: use a larger coef_precision, "
                "or the default."
                + " With this family, several effects can also explain the same outliers or zeros."
                * (not posterior.model.likelihood.log_concave)
            )
    if not posterior.integral.resolved:
        yield (
            "The integration over the hyperparameters did not converge: their posterior "
            "has a sharp edge or a very irregular shape, so its sds are rough. Try more "
            "informative priors, or fewer effects."
        )
    for name, jacobian in posterior.model.jacobians.items():
        if error := jacobian.slope_error():
            variance = posterior.hyperparameter_moments(posterior.model.axis_of[name])[1]
            if (shift := error * np.sqrt(variance)) > _SLIGHT_SHIFT:
                yield (
                    "This graph cannot be factorised in memory, and the estimate of its "
                    f"log-determinant may have moved {name} by about {shift:.2g} sd. That "
                    "happens near a bound. Fewer links between distant regions would avoid it."
                )


def _prior_bound(posterior: Posterior, names: Sequence[str]) -> list[str]:
    """The coefficients that would move far, or lose much precision, without the prior."""
    model, basis = posterior.model, posterior.model.specification.basis
    k, start = len(basis.precision), int(basis.intercept)
    smoother, z = posterior.coefficient_rule
    # Given the hyperparameters, which is where the prior and the data are weighed.
    covariance = z.mean_covariance(smoother.rule.weights)[:k, :k]
    mean = posterior.mean[:k]
    reach = basis.to_raw[:, :-1] @ covariance
    variance = np.einsum("ij,ij->i", reach, basis.to_raw[:, :-1])
    shift = reach @ basis.precision @ mean
    share = row_forms(reach, basis.precision)
    decided = shift**2 > variance
    if len(model.site_rows):
        decided = (shift**2 > 0.25 * variance) | (share > 0.25 * variance)
        # Under a flat prior, separation shows as a vast sd on the scale of the link.
        vast = variance * basis.scale**2 > (5 * model.specification.spread) ** 2
        decided[start:] |= vast[start:]
        side = model.likelihood_of(model.observed, {}).open_side(
            model.data.response[model.observed]
        )
        flags = separating(model.data.features.covariates[model.observed], side)
        decided[start : start + len(flags)] |= flags
    decided &= variance > 1e-20 / basis.scale**2  # or else a constraint fixes it
    return [name for name, flag in zip(names, decided, strict=True) if flag]


def _information(
    posterior: Posterior, term: SparseTerm, parameter: Correlation, at: Array
) -> float:
    """The Fisher information on a correlation, were the term's values seen but not their variance.

    ``at`` holds three evenly spaced values of the correlation.
    """
    means, step = posterior.hyperparameter_means, at[1] - at[0]
    a, b, c = (term.log_determinant({**means, parameter.name: value}) for value in at)
    return float((2 * b - a - c) / step**2 - ((c - a) / (2 * step)) ** 2 / term.rank) / 2


def _pressed_bound(posterior: Posterior, parameter: Correlation) -> float | None:
    """The end of a correlation's range that the likelihood presses on, if the model goes on."""
    model = posterior.model
    k = model.axis_of[parameter.name]
    mean, variance = posterior.hyperparameter_moments(k)
    end = min(parameter.support, key=lambda end: abs(end - mean))
    if (mean - end) ** 2 > 6 * variance:
        return None
    marginal = posterior.hyperparameter(k)
    x = marginal.ppf([0.1, 0.6, 0.97] if end < mean else [0.9, 0.4, 0.03])
    t = parameter.internal(x)
    log_likelihood = marginal.logpdf(x) - parameter.log_prior(t) + parameter.log_jacobian(t)
    if not np.isfinite(log_likelihood).all():
        return None
    _, slope, bend = np.polynomial.polynomial.polyfit(
        np.abs(x - end) / variance**0.5, log_likelihood, 2
    )
    falls_clearly = log_likelihood[0] - log_likelihood[2] >= 2 and slope <= 0
    if not falls_clearly or slope**2 < -2 * bend * _PEAK_BEYOND**2:
        return None
    owner = model.owner_of(parameter)
    # Where the log-likelihood flattens further out, its bend says nothing of that sd.
    if isinstance(owner, SparseTerm):
        inward = end + (mean - end) * np.array([0.05, 0.1, 0.15])
        if slope**2 / variance < _PEAK_BEYOND**2 * _information(
            posterior, owner, parameter, inward
        ):
            return None
    low, high = owner.valid_interval(parameter) if owner else parameter.support
    room = 1e-3 * (parameter.high - parameter.low)
    return end if low + room < end < high - room else None


LeftOut = Callable[[], tuple[Array, Array]]


def _left_out(posterior: Posterior) -> tuple[Array, Array]:
    """The mean and variance of each site's predictor given the other rows, at the heaviest node."""
    point = posterior.nodes.points[posterior.heaviest_node]
    source = posterior.engine.conditional(point)
    assert source.sites is not None
    marginals = Marginals(source, posterior.density.coefficients(point[None]))
    (precision, shift), variance = source.sites, np.maximum(marginals.variance(), 1e-14)
    cavity = variance / np.maximum(1 - precision * variance, 1e-12)
    return marginals.mean + cavity * (precision * marginals.mean - shift), cavity


def _missed_mean(posterior: Posterior, left_out: LeftOut) -> tuple[float, float] | None:
    """A Poisson model's mean prediction and the mean count, if they are far apart.

    Far is by a quarter, and by more than chance explains in counts drawn from the model.
    """
    model, rows = posterior.model, posterior.model.site_rows
    likelihood = model.likelihood_of(rows, {})
    if not (likelihood.has_fixed_variance and likelihood.exponential):
        return None
    y, share = model.data.response[rows], model.power[rows] / model.power[rows].sum()
    mean, variance = left_out()
    predicted = float(share @ likelihood.response_mean(mean, variance))
    # Suppressed counts are given the values that suit the model best.
    least, most = share @ (y * ~likelihood.suppressed(y)), share @ y
    observed = float(np.clip(predicted, least, most))
    if observed / _FAR_MORE <= predicted <= _FAR_MORE * observed:
        return None
    generator, sd = np.random.default_rng(0), np.sqrt(variance)
    count = int(np.clip(2e6 / len(y), 20, 200))
    means = [share @ likelihood.draw(generator.normal(mean, sd), generator) for _ in range(count)]
    # The model was fitted to these counts, so if it is right their mean is seldom even in its
    # lowest tenth. But one large count can lift their mean far up.
    usual = np.quantile(means, 0.1) <= observed <= max(means)
    return None if usual else (predicted, observed)


def _excess_variance(posterior: Posterior, left_out: LeftOut) -> float | None:
    """The counts' variance about their leave-one-out means over the model's, if far above 1."""
    model, rows = posterior.model, posterior.model.site_rows
    likelihood = model.likelihood_of(rows, {})
    # Every structure but Besag's has noise in each row, which takes up any excess.
    if (
        not likelihood.has_fixed_variance
        or getattr(model.row_term, "structure", "besag") != "besag"
    ):
        return None
    y, share = model.data.response[rows], model.power[rows] / model.power[rows].sum()
    moments = left_out()
    with np.errstate(all="ignore"):
        mean, variance = (
            likelihood.response_mean(*moments),
            likelihood.response_variance(*moments),
        )
        # Suppressed counts are given the values that suit the model best.
        residual = np.where(likelihood.suppressed(y), np.minimum(y - mean, 0.0), y - mean)
        squares = np.minimum(np.nan_to_num(residual**2 / variance), _LARGEST_SQUARE)
        # The variance of each square under the model: that of a Poisson count's, or the cap's.
        noise = np.fmin(2 + 1 / variance, _LARGEST_SQUARE)
    ratio = float(share @ squares)
    least = max(_OVERDISPERSED, 1 + _BEYOND_CHANCE * np.sqrt(share**2 @ noise))
    return ratio if ratio > least else None


def _missed_zeros(posterior: Posterior, left_out: LeftOut) -> str:
    """Sentences to add to a warning, if a model of counts expects far fewer zeros than it saw."""
    model, rows = posterior.model, posterior.model.site_rows
    is_zero = model.data.response[rows] == 0
    if not len(rows) or not model.likelihood.discrete or is_zero.mean() < _MANY_ZEROS:
        return ""
    likelihood = model.likelihood_of(rows, posterior.values_at(posterior.heaviest_node))
    if not likelihood.shows_dispersion:
        return ""
    some = np.arange(0, len(rows), 1 + len(rows) // _ZERO_ROWS)
    mean, variance = (moment[some] for moment in left_out())
    chances = likelihood.take(some).cdf(np.zeros(len(some)), mean, variance)
    expected, seen = float(chances.mean()), float(is_zero[some].mean())
    noise = np.sqrt(chances @ (1 - chances) + 1) / len(some)
    is_far = seen > max(_FAR_MORE * expected, expected + _MANY_ZEROS, expected + 4 * noise)
    return bool(is_far) * (
        f" The model expects {expected:.1%} of the counts to be zero, but {seen:.1%} are. For "
        "that, try families.ZeroInflated or HurdleRegressor."
    )


def has_far_tail(marginal: Marginal) -> bool:
    """Whether its mean lies outside its central 90%."""
    return marginal.std() > 0 and not 0.05 < marginal.cdf(marginal.mean()) < 0.95


def _at_unit_root(posterior: Posterior) -> bool:
    """Whether a dynamic model's persistence is piled against 1."""
    dynamics = getattr(posterior.model.row_term, "dynamics", None)
    for parameter in (dynamics.smooth, dynamics.rough) if dynamics else ():
        mean, variance = posterior.hyperparameter_moments(posterior.model.axis_of[parameter.name])
        # The ratio is 1.75 for a normal whose peak is at the bound.
        if mean > 0.9 and (1 - mean) ** 2 < 1.75 * variance:
            return True
    return False


def doubts(posterior: Posterior, names: Sequence[str]) -> Iterator[str]:
    """Messages on the model and its priors. ``names`` are those of the coefficients."""
    model = posterior.model
    if (count := posterior.integral.n_modes) > 1:
        first, second = model.correlations
        yield (
            f"The posterior of {first.name} and {second.name} has {count} modes: the data "
            "cannot tell which of the two carries the dependence. All are integrated over, "
            f"but a mean and an sd describe them poorly. Look at marginal({first.name!r}), or "
            "add covariates or different error_weights."
        )
    if decided := _prior_bound(posterior, names):
        cause = "separation, very rare outcomes or " if model.likelihood.discrete else ""
        if len(model.site_rows) and not model.likelihood.discrete:
            cause = "separation (a category whose responses are all censored) or "
        yield (
            f"The prior decides the answer for {', '.join(map(repr, decided))}. The cause "
            f"may be {cause}a prior that is far from the data or tighter than they are. "
            "Check how the results change with coef_precision."
        )
    if model.effects and (noise := floored_noise(model, posterior.integral)):
        yield (
            f"The effects leave no noise that can be measured beside them: {noise.name} is at "
            f"its floor, {noise.floor**2:.2g}, which then sets the sds. Conditional predictions "
            "of the fitted rows may be far off. If y has noise that is so small, subtract the "
            "groups' rough levels from it first."
        )
    if _at_unit_root(posterior):
        yield (
            "The posterior of tau and eta is piled against the edge of the stable region: shocks "
            "to y may never die out. Then the edge decides their estimates, and long-run impacts "
            "mean nothing. Add a trend or effects of the periods, or model the changes of y."
        )
    left_out = cache(partial(_left_out, posterior))
    zeros = _missed_zeros(posterior, left_out)
    if means := _missed_mean(posterior, left_out):
        yield (
            f"The model predicts a mean count of about {means[0]:.3g}, but the observed mean is "
            f"{means[1]:.3g}. The usual cause is counts that vary more than a Poisson model's, in "
            "a way that a normal log rate cannot describe. Try SpatialNegativeBinomialINLA." + zeros
        )
    elif ratio := _excess_variance(posterior, left_out):
        other = ", or use SpatialNegativeBinomialINLA" * model.likelihood.exponential
        yield (
            f"The counts are overdispersed: their variance is at least {ratio:.1f} times what "
            "this model allows, so its sds and intervals are too narrow. Add an IID effect with a "
            f"group for each row{other}.{zeros}"
        )
    elif zeros:
        yield zeros.strip()
    for k, parameter in enumerate(model.hyperparameters):
        if (
            isinstance(parameter, Correlation)
            and (end := _pressed_bound(posterior, parameter)) is not None
        ):
            yield (
                f"The posterior of {parameter.name} is piled against its bound, {end:.4g}: the "
                "data call for a value beyond it, where the model still exists. So the bound "
                "decides the estimate, and its sd is too small. Give it a prior with wider "
                "bounds, such as scipy.stats.uniform, or choose a model that allows negative "
                "dependence."
            )
        if parameter.prior is None:
            continue
        mean = posterior.hyperparameter_moments(k)[0]
        if not _PRIOR_TAIL < parameter.prior_cdf(mean) < 1 - _PRIOR_TAIL:
            yield (
                f"The prior of {parameter.name} is far from the data: the posterior mean, "
                f"{mean:.4g}, lies in its extreme tail. Check its location and its units."
            )
