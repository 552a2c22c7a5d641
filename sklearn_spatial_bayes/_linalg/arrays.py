"""Dense arrays, which are float64 unless their use says otherwise."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def row_forms(rows: Array, matrix: Array) -> Array:
    """The diagonal of rows @ matrix @ rows.T."""
    return np.einsum("ij,ij->i", rows @ matrix, rows)
