"""The data of the speed study."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage, sparse
from scipy.spatial import Delaunay, KDTree

from sklearn_spatial_bayes.datasets import load_house_sales

# A variable, so that it reaches the processes that the cases run in.
_FOLDER = "BENCHMARK_DATA"


def use_folder(path: str) -> None:
    if not Path(path).is_dir():
        raise ValueError(f"{path} is not a folder.")
    os.environ[_FOLDER] = str(Path(path).resolve())


def has_files() -> bool:
    return _FOLDER in os.environ


def read(name: str) -> pd.DataFrame:
    """One of the tables that the project may not ship."""
    return pd.read_csv(Path(os.environ[_FOLDER], name))


class Data(NamedTuple):
    graph: Any
    X: pd.DataFrame
    y: Any


def nearest_six(n: int) -> sparse.csr_array:
    """The row-standardised graph of the 6 nearest of n uniform points in a square."""
    points = np.random.default_rng(0).random((n, 2))
    tree, nearest = KDTree(points), np.empty((n, 6), np.int32)
    # Near points in turn, and a part at a time, which takes far less time and memory.
    for rows in np.array_split(tree.indices, 1 + n // 500_000):
        nearest[rows] = tree.query(points[rows], 7)[1][:, 1:]
    starts = np.arange(0, 6 * n + 1, 6, dtype=np.int32)
    return sparse.csr_array((np.full(6 * n, 1 / 6), nearest.ravel(), starts), shape=(n, n))


def simulated(n: int, rho: float = 0.5, lam: float = 0.0) -> Data:
    graph, rng = nearest_six(n), np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))

    def spread(value: float, source: Any) -> Any:
        result = source
        # Until what is left is below a millionth.
        for _ in range(int(np.log(1e-6) / np.log(abs(value))) + 1 if value else 0):
            result = source + value * (graph @ result)
        return result

    mean = X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0]
    return Data(graph, X, spread(rho, mean + spread(lam, rng.normal(size=n))))


# The parameters with which ``drawn`` makes each family's responses.
TRUTHS: dict[str, dict[str, float]] = {
    "lognormal": {},
    "gamma": {"dispersion": 0.25},
    "beta": {"precision": 20.0},
    "student_t": {"scale": 0.3, "df": 4.0},
    "tweedie": {"dispersion": 1.0, "power": 1.5},
    "zero_inflated": {"zero_intercept": -1.0},
}


def drawn(family: str, eta: Any, rng: np.random.Generator) -> Any:
    mu, n = np.exp(eta), len(eta)
    return {
        "gaussian": lambda: eta,
        "lognormal": lambda: mu,
        "gamma": lambda: mu * rng.gamma(4, 0.25, n),
        "beta": lambda: rng.beta(20 * mu / (1 + mu), 20 / (1 + mu)),
        "student_t": lambda: eta + 0.3 * rng.standard_t(4, n),
        "tweedie": lambda: rng.gamma(rng.poisson(2 * np.sqrt(mu)), np.sqrt(mu) / 2),
        "zero_inflated": lambda: rng.poisson(mu) * (rng.logistic(size=n) > -1),
    }[family]()


def ratings() -> tuple[pd.DataFrame, Any]:
    """Three crossed groupings, of the sizes of those in lme4's InstEval."""
    rng, sizes = np.random.default_rng(0), {"student": 2972, "teacher": 1128, "subject": 28}
    X = pd.DataFrame({name: rng.integers(size, size=73_421) for name, size in sizes.items()})
    levels = sum(0.4 * rng.normal(size=size)[X[name]] for name, size in sizes.items())
    X["a"] = rng.normal(size=len(X))
    return X, levels + 0.3 * X.a.to_numpy() + rng.normal(size=len(X))


def planar(n: int) -> tuple[sparse.csr_array, Any]:
    """The contiguity of the Voronoi cells of n uniform points in a square, and the points."""
    points = np.random.default_rng(0).random((n, 2))
    starts, neighbors = Delaunay(points).vertex_neighbor_vertices
    return sparse.csr_array((np.ones(len(neighbors)), neighbors, starts), shape=(n, n)), points


def counties(n: int) -> Data:
    """Counts on a planar map, with a smooth field, noise, a curve and 48 compact groups."""
    (graph, points), rng = planar(n), np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    field = rng.normal(size=n)
    for _ in range(20):
        field = graph @ field / graph.sum(axis=1)
    state, age = (points * [8, 6]).astype(int) @ [6, 1], rng.uniform(0, 1, n)
    eta = X.to_numpy() @ [0.2, -0.15, 0.1, 0.05, 0] + 0.3 * field / field.std()
    eta += 0.15 * rng.normal(size=n) + 0.2 * rng.normal(size=48)[state] + 0.3 * np.sin(5 * age)
    expected = rng.lognormal(2.5, 1, n)
    return Data(
        graph,
        X.assign(state=state, age=age, expected=expected),
        rng.poisson(expected * np.exp(eta)),
    )


