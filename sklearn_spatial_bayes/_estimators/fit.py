"""A posterior with the names of the user's table."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._inference.evidence.choice import choose_engine
from .._inference.evidence.form import Evidence
from .._inference.integration.accuracy import Integral
from .._inference.integration.thinning import heavy_tails
from .._inputs.points.point_map import Located
from .._inputs.table import Table
from .._inputs.time.panel_map import PanelMap
from .._linalg.arrays import Array
from .._linalg.patterns import Sparse
from .._linalg.series import TraceSeries
from .._linalg.threads import serial_blas
from .._model.description import Features, ModelData, Query, Rows
from .._model.hyperparameters import Derived
from .._model.latent import Model, Specification
from .._model.likelihoods import Sites
from .._model.likelihoods.gaussian import normal_log_density
from .._model.terms.autoregression import HEADLINE
from .._model.terms.groups import Groups
from .._model.terms.structured import Structured
from .._model.terms.structures import CONDITIONAL, symmetrised
from .._posterior import prediction
from .._posterior.changes import Change
from .._posterior.criteria import Criteria, compute_criteria, compute_pit
from .._posterior.impacts import Impacts
from .._posterior.of_moments import posterior_of
from .._posterior.posterior import Posterior
from .._warnings import warn
from .effect_tables import EffectTables
from .integration import Integration
from .labels import Labels

# An estimated log evidence with a larger standard error can sway a comparison of models.
_EVIDENCE_SD = 0.05


@dataclass(frozen=True)
class Record:
    """All that a fit stores. The rest is computed again when it is needed."""

    specification: Specification
    data: ModelData
    labels: Labels
    integral: Integral
    solved: Array | None  # the costly hyperparameters at which ``evidence`` is known
    evidence: Evidence | None
    sites: tuple[tuple[tuple[float, ...], Array, Array], ...]  # at each node
    series: tuple[TraceSeries | None, ...] = ()  # of each of the model's ``jacobians``


def fingerprint_of(y: Array, is_density: Array, suppressed: Array, power: Array) -> str:
    rows = np.column_stack([y + 0.0, is_density, suppressed, power])[~np.isnan(y)]
    return hashlib.blake2b(rows[np.lexsort(rows.T)].tobytes()).hexdigest()


class Fit:
    """A posterior with its labels, and the results that are computed on first use."""

    def __init__(self, posterior: Posterior, labels: Labels) -> None:
        self.posterior, self.labels, self.model = posterior, labels, posterior.model
        self.effects = EffectTables(posterior, labels)
        self._impacts: dict[tuple[bool, int | None], Impacts] = {}

    def record(self) -> Record:
        posterior, engine, model = self.posterior, self.posterior.engine, self.model
        solved = evidence = None
        if engine.known:
            rule = posterior.rule if posterior.integral.has_evidence else posterior.nodes
            solved = np.unique(rule.points[:, : engine.n_costly], axis=0)
            evidence = engine.at_costly(solved)
        keys = dict.fromkeys(map(engine.key, posterior.nodes.points)) if engine.sites else ()
        sites = tuple((key, *engine.sites[key]) for key in keys)
        return Record(
            model.specification,
            model.data,
            self.labels,
            replace(posterior.integral, nodes=posterior.nodes),
            solved,
            evidence,
            sites,
            tuple(jacobian.series for jacobian in model.jacobians.values()),
        )

    @classmethod
    def from_record(cls, record: Record) -> "Fit":
        engine = choose_engine(Model(record.specification, record.data))
        if record.solved is not None and record.evidence is not None:
            for k, point in enumerate(record.solved):
                engine.known[engine.key(point)] = record.evidence.take(np.array([k]))
        engine.sites = {key: Sites(*sites) for key, *sites in record.sites}
        if any(record.series):
            for jacobian, series in zip(
                engine.model.jacobians.values(), record.series, strict=True
            ):
                jacobian.series = series
        return cls(posterior_of(engine, record.integral), record.labels)

    @cached_property
    @serial_blas()
    def criteria(self) -> Criteria:
        found = compute_criteria(self.posterior)
        pointwise = found.log_cpo, found.log_mean, found.mean_log, found.variance_log
        return Criteria(found.dic, *map(self.labels.on_all_rows, pointwise))

    @cached_property
    @serial_blas()
    def pit(self) -> Array:
        return self.labels.on_all_rows(compute_pit(self.posterior))

    def changes(self, features: Features | None = None) -> dict[str, Change]:
        """The change in each covariate that has impacts; by default at the fitted rows."""
        values = (features or self.model.data.features).covariates
        found = self.labels.columns.covariates.changes(values)
        return dict(zip(self.labels.causes, found, strict=True))

    def impacts(self, lasting: bool, label: int | None, of: dict[str, Change] | None) -> Impacts:
        """The impacts of some changes; if ``of`` is None, those of the covariates."""
        key = lasting and self.model.row_term is not None and self.model.row_term.has_memory, label
        if of is not None:
            return Impacts(self.posterior, list(of.values()), *key)
        if key not in self._impacts:
            self._impacts[key] = Impacts(self.posterior, list(self.changes().values()), *key)
        return self._impacts[key]

    @property
    def hyperparameters(self) -> list[str]:
        """The rows of the summary after the coefficients."""
        return list(self.model.reported)

    def integration(self) -> Integration:
        integral, names = self.posterior.integral, [*self.labels.coefficients, *self.model.reported]
        errors = pd.Series(np.full(len(names), integral.error), names, name="error")
        return Integration(integral.method, integral.n_evaluations, errors)

    @property
    def fingerprint(self) -> str:
        """The same for any two models whose criteria are of the same data, in any order."""
        y, likelihood = self.model.data.response, self.model.likelihood
        return fingerprint_of(
            y, likelihood.is_density(y), likelihood.suppressed(y), self.model.power
        )

    @serial_blas()
    def log_evidence(self) -> float:
        offset, sd = self.posterior.evidence_error
        if sd > _EVIDENCE_SD:
            warn(
                "This graph cannot be factorised in memory, so log_marginal_likelihood_ is an "
                f"estimate, with a standard error of {sd:.2g}. Models that differ by less than a "
                "few of those cannot be told apart."
            )
        return self.posterior.rule.log_integral + offset

    def means(self) -> dict[str, Any]:
        """The fitted attributes."""
        posterior, specification = self.posterior, self.model.specification
        raw, intercept = posterior.to_raw @ posterior.mean, int(specification.basis.intercept)
        covariates, both = self.labels.columns.covariates, np.zeros((2, len(self.model.slope_rows)))
        both[0], both[1, specification.lagged] = np.split(raw[intercept:], [len(covariates)])
        sources, width = covariates.sources[: covariates.n_plain], len(self.labels.column_names)
        # One more column takes those of the index. A column with several levels has no one slope.
        by_column = np.zeros((2, width + 1))
        by_column[:, sources] = both[:, : len(sources)]
        several = np.bincount(sources % (width + 1), minlength=width + 1) > 1
        coef, lag_coef = np.where(several & (by_column != 0), np.nan, by_column)[:, :-1].copy()
        # An estimated one is left until it is asked for.
        is_known = posterior.has_likelihood and not posterior.is_estimated
        known = {"log_marginal_likelihood_": self.log_evidence()} if is_known else {}
        return {
            "coef_": coef,
            "lag_coef_": lag_coef,
            "intercept_": float(raw[0]) if intercept else 0.0,
            **known,
            **{
                f"{name}_": posterior.reported_mean(name)
                for name in HEADLINE
                if name in self.model.reported
            },
        }

    def weights(self) -> Sparse:
        """A copy of the graph as used. A conditional autoregression makes it symmetric."""
        model = self.model
        if model.row_term is None or model.row_term.is_noise:
            raise AttributeError("This model uses no graph, so it has no weights_.")
        fields = [term for term in model.terms if isinstance(term, Structured) and term.in_field]
        if any(t.structure in CONDITIONAL for t in fields) and model.data.error_graph is None:
            return symmetrised(model.data.graph).copy()
        return model.weights.copy()

    def prior_density(self, name: str, x: Array) -> Array | None:
        """None for a function of several parameters."""
        if isinstance(parameter := self.model.reported.get(name), Derived):
            return None
        if parameter is not None:
            with np.errstate(all="ignore"):
                t = parameter.internal(x)
                return np.nan_to_num(np.exp(parameter.log_prior(t) - parameter.log_jacobian(t)))
        basis = self.model.specification.basis
        row = basis.to_raw[self.labels.coefficients.index(name)]
        variance = row[:-1] @ np.linalg.solve(basis.precision, row[:-1])
        return np.exp(normal_log_density(x, row[-1], np.maximum(variance, 1e-300)))

    def warn_of_tails(self, with_sd: bool = False) -> None:
        """Only rho moves a mean, unless an exponential link turns variances into means."""
        model = self.model
        moving = model.correlations if with_sd or model.likelihood.exponential else [model.feedback]
        shares = heavy_tails(model, self.posterior.rule)
        if heavy := [p.name for p in moving if p and p.name in shares]:
            warn(
                f"The posterior of {heavy[0]} reaches so close to its bound that "
                f"1 / (1 - {heavy[0]}) has a heavy tail. Means and sds are taken over its "
                "central 99.99%, and depend on that cut. Prefer the median and the quantiles."
            )

    def _later_rows(self, table: Table) -> Rows | None:
        location = self.labels.location
        return location.later_rows(table) if isinstance(location, PanelMap) else None

    def predictable(self, table: Table) -> Table:
        """The table, if all its rows can be predicted."""
        if self._later_rows(table) is not None:
            raise ValueError(
                "X has rows of the first period, which a dynamic model is given and does not "
                "describe. Pass only later ones."
            )
        return table

    def requests(self, table: Table) -> list[prediction.Request]:
        """What to predict for a table. A dynamic model's first period is left out."""
        if (rows := self._later_rows(table)) is not None:
            later = self.requests(table.take(rows) if len(rows) else self.predictable(table))
            return [replace(request, positions=rows[request.positions]) for request in later]
        location, features = self.labels.location, self.labels.columns.read(table)
        if isinstance(location, Located):
            indirect = not self.posterior.engine.is_free or bool(self.model.effects)
            return location.requests(table, features, self.model.data, indirect)
        return location.requests(table, features, self.model.data)

    def query(self, table: Table) -> Query:
        """The rows, for results that need no neighbours. New ones are numbered after the map."""
        rows = self.model.n + np.arange(table.n)
        features = self.labels.columns.read(table)
        if any(isinstance(t, Groups) and t.grouping is None and t.by for t in self.model.effects):
            for request in self.requests(table):
                if request.rows is not None:
                    fitted = request.rows < self.model.n
                    rows[request.positions[fitted]] = request.rows[fitted]
        return Query(features, rows)
