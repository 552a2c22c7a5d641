"""How the evidence and the posterior mean change with the hyperparameters.

With the sites held still, the derivative of the log evidence in theta_j is

    (d log|Q| - E[d (r' Q r)]) / 2

summed over the terms, and one selected inverse gives every trace in that mean. The
curvature is the average information of Gilmour, Thompson and Cullis (1995): a change in
theta_j is read as a shift t_j of r, and the information on it is t' (Q - Q Cov(r) Q) t.
That costs one solve for each hyperparameter.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._linalg.arrays import Array
from ..._linalg.patterns import on_pattern, product, times
from ..._model.hyperparameters import Values
from ..._model.terms import derivative
from .conditional import Conditional
from .form import Coefficients
from .prior import Part, PriorSystem
from .sites import Approximation, Marginals
from .system import Affine

# Of a one-sided difference in a parameter of the likelihood, relative to its value.
_STEP = 1e-6


@dataclass(frozen=True)
class Forces:
    """Linear forms in (v, z), as columns. ``on_z`` leaves out that v moves with z."""

    on_v: Array
    on_z: Array

    def add(self, k: int, target: Affine, force: Array, factor: float = 1.0) -> None:
        self.on_v[:, k] += factor * (target.transposed @ force)[:, 0]
        if target.known is not None:
            self.on_z[:, k] += factor * (force[:, 0] @ target.known)[:-1]


class Derivatives:
    """At one point, and in the values of the hyperparameters, not on their internal scales.

    ``scale`` multiplies every variance of ``source``, which may have been solved without it.
    """

    def __init__(
        self,
        source: Conditional,
        values: Values,
        scale: float,
        mean: Array,
        covariance: Array,
        method: Approximation | None = None,
    ) -> None:
        """``mean`` and ``covariance`` are those of z."""
        self._source, self._values, self._scale = source, values, scale
        self._model, self._prior = source.system.model, PriorSystem(source.system, values)
        self._axis_of = {name: k for k, name in enumerate(values)}
        self._z, self._covariance = np.append(mean, 1.0)[:, None], covariance
        self._v, self._method = source.loading @ self._z, method
        self._of_sites = dict(self._likelihood_parameters(method)) if method else {}

    def _zero(self, count: int) -> Forces:
        return Forces(np.zeros((len(self._v), count)), np.zeros((len(self._covariance), count)))

    def _parameters(self) -> Iterator[tuple[Part, str, int, Array]]:
        """Each sparse term's parameters, with the derivatives of its ``map_factors``."""
        for part in self._prior.parts:
            for parameter in part.term.parameters:
                name = parameter.name
                changes = derivative(part.term.map_factors, self._values, name)
                yield part, name, self._axis_of[name], changes

    def _dense_parameters(self) -> Iterator[tuple[slice, int, Array, Array]]:
        """Each dense term's parameters, with its precision and the derivative of that."""
        for term, columns in zip(self._model.dense_terms, self._model.dense_columns, strict=True):
            for parameter in term.parameters:
                change = derivative(term.precision, self._values, parameter.name)
                yield columns, self._axis_of[parameter.name], term.precision(self._values), change

    def _likelihood_parameters(self, method: Approximation) -> Iterator[tuple[int, Array]]:
        """Each, with the derivatives of the rows' log terms, site precisions and site shifts."""
        model, values = self._model, self._values
        for parameter in model.likelihood.parameters:
            name, (low, high) = parameter.name, parameter.support
            step = _STEP * min(values[name] - low, high - values[name], 1.0 + abs(values[name]))
            moved = model.likelihood_of(model.site_rows, {**values, name: values[name] + step})
            log_terms, sites = method.match(moved)
            change = np.array([log_terms, *sites]) - [method.log_terms, *method.implied]
            yield self._axis_of[name], change / step

    def _push(self, forces: Forces, k: int, part: Part, force: Array) -> None:
        """Add a force on a term's r."""
        for g, target in zip(part.term.map_factors(self._values), part.block.maps, strict=True):
            forces.add(k, target, force, g)

    def _shift(self, part: Part, changes: Array, v: Array, z: Array) -> Array | float:
        """How r moves with a parameter of its filter."""
        pairs = zip(changes, part.block.maps, strict=True)
        return sum(change * target.of(v, z) for change, target in pairs if change)

    def respond(self, forces: Forces) -> tuple[Array, Array]:
        """The posterior covariance times the forces: its rows for v given z, and for z."""
        on_z = forces.on_z + self._source.loading[:, :-1].T @ forces.on_v
        return self._scale * self._source.covariance_times(forces.on_v), self._covariance @ on_z

    def _trace(self, part: Part, name: str, changes: Array) -> float:
        """Of K^-1 times the derivative of S' Q S."""
        rows, pattern = part.rows(), self._source.system.precision.pattern
        moved = part.term.derivative(self._values, name) @ rows
        change = product(rows.T, moved + 2 * (part.precision @ part.rows(changes)))
        return float(on_pattern(pattern, self._source.inverse()).multiply(change).sum())

    def gradient(self) -> tuple[Array, Array]:
        """Of the log evidence; and of minus twice the log density of z, as matrices.

        Those act on [1, x], where z is its mean plus the Cholesky root of its covariance times x.
        """
        source, values, system = self._source, self._values, self._source.system
        # Columns whose outer products add up to the second moment of (v, z), but for K^-1
        # itself. Those of the constraints count negatively.
        root = np.zeros((len(self._z), len(self._z) + source.kriging.shape[1]))
        root[:, :1], root[:-1, 1 : len(root)] = self._z, np.linalg.cholesky(self._covariance)
        latent = source.loading @ root
        latent[:, len(root) :] = np.sqrt(self._scale) * source.kriging
        total = np.zeros(len(self._axis_of))
        forms = np.zeros((len(total), len(root), len(root)))

        def inner(k: int, first: Array, second: Array) -> float:
            of_z, rest = slice(len(root)), slice(len(root), None)
            forms[k] += (form := first[:, of_z].T @ second[:, of_z])
            return float(form.trace() - np.einsum("ij,ij->", first[:, rest], second[:, rest]))

        traces = self._scale * system.precision.traces(source.inverse()) if system.size else None
        for part in self._prior.parts:
            term, count = part.term, len(part.block.factors(values))
            residual = part.residual(latent, root)
            slopes = term.log_determinant_slopes(values)
            for parameter, slope in zip(term.parameters, slopes, strict=True):
                name, k = parameter.name, self._axis_of[parameter.name]
                energy = inner(k, residual, times(term.derivative(values, name), residual))
                changes = derivative(term.map_factors, values, name)
                if isinstance(shift := self._shift(part, changes, latent, root), np.ndarray):
                    energy += inner(k, 2 * shift, times(part.precision, residual))
                if traces is not None:
                    energy += float(derivative(part.block.factors, values, name) @ traces[:count])
                    if not term.has_fixed_pieces:
                        energy += self._scale * self._trace(part, name, changes)
                total[k] += 0.5 * (slope - energy)
            traces = None if traces is None else traces[count:]
        for columns, k, precision, change in self._dense_parameters():
            energy = inner(k, root[columns], change[:, None] * root[columns])
            total[k] = 0.5 * (change @ (1 / precision) - energy)
        return total, (forms + forms.transpose(0, 2, 1)) / 2

    def information(self) -> tuple[Array, Array]:
        """The average information, and its diagonal if every term were observed."""
        count = len(self._axis_of)
        forces, whole = self._zero(count), np.zeros((count, count))
        # The shifts of each term's earlier parameters.
        earlier: dict[object, list[tuple[int, Array]]] = {}

        def record(term: object, k: int, shift: Array, force: Array) -> None:
            earlier.setdefault(term, []).append((k, shift))
            for j, other in earlier[term]:
                whole[j, k] = whole[k, j] = whole[j, k] + other.ravel() @ force.ravel()

        for part, name, k, changes in self._parameters():
            residual = part.residual(self._v, self._z)
            shift = part.term.relative_change(self._values, name, residual) / np.sqrt(2)
            shift += self._shift(part, changes, self._v, self._z)
            self._push(forces, k, part, force := times(part.precision, shift))
            record(part, k, shift, force)
        for columns, k, precision, change in self._dense_parameters():
            forces.on_z[columns, k] = force = change * self._z[columns, 0] / np.sqrt(2)
            record(columns.start, k, force / precision, force)
        # The sites count as one more term, whose r is their means less the linear predictors.
        # That needs positive precisions, so those near a change of sign are left out.
        least = 1e-12 if self._model.likelihood.log_concave else 0.05
        for k, change in self._of_sites.items():
            assert self._method is not None
            eta, sites = self._source.system.at_sites, self._method.sites
            mean, precision = eta.of(self._v, self._z)[:, 0], np.maximum(sites.precision, 1e-300)
            sharpen, push = change[1:] * (sites.precision > least * precision.mean())
            by_width = sharpen * (sites.shift / precision - mean)
            force = push - sharpen * mean - (1 - np.sqrt(0.5)) * by_width
            forces.add(k, eta, -force[:, None])
            record(self._method, k, force / precision, force)
        on_v, on_z = self.respond(forces)
        explained = forces.on_v.T @ (on_v + self._source.loading[:, :-1] @ on_z)
        explained += forces.on_z.T @ on_z
        return whole - (explained + explained.T) / 2, whole.diagonal()

    def drift(self) -> tuple[Array, Array]:
        """The derivatives of the posterior means of v given z, and of z, in columns."""
        forces = self._zero(len(self._axis_of))
        for part, name, k, changes in self._parameters():
            residual = part.residual(self._v, self._z)
            force = times(part.term.derivative(self._values, name), residual)
            if isinstance(shift := self._shift(part, changes, self._v, self._z), np.ndarray):
                force += times(part.precision, shift)
                weighted = times(part.precision, residual)
                for change, target in zip(changes, part.block.maps, strict=True):
                    forces.add(k, target, weighted, -change)
            self._push(forces, k, part, -force)
        for columns, k, _, change in self._dense_parameters():
            forces.on_z[columns, k] = -change * self._z[columns, 0]
        return self.respond(forces)

    def through_sites(self, z: Coefficients) -> tuple[Array, Array]:
        """What the likelihood adds to the gradient, and the outer product of its rows' scores."""
        source, count, method = self._source, len(self._axis_of), self._method
        gradient, information = np.zeros(count), np.zeros((count, count))
        if method is None:
            return gradient, information
        eta, marginals = source.system.at_sites, Marginals(source, z)

        def at_sites(on_v: Array, on_z: Array) -> Array:
            return eta.rows @ on_v + marginals.slopes @ on_z

        axes = list(self._of_sites)
        scores, sharpen, push = np.reshape(
            list(self._of_sites.values()), (len(axes), 3, len(marginals.mean))
        ).transpose(1, 0, 2)
        if (leverage := method.leverage(marginals)) is not None:
            gradient += leverage @ at_sites(*self.drift())
            forces = self._zero(1)
            forces.add(0, eta, leverage[:, None])
            pull = at_sites(*self.respond(forces))[:, 0]
            scores += pull * (push - sharpen * method.state[0]) - marginals.variance() * sharpen / 2
        gradient[axes] += scores.sum(axis=1)
        centred = scores - scores.mean(axis=1, keepdims=True)
        information[np.ix_(axes, axes)] = centred @ centred.T
        return gradient, information
