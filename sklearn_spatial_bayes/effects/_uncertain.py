"""From an ``Uncertain`` effect to the model of its covariate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from .._inference.driver import integrate
from .._inputs.covariates import Covariates, Filled
from .._inputs.standard_errors import StandardErrors
from .._inputs.table import Column, Table
from .._model import priors
from .._model.hyperparameters import Unbounded, Variance
from .._model.latent import Model
from .._model.likelihoods import Gaussian
from .._model.terms import SparseTerm, Term
from .._model.terms.autoregression import Autoregression
from .._model.terms.groups import Groups
from .._model.terms.uncertain import Copies, Copy, CovariateMean, Departures, Measurements
from .._posterior.criteria import joint_dic
from .._posterior.posterior import Posterior
from .._storage.kinds import stored
from .._warnings import warn
from ._builder import Builder
from ._effect import Effect
from ._matern import Matern

# The sd of the tie between a coefficient and its copy, as a share of the coefficient's standard
# error by least squares. At 1 it would widen the posterior by up to a third.
_SLACK = 0.03
# A predictor with no noise of its own gets this sd, as a share of its spread. Then it is an
# unknown itself, to which the departures can be added with a factor that varies.
_TRACE_OF_NOISE = 2e-3
# As shares of the covariate's sd: the least standard error, and the least sd of its effects.
_LEAST_ERROR, _FLOOR = 1e-5, 1e-3
# The prior sd of each coefficient of its regression, in sds of the covariate.
_PRIOR_SD = 2.5


@stored("uncertain_effect")
@dataclass(frozen=True)
class Uncertain(Effect):
    """A covariate that is measured with error, or has gaps, or both.

    The true values get a spatial regression on the exact covariates, on the model's own map. The
    column keeps its coefficient and its impacts, which are of the true value, and
    ``effect(column)`` gives the true values' posterior. NaN is an unknown value, in ``predict``
    too. A pipeline's steps leave the column alone.

    Parameters
    ----------
    column : str or int
        The covariate.
    sd : float or str, optional
        The standard error of every value, or the name of a column of them. By default a value that
        is present is exact. Unlike other arguments, it takes no position: ``sd=2`` is the number.
        If X is an array, ``sd=2`` is refused; write ``2.0``, or ``"x2"`` for the third column.

    Examples
    --------
    >>> from sklearn_spatial_bayes import SpatialLagINLA
    >>> from sklearn_spatial_bayes.datasets import load_boston_tracts
    >>> from sklearn_spatial_bayes.effects import Uncertain
    >>> boston = load_boston_tracts()
    >>> X = boston.frame[["RM"]].mask(boston.frame[["RM"]] > 8)
    >>> model = SpatialLagINLA(weights=boston.weights, effects=[Uncertain("RM")])
    >>> list(model.fit(X, boston.target).summary().index)
    ['intercept', 'RM', 'rho', 'sigma2', 'lambda_RM', 'sigma2_RM']
    """

    column: str | int
    sd: float | str | None = None

    @property
    def columns(self) -> list[Column]:
        return [self.sd] if isinstance(self.sd, str) else []

    @property
    def needed(self) -> list[Column]:
        return [self.column]

    def recode(self, covariates: Covariates, table: Table) -> Covariates:
        position = table.position(self.column, "The Uncertain effect")
        name, values = table.names[position], table.numbers([position], gaps=True)
        if position not in covariates.parts:
            raise ValueError(
                f"Uncertain({name!r}) is given twice, or its column is also a location, an "
                "exposure or an effect's column. It must be a covariate alone."
            )
        if len(present := np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(
                f"The Uncertain column {name!r} is {'constant' if len(present) else 'all NaN'}, so "
                "nothing can be learnt of its values or its slope. Drop it."
            )
        return covariates.with_part(Filled(position, float(np.nanmean(values))))

    def terms(self, builder: Builder) -> Iterator[Term]:
        """None yet: ``beside`` adds them, since they depend on the model's other terms."""
        return iter(())

    def _errors(self, table: Table, position: int, spread: float) -> StandardErrors:
        sd, least = 0.0 if self.sd is None else self.sd, _LEAST_ERROR * spread
        if isinstance(sd, str):
            return StandardErrors(position, table.position(sd, "sd"), 0.0, least)
        if isinstance(sd, bool) or not isinstance(sd, Real) or not 0 <= sd < np.inf:
            raise ValueError(
                "The sd of Uncertain must be a number that is not negative, or the name of a "
                f"column of standard errors; got {self.sd!r}."
            )
        if isinstance(sd, Integral) and sd and not table.named:
            raise ValueError(
                f"sd={sd} could be a number or a position. Write sd={sd}.0 for the number, or "
                f"sd='x{sd}' for the column."
            )
        return StandardErrors(position, None, float(sd), least)

    def beside(self, terms: list[Term], builder: Builder) -> list[Term]:
        if builder.form.structure == "besag":
            raise ValueError(
                "'besag' has no errors e, to which an Uncertain covariate adds its own. Use 'bym'."
            )
        position = builder.table.position(self.column, "The Uncertain effect")
        k = int(np.argmax(builder.covariates.sources == position))
        values = builder.table.numbers([position], gaps=True)[:, 0]
        name, spread = builder.label(builder.names[k], "true"), float(np.nanstd(values))
        errors = self._errors(builder.table, position, spread)
        sds = errors.read(builder.table)[~np.isnan(values), 0]
        if np.median(sds) > spread:
            warn(
                f"The standard errors of {name!r}, typically {np.median(sds):.3g}, exceed the sd "
                f"of its measured values, {spread:.3g}, which includes them. So its slope is "
                "barely known. Check that they are no variances, margins of error or percentages."
            )
        on_graph = builder.form.structure is not None
        effects = list(_effects_like(terms, name, spread, on_graph))
        earlier = tuple(term for term in terms if isinstance(term, Departures))
        departures = Departures(
            label=name,
            structure="sar" if on_graph else "iid",
            correlation=priors.correlation(f"lambda_{name}", -1.0, 1.0) if on_graph else None,
            variance=_variance(name, spread),
            covariate=k,
            sds=builder.number(errors)[0],
            mean=_mean(builder, name, float(np.nanmean(values)), spread),
            effects=tuple(term.label for term in effects),
            earlier=earlier,
            slopes=tuple(
                Unbounded(f"{name} on {term.label}", _PRIOR_SD * _PRIOR_SD * spread / term.mean.sd)
                for term in earlier
            ),
            in_field=True,
            explains=True,
        )
        originals = [name, f"W_{name}"][: 1 + (k in builder.lagged)]
        copies = tuple(Copy(f"copy of {row}", builder.scales.spread / spread) for row in originals)
        measurements = Measurements(
            label=f"measurements of {name}",
            of=departures,
            copies=copies,
            slack=_SLACK * np.sqrt(builder.unexplained / builder.observed.sum()) / spread,
            in_field=True,
            explains=True,
        )
        first, *rest = _with_row_term(terms, builder)
        assert isinstance(first, Autoregression)
        first = replace(first, uncertain=(*first.uncertain, Copies(name, copies)))
        return [first, *rest, departures, measurements, *effects, departures.mean]