def edge_list(name: str, n: int) -> sparse.csr_array:
    edges = read(name).to_numpy()
    return sparse.csr_array((np.ones(len(edges)), edges.T), shape=(n, n))


def house() -> Data:
    sales = load_house_sales().frame
    X = sales[["age", "rooms", "beds"]].assign(
        age2=sales.age**2, lot=np.log(sales.lotsize), area=np.log(sales.TLA)
    )
    return Data(edge_list("house_nb.csv", len(X)), X, np.log(sales.price).to_numpy())


def sales(name: str) -> tuple[pd.DataFrame, Any]:
    """One of the three housing sets, with its coordinates in x and y, and the log price."""
    if name == "house":
        house = load_house_sales()
        return house.data, house.target.to_numpy()
    table = read(f"{name}.csv.gz")
    return table.drop(columns="log_price"), table.log_price.to_numpy()


def satellite(trend: bool) -> tuple[pd.DataFrame, Any, Any]:
    """The pixels, their temperatures, and which are held out."""
    table = read("heaton_satellite.csv.gz")
    X = pd.DataFrame({"x": table.lon, "y": table.lat})
    return (
        X.assign(east=X.x, north=X.y) if trend else X,
        table.temp.to_numpy(),
        table.test.to_numpy() == 1,
    )


def surface(n: int) -> tuple[pd.DataFrame, Any]:
    """Five covariates, a Matérn field with a range of a tenth of the map, and noise."""
    rng, side = np.random.default_rng(0), 2048
    X, points = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde")), rng.random((n, 2))
    # By its spectrum, on a torus twice as wide as the map.
    waves = 2 * np.pi * np.fft.fftfreq(side, 2 / side)
    field = np.fft.ifft2(
        np.fft.fft2(rng.normal(size=(side, side))) / (800 + waves**2 + waves[:, None] ** 2)
    ).real
    values = ndimage.map_coordinates(field / field.std(), points.T * side / 2, order=1)
    y = X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0] + values + 0.5 * rng.normal(size=n)
    return X.assign(x=points[:, 0], y=points[:, 1]), y


def moving_surface(n: int, n_periods: int) -> tuple[pd.DataFrame, Any]:
    """As ``surface``, with a range of a fifth of the map and a persistence of 0.7."""
    rng, side = np.random.default_rng(0), 256
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    y, points = X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0] + 0.5 * rng.normal(size=n), rng.random((n, 2))
    periods, waves = np.arange(n) % n_periods, 2 * np.pi * np.fft.fftfreq(side, 2 / side)
    root, field = 1 / (200 + waves**2 + waves[:, None] ** 2), 0.0
    for period in range(n_periods):
        step = np.fft.ifft2(np.fft.fft2(rng.normal(size=(side, side))) * root).real
        step /= np.sqrt(np.mean(root**2))
        field = 0.7 * field + np.sqrt(1 - 0.7**2) * step if period else step
        rows = periods == period
        y[rows] += ndimage.map_coordinates(field, points[rows].T * side / 2, order=1)
    return X.assign(x=points[:, 0], y=points[:, 1], period=periods), y


def named(name: str, model: str) -> Data:
    """``"house"``, or a number of regions."""
    if name == "house":
        return house()
    return simulated(
        int(name), 0.5 * (model != "error"), {"error": 0.5, "combined": 0.3}.get(model, 0.0)
    )


def panel(n: int, n_periods: int) -> Data:
    """A lag model with five covariates, and a level for each region and each period."""
    graph, rng = nearest_six(n), np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(n * n_periods, 5)), columns=list("abcde"))
    source = (X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0] + rng.normal(size=len(X))).reshape(-1, n).T
    y = source
    for _ in range(40):
        y = source + 0.5 * (graph @ y)
    y = y + rng.normal(size=(n, 1)) + rng.normal(size=n_periods)
    period, region = np.divmod(np.arange(len(X)), n)
    return Data(graph, X.assign(region=region, period=period), y.T.ravel())


def network(n: int) -> Data:
    """A lag model on nodes that each have six links to random others."""
    rng = np.random.default_rng(1)
    starts = np.repeat(np.arange(n), 6)
    ends = (starts + rng.integers(1, n, 6 * n)) % n
    graph = sparse.csr_array((np.full(6 * n, 1 / 6), (starts, ends)), shape=(n, n))
    X = pd.DataFrame(rng.normal(size=(n, 5)), columns=list("abcde"))
    y = source = X.to_numpy() @ [1, -0.7, 0.5, 0.3, 0] + rng.normal(size=n)
    for _ in range(40):
        y = source + 0.5 * (graph @ y)
    return Data(graph, X, y)


def long_table(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A panel, and the edge list of its regions."""
    return read(f"{name}.csv"), read(f"{name}_edges.csv")
