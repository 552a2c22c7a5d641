"""The data of the speed study."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


class Data(NamedTuple):
    graph: Any
    X: pd.DataFrame
    y: Any


def nearest_six(n: int) -> sparse.csr_array:
    """The row-standardised graph of the 6 nearest of n uniform points in a square."""
    points = np.random.default_rng(0).random((n, 2))
    nearest = KDTree(points).query(points, 7)[1][:, 1:].astype(np.int32)
    starts = np.arange(0, 6 * n + 1, 6, dtype=np.int32)
    return sparse.csr_array((np.full(6 * n, 1 / 6), nearest.ravel(), starts), shape=(n, n))


def simulated(n: int, rho: float = 0.5, lam: float = 0.0) -> Data:
    graph, rng = nearest_six(n), np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))

    def spread(value: float, source: Any) -> Any:
        result = source
        for _ in range(40):
            result = source + value * (graph @ result)
        return result

    mean = X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0]
    return Data(graph, X, spread(rho, mean + spread(lam, rng.normal(size=n))))


def edge_list(name: str, n: int) -> sparse.csr_array:
    edges = pd.read_csv(SHARED / name).to_numpy()
    return sparse.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))


def house() -> Data:
    sales = pd.read_csv(SHARED / "house.csv")
    X = sales[["age", "rooms", "beds"]].assign(
        age2=sales.age**2, lot=np.log(sales.lotsize), area=np.log(sales.TLA)
    )
    return Data(edge_list("house_nb.csv", len(X)), X, np.log(sales.price).to_numpy())


def named(name: str, model: str) -> Data:
    """``"house"``, or a number of regions."""
    if name == "house":
        return house()
    return simulated(
        int(name), 0.5 * (model != "error"), {"error": 0.5, "combined": 0.3}.get(model, 0.0)
    )