def _variance(label: str, spread: float) -> Variance:
    return priors.variance(f"sigma2_{label}", spread, _FLOOR, 0.3 * spread**2)


def _mean(builder: Builder, name: str, level: float, spread: float) -> CovariateMean:
    certain = np.flatnonzero(~builder.covariates.uncertain & (np.ptp(builder.values, axis=0) > 0))
    values = builder.values[:, certain]
    return CovariateMean(
        label=f"mean of {name}",
        exact=certain,
        centres=values.mean(axis=0),
        scales=values.std(axis=0),
        level=level,
        sd=_PRIOR_SD * spread,
    )


def _effects_like(terms: list[Term], name: str, spread: float, on_graph: bool) -> Iterator[Term]:
    """Give the covariate an effect for each grouping that y has one for; off a graph, a field."""
    plain = [t for t in terms if isinstance(t, SparseTerm) and t.by is None and not t.explains]
    groups = {
        t.grouping: t for t in plain[::-1] if isinstance(t, Groups) and t.grouping is not None
    }
    for term in groups.values():
        yield Groups(
            label=(label := f"{name}_{term.label}"),
            structure="iid",
            variance=_variance(label, spread),
            grouping=term.grouping,
            n_levels=term.n_levels,
            in_field=True,
            explains=True,
        )
    if (field := next((t for t in plain if isinstance(t, Matern)), None)) and not on_graph:
        elements = replace(field.elements, anisotropic=False) if field.stretch else field.elements
        yield Matern(
            label=(label := f"{name}_field"),
            elements=elements,
            columns=field.columns,
            range=replace(field.range, name=f"range_{label}"),
            variance=_variance(label, spread),
            in_field=True,
            explains=True,
        )


def _with_row_term(terms: list[Term], builder: Builder) -> list[Term]:
    if terms and isinstance(terms[0], Autoregression):
        return terms
    variance = (_TRACE_OF_NOISE * builder.scales.spread) ** 2
    noise = Autoregression(label="field", structure="iid", known_variance=variance, is_noise=True)
    return [noise, *terms]


def given_measurements(model: Model) -> Model:
    """Divide out the evidence of the measured covariates, to leave that of y given them."""
    if not model.has_uncertain:
        return model
    terms = list(model.specification.terms)
    of_covariates = tuple(
        replace(term, copies=()) if isinstance(term, Measurements) else term
        for term in terms
        if isinstance(term, CovariateMean) or (isinstance(term, SparseTerm) and term.explains)
    )
    specification = replace(model.specification, likelihood=Gaussian(), terms=of_covariates)
    alone = Model(specification, model.data.hiding(slice(None)))
    posterior = Posterior(*integrate(alone, None, 1, lambda count: None))
    k, first = next(pair for pair in enumerate(terms) if isinstance(pair[1], Measurements))
    assert isinstance(first, Measurements)
    terms[k] = replace(first, log_evidence=posterior.rule.log_integral, dic=joint_dic(posterior))
    return Model(replace(model.specification, terms=tuple(terms)), model.data)
