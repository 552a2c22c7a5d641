"""Nearest neighbours that are not the ones that the user meant."""

import numpy as np

from ..._linalg.arrays import Array
from ..._warnings import warn
from ..polygons.centres import unit_vectors
from ..table import Mask, Table
from .coordinates import Coordinates, angle_order
from .neighbors import Neighbors

_SAMPLE = 500
# A new place is far beyond this many times the longest link between fitted places.
_FAR = 3.0
# The share of wrong links that is worth a warning. Degrees taken for a plane reach it at about
# 55 degrees north or south, since a degree of longitude shrinks towards the poles.
_MOST_MISPLACED = 1 / 7


def warn_of_repeats(neighbors: Neighbors, k: int, table: Table) -> None:
    others = neighbors.counts[neighbors.location] - 1
    share = np.minimum(others, k) / k
    # Most links stay at one place, or many rows have no other link.
    if share.mean() > 0.5 or np.mean(share == 1) > 0.25:
        warn(
            f"Places repeat in X, so {share.mean():.0%} of the links join rows at the same place "
            f"({table.where(others > 0)}), and say nothing of nearby places. Aggregate to one "
            f"row for each place, or raise n_neighbors well above {others.max()}. An IID "
            "effect on the place's id models what its rows share. If the rows are from several "
            "periods, name their column with time=."
        )


def _share_misplaced(neighbors: Neighbors, k: int, order: list[int]) -> float:
    """Of the nearest places on the plane, the share that are not so on the sphere."""
    tree = neighbors.tree
    sample = tree.data[:: 1 + tree.n // _SAMPLE]
    found = tree.query(sample, min(4 * k + 1, tree.n))[1][:, 1:]
    ends = unit_vectors(tree.data[found.ravel()][:, order]).reshape(*found.shape, 3)
    chords = np.linalg.norm(ends - unit_vectors(sample[:, order])[:, None], axis=2)
    return float(np.mean(chords[:, :k] > 1.01 * np.sort(chords, axis=1)[:, k - 1 : k]))


def _cut_by_date_line(neighbors: Neighbors, k: int, longitude: int) -> bool:
    """Whether the westernmost places have neighbours among the easternmost."""
    tree = neighbors.tree
    if np.ptp(tree.data[:, longitude]) <= 180:
        return False
    west = tree.data[np.argsort(tree.data[:, longitude])[:_SAMPLE]]
    across = tree.query(west + 360 * np.eye(2)[longitude])[0]
    return bool((across < tree.query(west, [k + 1])[0][:, 0]).any())


def warn_of_degrees(neighbors: Neighbors, k: int, coordinates: Coordinates, table: Table) -> None:
    names = [table.names[column] for column in coordinates.columns]
    order = angle_order(names)
    if coordinates.spherical or order is None or neighbors.tree.n <= k + 1:
        return
    if (np.maximum(-neighbors.tree.mins, neighbors.tree.maxes)[order] > [360, 90]).any():
        return
    if (share := _share_misplaced(neighbors, k, order)) > _MOST_MISPLACED:
        harm = f"about {share:.0%} of the neighbours are not the nearest on the globe"
    elif _cut_by_date_line(neighbors, k, order[0]):
        harm = "neighbours on either side of the map's edge are not linked"
    else:
        return
    warn(
        f"coords={names} look like degrees, but they are taken for a plane, so {harm}. Pass "
        f"coords={[names[axis] for axis in order]} and metric='haversine'."
    )


def warn_of_far_places(neighbors: Neighbors, k: int, gaps: Array, new: Mask, table: Table) -> None:
    """``gaps`` is the distance from each row to the nearest fitted place."""
    # A sample of the links settles most calls; only the others need the longest of all.
    for most in (_SAMPLE, neighbors.tree.n):
        if not new.any():
            return
        longest = neighbors.longest_link(k, most)
        new = new & (gaps > _FAR * longest)
    if new.any() and longest > 0:
        warn(
            f"X has places far from all the fitted ones ({table.where(new)}): up to "
            f"{gaps[new].max() / longest:.0f} times the longest link of the fitted graph. They "
            "are linked as if they were adjacent, so their intervals are too narrow. Check the "
            "units and the order of the coordinates, or fit SpatialFieldINLA (for other "
            "responses, model='field'), which knows distances."
        )
