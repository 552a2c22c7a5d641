"""The latent terms of a linear predictor; one file each."""

from .base import (
    Combination,
    DenseTerm,
    Filter,
    RowTerm,
    Slope,
    SparseTerm,
    Spectrum,
    Term,
    Unseen,
    derivative,
)

__all__ = [
    "Combination",
    "DenseTerm",
    "Filter",
    "RowTerm",
    "Slope",
    "SparseTerm",
    "Spectrum",
    "Term",
    "Unseen",
    "derivative",
]
