"""The evidence when every response is observed exactly.

The residual u is linear in rho and its precision is a sum of fixed terms, so after one
pass over the data only the log-determinants depend on n.
"""

import numpy as np

from .._linalg.arrays import Array
from .._model.latent import Model
from .evidence import Evidence, least_squares


class CompleteEngine:
    def __init__(self, model: Model, n_threads: int = 1) -> None:
        self._model, self._n_threads = model, n_threads
        self.method = "interpolated"  # of the log-determinants
        # -u = (columns[0] - rho columns[1]) [z, 1]
        columns = [model.inner + model.field_offset]
        if model.specification.lag:
            columns.append(model.weights @ model.field_offset)
        design = columns[0][:, :-1]
        sides = np.column_stack([part[:, -1] for part in columns])
        self._centres = -least_squares(design.T @ design, design.T @ sides).T
        # Smooths are filtered too, so with them only a centre fixed in rho is exact.
        if model.specification.smooths:
            self._centres[1:] = 0.0
            for part in columns:
                part[:, -1] += part[:, :-1] @ self._centres[0]
        else:
            for part, centre in zip(columns, self._centres, strict=True):
                part[:, -1] += design @ centre

        terms, width = model.structure.terms, design.shape[1] + 1
        self._grams = np.zeros((len(terms), 2 * len(columns) - 1, width, width))
        for k, term in enumerate(terms):
            for b, right in enumerate(columns):
                weighted = term @ right
                for a, left in enumerate(columns):
                    self._grams[k, a + b] += left.T @ weighted

    def evidence(self, points: Array) -> Evidence:
        model, values = self._model, self._model.values(points)
        powers = (-values["rho"][:, None]) ** np.arange(self._grams.shape[1])
        factors = model.structure.factors(values["lambda"])[:, :, None] * powers[:, None]
        gram = np.tensordot(factors, self._grams, 2)
        how = (self.method, self._n_threads)
        constant = 0.5 * model.structure.log_determinant(values["lambda"], *how)
        if model.specification.lag:
            constant += model.log_determinant(values["rho"], *how)
        centre = powers[:, : len(self._centres)] @ self._centres
        return Evidence(gram, centre, constant - 0.5 * model.n * np.log(2 * np.pi))
