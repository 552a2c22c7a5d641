"""Our estimators inside pipelines and meta-estimators."""
