"""Simulated maps, and the real data that lie beside the project."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree
from scipy.special import expit

SHARED = Path(__file__).resolve().parents[2] / "shared"
ARTICLE_PRECISION = stats.gamma(0.01, scale=100)


def shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"../shared/{name} is absent")
    return (
        json.loads((SHARED / name).read_text())
        if name.endswith("json")
        else pd.read_csv(SHARED / name)
    )


def shared_graph(name, n):
    edges = shared(f"data/{name}").to_numpy()
    return sparse.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))


def house():
    sales = shared("data/house.csv")
    X = sales[["age", "rooms", "beds", "x", "y"]].assign(
        age2=sales.age**2, lot=np.log(sales.lotsize), area=np.log(sales.TLA)
    )
    return X, np.log(sales.price)


def knn(points, k):
    n = len(points)
    nearest = KDTree(points).query(points, k + 1)[1][:, 1:]
    return sparse.csr_array((np.ones(n * k), (np.repeat(np.arange(n), k), nearest.ravel())), (n, n))


def simulate(n=60, *, rho=0.5, lam=0.0, k=4, sigma=0.7, seed=0, beta=(0.5, 1.0, -0.7)):
    """A lag, error or combined field on the k-nearest-neighbour graph of random points."""
    rng = np.random.default_rng(seed)
    points = rng.random((n, 2))
    graph = knn(points, k)
    X = pd.DataFrame(rng.normal(size=(n, len(beta) - 1)), columns=list("abcdefgh")[: len(beta) - 1])

    def solve(value, side):
        return spsolve(sparse.csc_matrix(sparse.eye(n) - value * graph / k), side)

    y = solve(rho, beta[0] + X.to_numpy() @ beta[1:] + solve(lam, sigma * rng.normal(size=n)))
    located = X.assign(east=points[:, 0], north=points[:, 1])
    return SimpleNamespace(n=n, points=points, graph=graph, X=X, located=located, y=y, rng=rng)


def fragmented(n, seed=0):
    """An asymmetric, weighted, dense graph of three components and, last, an island."""
    rng = np.random.default_rng(seed)
    sizes = [n - 1 - n // 3 - 4, n // 3, 4]
    blocks = [knn(rng.random((size, 2)), 3).toarray() + np.eye(size, k=1) for size in sizes]
    return linalg.block_diag(*blocks, [[0.0]]) * rng.uniform(0.3, 2, (n, n))


def trials(n):
    """Those of a binomial ``response_for``."""
    return 8 + np.arange(n) * 3 % 7


def response_for(kind, field, rng):
    noise = rng.normal(size=len(field))
    if kind == "negative binomial":
        return rng.poisson(np.exp(0.5 * field + 1) * rng.gamma(5, 0.2, len(field))).astype(float)
    if kind == "binomial":
        return rng.binomial(trials(len(field)), expit(0.5 * field - 0.5)).astype(float)
    if kind == "ordered":
        return np.digitize(field - np.median(field) + noise, [-0.8, 0.7]).astype(float)
    return {
        "gaussian": field,
        "probit": (field - np.median(field) + noise > 0).astype(float),
        "logit": (field - np.median(field) + rng.logistic(size=len(field)) > 0).astype(float),
        "poisson": rng.poisson(np.exp(0.5 * field + 0.5)).astype(float),
        "tobit": np.maximum(field, 0.0),
    }[kind]
