"""Steps that prepare a table, for :func:`~sklearn_spatial_bayes.make_spatial_pipeline`."""

from ._formula import Formula

__all__ = ["Formula"]
