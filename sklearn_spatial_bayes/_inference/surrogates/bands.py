"""What the spectra of fields say of the shape of the evidence, after Whittle (1954).

Waves of about one frequency make a *band*. The fields and the noise give its waves the variance
S(theta). If there are n of them, and their squares add up to e times S at the centre, they add

    -(n l + e (exp(-l) - 1)) / 2,    l = log S(theta) - log S(centre)

to the log evidence. That holds far into the tails, where a field vanishes or another stands in for
it. It is linear in the *weights* n and e, which are known only roughly and are learnt from probes.

The fields of varying slopes have no bands: they stand in for each other in ways that these miss.
"""

import numpy as np
from scipy.optimize import nnls

from ..._linalg.arrays import Array
from ..._model.hyperparameters import Values
from ..._model.latent import Model
from ..._model.terms import Spectrum
from ..integration.density import Probe

# The lowest frequency, in radians over the size of the map, and the ratio of each to the last.
_LOWEST, _RATIO = 2.0, 1.6
# A map is taken as three parts with as many rows each, which fill these shares of its square.
_AREAS = np.array([[0.02], [0.1], [0.38]])
# Below this l, a band goes on along its tangent, so that a wrong weight cannot explode.
_DEEPEST = -2.0
# How far the weights may miss the gradient and the curvature at the centre, in posterior sds.
_GRADIENT_SLACK, _CURVATURE_SLACK = 0.5, 0.3


class _Stack:
    """Fields over the same coordinates, whose spectra add up."""

    def __init__(self, spectra: list[Spectrum], n_rows: int) -> None:
        self.spectra, dimension, copies = spectra, len(spectra[0].columns), spectra[0].copies
        count = np.log(max(spectrum.highest for spectrum in spectra) / _LOWEST) / np.log(_RATIO)
        self.frequencies = _LOWEST * _RATIO ** np.arange(max(count, 1))
        areas = copies * _AREAS
        waves = areas * np.log(_RATIO) * self.frequencies**dimension / (np.pi * dimension)
        # A part of the map shows no more waves than it has rows. The rest add to its noise.
        rows = n_rows / len(_AREAS)
        shown = np.diff(np.minimum(waves.cumsum(axis=1), rows), prepend=0.0)
        self._unit_noise, self._aliased = areas[:, 0] / rows, np.maximum(waves - shown, 0) / rows
        # Each part's last band has its rows beyond the mesh's waves.
        shown = np.column_stack([shown, rows - shown.sum(axis=1)])
        self._kept = shown > 1e-6
        self.waves = shown[self._kept]

    def variances(self, values: Values, noise: Array) -> Array:
        signal = sum(spectrum.at(values, self.frequencies) for spectrum in self.spectra)
        floors = noise * self._unit_noise + signal @ self._aliased.T
        return (np.pad(signal, [(0, 0), (0, 1)])[:, None] + floors[:, :, None])[:, self._kept]


class Bands:
    """The weights are ``mean`` plus ``root`` times standard normals. Only fields have any."""

    def __init__(self, model: Model, centre: Probe, covariance: Array) -> None:
        """``covariance`` is roughly the posterior's."""
        assert centre.curvature is not None
        fields: dict[object, list[Spectrum]] = {}
        # The field of an uncertain covariate is seen in its measurements, and not in the responses.
        plain = (term for term in model.effects if not (term.by or term.explains))
        for spectrum in filter(None, (term.spectrum for term in plain)):
            fields.setdefault((spectrum.columns, spectrum.copies), []).append(spectrum)
        self._model, self._blur, n_rows = model, centre.curvature.blur, int(model.observed.sum())
        self._stacks = [_Stack(spectra, n_rows) for spectra in fields.values() if n_rows]
        self.mean, self.root = np.zeros(0), np.zeros((0, 0))
        if not self._stacks:
            return
        self._origin = self._logs(centre.point[None])
        n = np.concatenate([stack.waves for stack in self._stacks])
        slopes = -2 * self.with_gradients(centre.point[None])[0, 1:, : len(n)]  # of each band's l
        used = slopes.any(axis=1)
        whiten = np.linalg.cholesky(covariance[used][:, used]).T
        information = whiten @ centre.curvature.information[used][:, used] @ whiten.T
        self._learn(n, whiten @ slopes[used], whiten @ centre.gradient[used], information)
        self.information = slopes * self.mean[len(n) :] @ slopes.T / 2  # at the centre

    def _learn(self, n: Array, slopes: Array, gradient: Array, information: Array) -> None:
        """Fit the weights to the centre's gradient and average information. Both expect ``n``.

        With l' the ``slopes``, a band adds (e - n) l' / 2 to one, and e l' l'^T / 2 to the other.
        """
        a, b = np.triu_indices(len(slopes))
        first = np.hstack([-slopes, slopes]) / 2 / _GRADIENT_SLACK
        second = np.hstack([0 * slopes[a], slopes[a] * slopes[b]]) / 2 / _CURVATURE_SLACK
        # A count may be off by its own size. Given it, e has the variance 2 n, doubled for safety.
        of_n, of_e = np.diag((n**2 + n) ** -0.5), np.diag((4 * n) ** -0.5)
        prior, expected = np.block([[of_n, 0 * of_n], [-of_e, of_e]]), np.append(n, n)
        seen = [gradient / _GRADIENT_SLACK, information[a, b] / _CURVATURE_SLACK, prior @ expected]
        design = np.vstack([first, second, prior]) * expected
        # With a negative weight, a tail would rise for ever.
        self.mean = expected * nnls(design, np.concatenate(seen), maxiter=100 * len(n))[0]
        self.root = expected[:, None] * np.linalg.inv(np.linalg.qr(design, mode="r"))

    def _logs(self, points: Array) -> Array:
        values = {name: value[:, None] for name, value in self._model.values(points).items()}
        noise = np.full((len(points), 1), self._blur + 1e-300)
        if self._model.row_term and (scale := self._model.row_term.scale):
            noise += values[scale.name]
        return np.log(np.hstack([stack.variances(values, noise) for stack in self._stacks]))

    def __call__(self, points: Array) -> Array:
        """The *shapes*, which multiply the weights: those of every band's n, then of its e."""
        if not self._stacks:
            return np.zeros((len(points), 0))
        logs = self._logs(points) - self._origin
        held = np.maximum(logs, _DEEPEST)
        return -0.5 * np.hstack([logs, np.exp(-held) * (1 + held - logs) - 1])

    def with_gradients(self, points: Array) -> Array:
        """The shapes, with the axes (point, value or derivative, weight)."""
        (m, d), step = points.shape, 1e-4
        moves = np.vstack([np.zeros(d), step * np.eye(d), -step * np.eye(d)])
        found = self((points[:, None] + moves).reshape(-1, d))
        found = found.reshape(m, len(moves), found.shape[1])
        return np.hstack([found[:, :1], (found[:, 1 : d + 1] - found[:, d + 1 :]) / (2 * step)])
