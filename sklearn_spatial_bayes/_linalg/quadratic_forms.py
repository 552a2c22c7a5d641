"""diag(L K^-1 L') for a sparse L, from a selected inverse."""

from collections.abc import Callable

import numpy as np

from .arrays import Array
from .cholesky import analyse
from .factor import Analysis, Factor
from .jit import kernel
from .patterns import Sparse, aligned, cliques, on_pattern, symmetric_union
from .symbolic import Integers, Offsets

# So few rows are cheaper to solve for than a selected inverse is to compute.
_FEW_ROWS = 24


@kernel
def _forms(
    row_start: Offsets,
    columns: Offsets,
    values: Array,
    indptr: Offsets,
    indices: Integers,
    inverse: Array,
    forms: Array,
) -> bool:
    """Fill ``forms``; False if an entry that they need is outside the pattern."""
    for row in range(len(forms)):
        total = 0.0
        for a in range(row_start[row], row_start[row + 1]):
            low, stop = indptr[columns[a]], indptr[columns[a] + 1]
            for b in range(a, row_start[row + 1]):
                high = stop
                while low < high:
                    middle = (low + high) // 2
                    if indices[middle] < columns[b]:
                        low = middle + 1
                    else:
                        high = middle
                if low == stop or indices[low] != columns[b]:
                    return False
                total += (1.0 if a == b else 2.0) * values[a] * values[b] * inverse[low]
        forms[row] = total
    return True


def _evaluate(rows: Sparse, pattern: Sparse, inverse: Array) -> Array | None:
    forms = np.empty(rows.shape[0])
    covered = _forms(
        rows.indptr.astype(np.int64),
        rows.indices.astype(np.int64),
        rows.data,
        pattern.indptr.astype(np.int64),
        pattern.indices.astype(np.int32, copy=False),
        inverse,
        forms,
    )
    return forms if covered else None


class QuadraticForms:
    """For matrices K on one pattern, which is widened once to cover L'L."""

    def __init__(self, pattern: Sparse) -> None:
        self._pattern = pattern
        self._wide: tuple[Sparse, Analysis] | None = None

    def __call__(
        self,
        rows: Sparse,
        factor: Factor,
        values: Callable[[], Array],
        inverse: Callable[[], Array],
    ) -> Array:
        """``values`` and ``inverse`` give K and K^-1 on the pattern, should they be needed."""
        used = np.flatnonzero(np.diff(rows.indptr))
        if len(used) <= _FEW_ROWS:
            sides = rows[used].T.toarray()
            forms = np.zeros(rows.shape[0])
            forms[used] = np.einsum("ij,ij->j", sides, factor.solve(sides))
            return forms
        rows = rows.sorted_indices()
        pattern, wide = self._pattern, self._wide
        if _evaluate(rows, pattern, pattern.data) is not None:
            result = _evaluate(rows, pattern, inverse())
        else:
            if wide is None or _evaluate(rows, wide[0], wide[0].data) is None:
                widened = symmetric_union([pattern, cliques(rows)])
                wide = self._wide = (widened, analyse(widened))
            factor = wide[1].factor(aligned(on_pattern(pattern, values()), wide[0]))
            result = _evaluate(rows, wide[0], factor.selected_inverse())
        assert result is not None
        return result
