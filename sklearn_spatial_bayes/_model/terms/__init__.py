"""The latent terms of a linear predictor; one file each."""

from .base import DenseTerm, Filter, Fresh, RowTerm, Slope, SparseTerm, Term, derivative

__all__ = ["DenseTerm", "Filter", "Fresh", "RowTerm", "Slope", "SparseTerm", "Term", "derivative"]
