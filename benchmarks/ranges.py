"""A field's ranges beside a variogram's: python -m benchmarks.ranges

Each data set has 500 random places on a square of 100 by 100, an exact Matérn field of variance 1,
and noise of sd 0.3. A spherical variogram is fitted by least squares, up to a distance of 60.
"""

import warnings

import numpy as np
from scipy.optimize import curve_fit
from scipy.spatial.distance import pdist, squareform
from scipy.special import k1
from scipy.stats import binned_statistic

from sklearn_spatial_bayes import SpatialFieldINLA

from .pages import markdown

N, REPLICATES = 500, 9
TRUTHS = {"one field, of range 20": [20], "two fields, of ranges 8 and 50": [8, 50]}
HEADER = [
    "truth",
    "`range_short`",
    "`range_long`",
    "`range_field`, with `scales=1`",
    "spherical variogram",
]


def _spherical(distance: np.ndarray, nugget: float, sill: float, reach: float) -> np.ndarray:
    share = np.minimum(distance / reach, 1)
    return nugget + sill * (1.5 * share - 0.5 * share**3)


def _variogram_range(distances: np.ndarray, y: np.ndarray) -> float:
    edges = np.linspace(0, 60, 21)
    halves = binned_statistic(distances, pdist(y[:, None], "sqeuclidean") / 2, bins=edges)[0]
    centres, counts = (edges[1:] + edges[:-1]) / 2, np.histogram(distances, edges)[0]
    # Bins weigh their pairs over their distance squared, as is usual.
    sigma = centres / np.sqrt(counts)
    return curve_fit(_spherical, centres, halves, [0.1, 1, 25], sigma, bounds=(0, 200))[0][2]


def _replicate(ranges: list[int], seed: int) -> list[float]:
    rng = np.random.default_rng(seed)
    places = 100 * rng.random((N, 2))
    scaled = [np.maximum(8**0.5 * squareform(pdist(places)) / own, 1e-12) for own in ranges]
    covariance = np.mean([own * k1(own) for own in scaled], axis=0) + 0.3**2 * np.eye(N)
    y = np.linalg.cholesky(covariance) @ rng.normal(size=N)
    two, one = (SpatialFieldINLA(coords=[0, 1], scales=k).fit(places, y) for k in (2, 1))
    rows = [(two, "range_short"), (two, "range_long"), (one, "range_field")]
    return [
        *(fit.marginal(name).ppf(0.5) for fit, name in rows),
        _variogram_range(pdist(places), y),
    ]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for name, ranges in TRUTHS.items():
        found = np.quantile([_replicate(ranges, k) for k in range(REPLICATES)], [0.5, 0, 1], axis=0)
        rows.append([name, *("{:.0f} ({:.0f} to {:.0f})".format(*own) for own in found.T)])
    print(markdown(HEADER, rows))


if __name__ == "__main__":
    main()
