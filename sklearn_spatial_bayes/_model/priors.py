"""From a user's ``scipy.stats`` distribution to a hyperparameter."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from .._warnings import warn
from .hyperparameters import Correlation, Given, Range, Variance

Kind = TypeVar("Kind", Correlation, Variance)


def _support(prior: Any, argument: str) -> tuple[float, float]:
    frozen = not hasattr(prior, "freeze")
    if not (frozen and all(hasattr(prior, name) for name in ("logpdf", "cdf", "support"))):
        raise ValueError(
            f"{argument} must be a frozen continuous scipy.stats distribution, such as "
            f"scipy.stats.uniform(0, 1); got {prior!r}."
        )
    low, high = prior.support()
    if np.ndim(low) or not low < high:
        raise ValueError(f"{argument} has invalid parameters: its support is {low, high}.")
    return float(low), float(high)


def _positive_support(prior: Any, argument: str, examples: str) -> tuple[float, float]:
    low, high = _support(prior, argument)
    if low < 0:
        raise ValueError(
            f"{argument} allows negative values. Use a distribution on the positive numbers, "
            f"such as scipy.stats.{examples}."
        )
    return low, high


def _started(parameter: Kind, guess: float, median: float | None) -> Kind:
    """Start the search from the data's guess, unless the prior rules that out."""
    t = np.clip(parameter.internal(np.array([guess, median or guess])), -4.0, 50.0)
    if isinstance(parameter, Correlation) or parameter.log_bounds:
        t = np.clip(t, -4.0, 4.0)
    with np.errstate(all="ignore"):
        at_guess, at_median = parameter.log_prior(t)
    return replace(parameter, start=float(t[0] if at_guess > at_median - 5 else t[1]))


def correlation(
    name: str,
    low: float,
    bound: float,
    prior: Any = None,
    invertible: Callable[[], tuple[float, float]] | None = None,
) -> Correlation:
    """A correlation that is uniform between ``low`` and ``bound``, unless there is a prior.

    A prior is cut to that interval, unless all of it lies within the ``invertible`` one.
    """
    if prior is None:
        return _started(Correlation(name, low, bound, bound, 0.0), 0.4 * bound, None)
    argument = f"{name}_prior"
    support = _support(prior, argument)
    if invertible and np.isfinite(support).all() and (support[0] < low or support[1] > bound):
        # An end that is 1 / eigenvalue, by another routine, still counts as inside.
        widest = np.array(invertible()) * (1 + 1e-8)
        if widest[0] <= support[0] and support[1] <= widest[1]:
            low, bound = min(low, support[0]), max(bound, support[1])
    interval = f"({low:.6g}, {bound:.6g})"
    low, high = max(low, support[0]), min(bound, support[1])
    mass = float(prior.cdf(high) - prior.cdf(low)) if low < high else 0.0
    if not mass > 1e-12:
        raise ValueError(
            f"{argument} has no mass in {interval}, outside which the spatial "
            f"precision can be singular. Give {name} a prior on that interval."
        )
    if mass < 0.999:
        warn(
            f"{argument} puts {1 - mass:.1%} of its mass outside {interval}, where "
            f"I - {name} W can be singular. It is cut to that interval and renormalised. To "
            "go further, give a prior with bounds between which that matrix is invertible."
        )
    parameter = Correlation(name, low, high, bound, 0.0, prior, mass)
    median = float(prior.median())
    inside = median if low < median < high else 0.5 * (low + high)
    guess = 0.4 * bound if low < 0.4 * bound < high else inside
    return _started(parameter, guess, inside or 1e-9)


def variance(
    name: str,
    scale: float,
    floor: float,
    guess: float,
    precision_prior: Any = None,
    sigma_prior: Any = None,
) -> Variance:
    """A variance whose square root is of the order of ``scale``."""
    if precision_prior is not None and sigma_prior is not None:
        raise ValueError("Give at most one of precision_prior and sigma_prior.")
    parameter = Variance(name, scale, floor * scale, 0.0)
    if precision_prior is not None:
        return with_prior(parameter, precision_prior, -2.0, "precision_prior", guess)
    if sigma_prior is not None:
        return with_prior(parameter, sigma_prior, 1.0, "sigma_prior", guess)
    return _started(parameter, guess, None)


def with_prior(
    parameter: Variance, prior: Any, power: float, argument: str, guess: float | None = None
) -> Variance:
    """With a prior on its sd to some power. By default the search starts where it did."""
    guess = guess or float(parameter.natural(np.array(parameter.start)))
    low, high = _positive_support(prior, argument, "halfnorm, halfcauchy, gamma or truncnorm")
    median = float(prior.median()) ** (2 / power) if prior.median() > 0 else guess
    log_bounds = None
    if low > 0 or np.isfinite(high):
        with np.errstate(divide="ignore"):
            a, b = sorted(np.log([low, high]) / power)
        sigmas = 0.5 * np.log([guess, median])
        log_bounds = (
            float(a if np.isfinite(a) else sigmas.min() - 30),
            float(b if np.isfinite(b) else sigmas.max() + 30),
        )
    parameter = replace(parameter, prior=prior, power=power, log_bounds=log_bounds)
    return _started(parameter, guess, median)


def length(
    name: str, unit: float, median: float, log_sd: float, start: float, prior: Any = None
) -> Range:
    """A range, by default log-normal. Its ``median`` and its ``start`` are in ``unit``s."""
    parameter = Range(name, unit, float(np.log(median)), float(log_sd), float(np.log(start)))
    if prior is None:
        return parameter
    low, high = _positive_support(prior, "range_prior", "lognorm or uniform")
    log_bounds, centre = None, float(prior.median())
    if low > 0 or np.isfinite(high):
        ends = np.log([low or 1e-6 * centre, high if np.isfinite(high) else 1e6 * centre])
        log_bounds = float(ends[0] - np.log(unit)), float(ends[1] - np.log(unit))
    parameter = replace(parameter, prior=prior, log_bounds=log_bounds)
    return replace(parameter, start=float(parameter.internal(np.array(centre))))


def given(
    name: str,
    prior: Any,
    argument: str,
    within: tuple[float, float] = (-np.inf, np.inf),
    guess: float | None = None,
) -> Given:
    """A parameter on the scale of its prior. The search starts at a guess, or at its median."""
    low, high = _support(prior, argument)
    if low < within[0] or high > within[1]:
        raise ValueError(
            f"{argument} allows values from {low:g} to {high:g}, but {name} lies between "
            f"{within[0]:g} and {within[1]:g}. Choose a distribution inside that, by its loc and "
            "scale."
        )
    below, centre, above = (float(value) for value in prior.ppf([0.16, 0.5, 0.84]))
    parameter = Given(name, prior, low, high, centre, (above - below) / 2)
    if not low < centre < high:
        raise ValueError(
            f"{argument} has all but no mass inside its support. Choose a narrower one."
        )
    start = centre if guess is None else np.clip(guess, *prior.ppf([1e-4, 1 - 1e-4]))
    return replace(parameter, start=float(parameter.internal(np.array(start))))
