"""SciPy's sparse matrices and arrays as a format, a shape and the arrays of that format."""

from collections.abc import Callable
from typing import Any

from scipy import sparse

from .kinds import Described

_COMPRESSED = ("data", "indices", "indptr")
# The other formats, which are made of Python objects, are stored as "coo".
_ARRAYS = {
    "bsr": _COMPRESSED,
    "coo": ("data", "coords"),
    "csc": _COMPRESSED,
    "csr": _COMPRESSED,
    "dia": ("data", "offsets"),
}


def described(value: Any) -> Described:
    """The kind and parts of a sparse matrix or array; None for anything else."""
    name = type(value).__name__
    if not sparse.issparse(value) or type(value) is not getattr(sparse, name, None):
        return None
    source = value if value.format in _ARRAYS else value.tocoo()
    arrays = {part: getattr(source, part) for part in _ARRAYS[source.format]}
    return "sparse.matrix", {"name": name, "shape": value.shape, "arrays": arrays}


def _matrix(name: str, shape: tuple[int, ...], arrays: dict[str, Any]) -> Any:
    layout, container = name.split("_")
    stored = layout if layout in _ARRAYS else "coo"
    # SciPy plans to remove the matrix classes in favour of the arrays.
    cls = getattr(sparse, f"{stored}_{container}", None) or getattr(sparse, f"{stored}_array")
    matrix = cls(tuple(arrays[part] for part in _ARRAYS[stored]), shape=shape)
    for part, array in arrays.items():
        setattr(matrix, part, array)  # the constructor narrows 64-bit indices
    return matrix.asformat(layout)


BUILDERS: dict[str, Callable[..., Any]] = {"sparse.matrix": _matrix}
