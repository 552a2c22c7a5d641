"""The estimators: parameters in, a model description out."""
