"""X, y and weights in every form, to arrays, names and one graph type."""
