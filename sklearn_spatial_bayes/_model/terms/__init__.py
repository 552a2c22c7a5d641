"""The latent terms of a linear predictor; one file each."""

from .base import (
    Combination,
    DenseTerm,
    Filter,
    Fresh,
    RowTerm,
    Slope,
    SparseTerm,
    Spectrum,
    Term,
    derivative,
)

__all__ = [
    "Combination",
    "DenseTerm",
    "Filter",
    "Fresh",
    "RowTerm",
    "Slope",
    "SparseTerm",
    "Spectrum",
    "Term",
    "derivative",
]
