"""A stand-in for evidence that is too costly to evaluate at every point of a rule."""
