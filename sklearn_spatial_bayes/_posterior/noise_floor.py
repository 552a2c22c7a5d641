"""Noise that is tiny beside what the other terms explain.

Every sd has a floor, which keeps the precision far from singular. It is set before the fit, from
what the covariates alone leave. If the noise turns out to lie near it, the floors are lowered.
"""

from dataclasses import fields, replace
from typing import TYPE_CHECKING

import numpy as np

from .._model.hyperparameters import Variance
from .._model.latent import Model
from .._model.terms import Term

if TYPE_CHECKING:
    from .posterior import Posterior

# An sd of this many floors has a variance that is wrong by a thousandth.
_CLEAR = 30.0
# Noise below this share of its floor is what rounding and shrinkage leave of a perfect fit.
_LEAST_SHARE = 2e-3


def floored_noise(posterior: "Posterior") -> Variance | None:
    """The variance of a response's own noise, if its floor matters."""
    model = posterior.model
    noise = model.row_term.scale if model.row_term and model.exact.any() else None
    if not isinstance(noise, Variance):
        return None
    return (
        noise if posterior.hyperparameter_means[noise.name] < (_CLEAR * noise.floor) ** 2 else None
    )


def _residual_sd(posterior: "Posterior") -> float:
    """Of the row term's innovations, at the heaviest node."""
    node = int(np.argmax(posterior.nodes.weights))
    source = posterior.engine.conditional(posterior.nodes.points[node])
    z = posterior.node_normals.mean[node][:, None]
    residual = source.prior.parts[0].residual(source.loading @ z, z)[:, 0]
    assert posterior.model.row_term is not None
    return float(posterior.model.row_term.whiten(source.prior.values, residual[:, None]).std())


def with_lower_floors(posterior: "Posterior") -> Model | None:
    """The model to fit instead; None if the floors do not matter, or the fit is perfect."""
    if (noise := floored_noise(posterior)) is None:
        return None
    if (sd := _residual_sd(posterior)) < _LEAST_SHARE * noise.floor:
        return None
    model, share = posterior.model, min(sd / noise.floor / (2 * _CLEAR), 1.0)
    starts = posterior.rule.mean
    starts[model.axis_of[noise.name]] = noise.internal(np.array(sd**2))
    lowered = {
        id(parameter): replace(parameter, floor=share * parameter.floor, start=float(start))
        for parameter, start in zip(model.hyperparameters, starts, strict=True)
        if isinstance(parameter, Variance)
    }

    def changed(term: Term) -> Term:
        parts = {field.name: id(getattr(term, field.name)) for field in fields(term)}
        return replace(
            term, **{name: lowered[key] for name, key in parts.items() if key in lowered}
        )

    terms = tuple(map(changed, model.specification.terms))
    return Model(replace(model.specification, terms=terms), model.regions)
