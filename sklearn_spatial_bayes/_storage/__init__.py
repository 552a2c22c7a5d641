"""Stored values that open whichever versions of pandas and SciPy are installed."""
