"""Noise that is tiny beside what the other terms explain.

Every sd has a floor, which keeps the precision far from singular. It is set before the fit, from
what the covariates alone leave. If the noise turns out to lie near it, the floors are lowered.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._model.hyperparameters import Variance
from .._model.latent import Model
from .._model.terms import Term
from .evidence.engine import Engine
from .integration.accuracy import Integral
from .integration.density import Density

# An sd of this many floors has a variance that is wrong by a thousandth.
_CLEAR = 30.0
# Noise below this share of its floor is what rounding and shrinkage leave of a perfect fit.
_LEAST_SHARE = 2e-3
# As a share of the sd of y. Any lower, and no precision could be factorised.
_LEAST_FLOOR = 1e-9


def floored_noise(model: Model, integral: Integral) -> Variance | None:
    """The variance of a response's own noise, if other terms leave it near its floor."""
    noise = model.row_term.scale if model.row_term and model.revealed.any() else None
    if not isinstance(noise, Variance) or len(model.terms) == 1:
        return None
    values = noise.natural(integral.rule.points[:, model.axis_of[noise.name]])
    return noise if integral.rule.weights @ values < (_CLEAR * noise.floor) ** 2 else None


def _residual_sd(engine: Engine, integral: Integral) -> float:
    """Of the row term's innovations, at the heaviest node."""
    rule = integral.nodes or integral.rule
    point = rule.points[np.argmax(rule.weights)]
    mean = Density(engine.model, engine.evidence).coefficients(point[None]).mean
    source, z = engine.conditional(point), np.append(mean, 1.0)[:, None]
    residual = source.prior.parts[0].residual(source.loading @ z, z)
    assert engine.model.row_term is not None
    return float(engine.model.row_term.whiten(source.prior.values, residual).std())


def with_lower_floors(engine: Engine, integral: Integral) -> Model | None:
    """The model to fit instead; None if the floors do not matter, or the fit is perfect."""
    model = engine.model
    if (noise := floored_noise(model, integral)) is None:
        return None
    sd, least = _residual_sd(engine, integral), _LEAST_FLOOR * model.specification.spread
    share = max(sd / (2 * _CLEAR), least) / noise.floor
    if sd < _LEAST_SHARE * noise.floor or share > 0.7:
        return None
    starts = integral.rule.mean
    starts[model.axis_of[noise.name]] = noise.internal(np.array(sd**2))
    lowered: dict[int, Any] = {
        id(parameter): replace(parameter, floor=share * parameter.floor, start=float(start))
        for parameter, start in zip(model.hyperparameters, starts, strict=True)
        if isinstance(parameter, Variance)
    }

    def changed(term: Term) -> Term:
        parts = {field.name: id(getattr(term, field.name)) for field in fields(term)}
        changes = {name: lowered[key] for name, key in parts.items() if key in lowered}
        return replace(term, **changes)

    terms = tuple(map(changed, model.specification.terms))
    return Model(replace(model.specification, terms=terms), model.data)
