"""Sparse factorisations, selected inverses and log-determinants.

Numba is imported only when a problem needs it, so import from the submodules.
"""
