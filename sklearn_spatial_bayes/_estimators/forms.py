"""From ``model=`` to the term that has a value for each row."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._linalg.spectrum import invertible_interval, spectral_radius
from .._model import priors
from .._model.description import ModelData, as_used
from .._model.forms import Form
from .._model.hyperparameters import Correlation, Variance
from .._model.likelihoods import Likelihood
from .._model.terms.autoregression import LAMBDA, RHO, Autoregression
from .._model.terms.structures import CONDITIONAL, LOWEST_CORRELATION
from .._usage import unwatched
from .parameters import Parameters


@dataclass(frozen=True)
class Choices:
    """What an estimator class decides, beside its family."""

    form: Form
    approximation: str = "ep"
    dynamic: Any = False
    # Of a field model.
    smooth: Any = False
    vary: Any = False
    resolution: float = 1.0
    scales: int = 2


def check_parts(choices: Choices, likelihood: Likelihood, response: Array) -> None:
    """Refuse a likelihood that lacks what the estimator's other choices need of it."""
    if not isinstance(choices.dynamic, bool | np.bool_):
        raise ValueError(f"dynamic must be True or False; got {choices.dynamic!r}.")
    if choices.dynamic and not (likelihood.linear and likelihood.reveals_all):
        raise ValueError(
            "dynamic=True adds the last period's response to this one's, so it needs a Gaussian "
            "family. For another, put an AR1 or a CAR(time=) among the effects."
        )
    if choices.approximation != "laplace":
        return
    if likelihood.noiseless and not likelihood.reveals(response)[~np.isnan(response)].all():
        cause = "nugget=0" if likelihood.discrete else "censoring"
        raise ValueError(
            f"The Laplace approximation does not exist here: {cause} makes the "
            "likelihood a step, which has no curvature. Use approximation='ep'."
        )
    if not likelihood.log_concave:
        raise ValueError(
            "The Laplace approximation needs a likelihood that is smooth and log-concave in eta, "
            "and this family's is not, so its curvature at a mode misleads. Use approximation='ep'."
        )


def has_row_term(form: Form, likelihood: Likelihood) -> bool:
    """Off a graph, only a Gaussian response needs one, as its noise."""
    return form.structure is not None or likelihood.weights_noise


def _on_graph(name: str, graph: Sparse, estimator: Parameters, prior: Any) -> Correlation:
    standardise = bool(estimator.row_standardize)
    bound = 1.0 if standardise else 1 / spectral_radius(graph)
    return priors.correlation(
        name, -bound, bound, prior, lambda: invertible_interval(as_used(graph, standardise))
    )


def row_term(
    estimator: Parameters,
    form: Form,
    likelihood: Likelihood,
    data: ModelData,
    variance: Variance | None,
) -> Autoregression:
    errors = data.graph_of_errors
    structure = "iid" if form.structure in ("bym", "bym2", None) else str(form.structure)
    correlation = None
    if structure == "sar":
        correlation = _on_graph(LAMBDA, errors, estimator, estimator.lambda_prior)
    elif form.structure == "bym2":
        correlation = priors.correlation(LAMBDA, 0.0, 1.0, estimator.lambda_prior)
    elif structure in LOWEST_CORRELATION:
        matrix = partial(CONDITIONAL[structure], data.weight, errors)
        low, prior = LOWEST_CORRELATION[structure], estimator.lambda_prior
        correlation = priors.correlation(LAMBDA, low, 1.0, prior, lambda: matrix().valid_interval())
    return Autoregression(
        label="field",
        structure=structure,
        rho=_on_graph(RHO, data.graph, estimator, estimator.rho_prior) if form.lag else None,
        correlation=correlation,
        variance=variance,
        share=-int(form.structure == "bym2"),
        row_standardize=bool(unwatched(estimator).row_standardize),
        weighted=likelihood.weights_noise,
        is_noise=form.structure is None,
    )
