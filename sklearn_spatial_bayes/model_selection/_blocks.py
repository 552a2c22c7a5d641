"""Folds that are compact on the map."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from sklearn.model_selection import BaseCrossValidator

from .._estimators.parameters import public
from .._estimators.stored.storage import Stored
from .._inputs.points.coordinates import Coordinates
from .._inputs.table import Table
from .._linalg.arrays import Array
from .._meshes.chart import EARTH_RADIUS_KM
from .._model.description import Rows
from ._candidates import MODULE


def _places(points: Array, count: int) -> Rows:
    """The first row at each row's place; each row itself, if places are fewer than ``count``."""
    _, first, number = np.unique(points, axis=0, return_index=True, return_inverse=True)
    return first[number.ravel()] if len(first) >= count else np.arange(len(points))


def _blocks(points: Array, places: Rows, rows: Rows, count: int) -> list[Rows]:
    """Cut across the direction of the greatest spread, again and again, but split no place."""
    if count == 1:
        return [np.sort(rows)]
    centred = points[rows] - points[rows].mean(axis=0)
    direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    direction *= np.sign(direction[np.argmax(np.abs(direction))])
    _, first, number = np.unique(places[rows], return_index=True, return_inverse=True)
    leader = first[number]
    ordered = rows[np.lexsort([leader, (centred @ direction)[leader]])]
    below, above = count // 2, count - count // 2
    # Each side needs a place for each of its blocks.
    starts = np.flatnonzero(np.diff(places[ordered], prepend=-1))[below : len(first) - above + 1]
    cut = starts[np.argmin(np.abs(starts - len(rows) * below // count))]
    return [
        *_blocks(points, places, ordered[:cut], below),
        *_blocks(points, places, ordered[cut:], above),
    ]


@public(MODULE)
class SpatialBlockKFold(Stored, BaseCrossValidator):
    """Split the map into compact blocks with equal numbers of rows.

    Rows at one place, such as a region's in a panel, stay in one block. The numbers of rows
    are then only nearly equal.

    Parameters
    ----------
    n_splits : int, default=5
        The number of blocks.
    coords : list of str or int, or array of shape (n_rows, n_dimensions), optional
        The columns of X that hold coordinates, or the coordinates themselves. By default,
        the geometry of a GeoDataFrame.
    buffer : float, default=0
        Rows this close to the held-out block are not trained on. In the units of the
        coordinates; for great-circle distances, in kilometres.
    metric : {"euclidean", "haversine"}, default="euclidean"
        As in the estimators.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_spatial_bayes.model_selection import SpatialBlockKFold
    >>> X = np.arange(6.0)[:, None]
    >>> next(SpatialBlockKFold(2, coords=[0], buffer=1).split(X))
    (array([4, 5]), array([0, 1, 2]))
    """

    def __init__(
        self, n_splits: int = 5, coords: Any = None, buffer: float = 0, *, metric: str = "euclidean"
    ) -> None:
        self.n_splits, self.coords, self.buffer, self.metric = n_splits, coords, buffer, metric

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Give the number of folds. The arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Rows, Rows]]:
        """Yield the positions of each fold's training and held-out rows; only X is used."""
        table, coords = Table(X), self.coords
        if np.ndim(coords) == 2:
            if len(coords) != table.n:
                raise ValueError(f"coords has {len(coords)} rows, but X has {table.n}.")
            table, coords = Table(coords), range(np.shape(coords)[1])
        elif coords is None and not table.geometries:
            raise ValueError("SpatialBlockKFold needs coords=, or a GeoDataFrame.")
        if not isinstance(self.n_splits, int | np.integer) or not 2 <= self.n_splits <= table.n:
            raise ValueError(
                f"n_splits must be from 2 to the {table.n} rows of X; got {self.n_splits!r}."
            )
        if not self.buffer >= 0:
            raise ValueError(f"buffer must not be negative; got {self.buffer!r}.")
        coordinates = Coordinates.of(table, coords, self.metric)
        points, reach = coordinates.read(table), self.buffer
        if coordinates.spherical:
            reach = 2 * np.sin(min(reach / EARTH_RADIUS_KM, np.pi) / 2)
        rows, places = np.arange(table.n), _places(points, self.n_splits)
        for test in _blocks(points, places, rows, self.n_splits):
            train = np.setdiff1d(rows, test)
            if reach > 0:
                train = train[KDTree(points[test]).query(points[train])[0] > reach]
            if not len(train):
                raise ValueError(
                    f"buffer={self.buffer} leaves no row to train on. Make it smaller."
                )
            yield train, test
