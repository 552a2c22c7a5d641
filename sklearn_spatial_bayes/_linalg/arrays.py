"""The type of a numerical array: float64, unless its use says otherwise."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
