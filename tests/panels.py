"""Simulated panels."""

import numpy as np
import pandas as pd

from .data import knn

KEYS = {"region": "region", "time": "year"}


def panel(n=12, periods=6, *, tau=0.0, seed=0):
    """A long table in period order, the graph of its regions, and their places."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    graph = knn(points, 3).toarray()
    graph = np.maximum(graph, graph.T)
    multiplier = np.linalg.inv(np.eye(n) - 0.3 * graph / graph.sum(axis=1)[:, None])
    (a, b, e), levels = rng.normal(size=(3, periods, n)), 0.6 * rng.normal(size=n)
    y = np.zeros((periods, n))
    for t in range(periods):
        inside = tau * y[t - 1] + 0.5 + a[t] - 0.7 * b[t] + 0.5 * e[t]
        y[t] = levels + 0.3 * np.sin(t) + multiplier @ inside
    year, region = np.divmod(np.arange(n * periods), n)
    columns = {"region": region, "year": year, "a": a.ravel(), "b": b.ravel(), "y": y.ravel()}
    return pd.DataFrame(columns), graph, points


def split(table):
    return table.drop(columns="y"), table["y"]
