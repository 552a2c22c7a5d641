"""How fine the mesh of a field is, how large it may be, and what its range is likely to be."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._linalg.memory import memory_limit
from .._meshes import Sites
from .._meshes.sizing import NARROWEST, nodes_per_place
from .._model import priors
from .._model.hyperparameters import LONGEST_RANGE, Range
from .._warnings import warn
from ._matern import Elements

# The prior medians of a range, as shares of the map. A short one is ten cells, if that is less.
_SHORT_RANGE, _LONG_RANGE, _SHORT_CELLS = 0.2, 0.3, 10
# The finest mesh at resolution=1, and the coarsest at any.
_MOST_NODES, _LEAST_NODES = 75_000, 300

# Of one period's mesh at resolution=1. The work grows as nearly the cube of this.
NODES_IN_TIME = 900
# A factorisation of more flops takes minutes, and a fit needs tens of them.
_MOST_FLOPS = 2e12
# With fewer rows in a period on average, its field is only noise.
_FEWEST_ROWS = 3

# Fewer sites than this show no pattern across the map.
_MANY_SITES = 6
# Measured: the nodes that each halving of the cells' width takes on the way down to a site.
_NODES_PER_HALVING = {1: 4, 2: 40}
# The nodes that sites may add to a coarse mesh, which all the slopes share.
_MOST_FOR_SITES = 30_000
# The narrowest cells fit so many times into a site, and no fewer than the second number.
_CELLS_ACROSS, _FEWEST_ACROSS = {1: 100, 2: 30}, 8
# The longest range, in narrowest cells, that rounding in the precision lets a fit converge on.
_LONGEST_IN_CELLS = {1: 2e4, 2: 1e6}
# A range may be a site's size or the map's. These are their distances from its prior's median, in
# sds, below and above. Ranges far beyond the map would be hard to integrate over.
_SITE_SDS, _MAP_SDS = 2.5, 1.0

# Outside these, finer cells gain nothing, or coarser ones change nothing.
_USEFUL_RESOLUTIONS = 0.1, 8.0
# A fit on a mesh of more nodes takes many minutes and gigabytes.
_SLOW_NODES = 300_000
# Roughly, a fit's peak memory for each node of a mesh, and for each node and pair of slopes.
_BYTES_PER_NODE, _BYTES_PER_PAIR = 15_000, 1000
# More would take hours, if they fitted in memory.
_NODE_LIMIT = 2_000_000
# With more, a field model has over the 30 hyperparameters that its integration is designed for.
_MOST_SLOPES = 12


@dataclass(frozen=True)
class Scale:
    """Lengths are in chart units."""

    per_cell: float  # distinct places
    most_nodes: float
    median: float | None  # of the range; None: it follows the cells
    log_sd: float
    sites: Sites | None = None  # if the mesh reaches down into them
    narrowest: float | None = None  # cell, if the sites need less than the usual one

    def at(self, resolution: float, dimension: int) -> "Scale":
        """The resolution divides the width of the cells."""
        gain = float(np.clip(resolution, 1e-6, 1e6)) ** dimension
        most_nodes = max(int(self.most_nodes * gain), _LEAST_NODES)
        return replace(self, per_cell=self.per_cell / gain, most_nodes=most_nodes)

    def range(self, name: str, elements: Elements, prior: Any) -> Range:
        median, log_sd = self.median, self.log_sd
        if median is None:
            median = min(_SHORT_CELLS * float(np.median(elements.spacings)), _SHORT_RANGE)
        mesh, start, unit = elements.mesh, median, 1.0
        if self.sites is not None:
            finest = mesh.root.step * mesh.leaves.widths.min()
            longest = _LONGEST_IN_CELLS[len(mesh.chart.origin)] * finest
            unit, median = min(longest / LONGEST_RANGE, 1.0), min(median, longest / 10)
            # From a long range the search would never see the variation within the sites. From
            # a short one, the prior leads it outwards if there is none.
            start = min(self.sites.size, median)
            log_sd = max(log_sd, np.log(median / start) / (_SITE_SDS + _MAP_SDS))
            median = min(median, start * np.exp(_SITE_SDS * log_sd))
        return priors.length(
            name, unit * mesh.chart.unit, median / unit, log_sd, start / unit, prior
        )


def _into_sites(scale: Scale, sites: Sites, dimension: int, most: float) -> Scale | None:
    """Each site gets the mesh of a small map. None if that is beyond a mesh."""
    narrowest = min(sites.size / _CELLS_ACROSS[dimension], NARROWEST[dimension])
    if scale.median is not None and sites.count >= _MANY_SITES:
        # No other scale would hold a pattern across the map.
        narrowest = max(narrowest, _SHORT_RANGE / _LONGEST_IN_CELLS[dimension])
    per_cell = min(scale.per_cell, max(sites.places / 64, 1.0))
    halvings = np.log2(1 / sites.size / sites.count ** (1 / dimension)) + 2
    around = sites.count * max(halvings, 0.0) * _NODES_PER_HALVING[dimension]
    within = sites.count * min(nodes_per_place(dimension) * sites.places / per_cell, _LEAST_NODES)
    if around + within / 2 > most or sites.size < _FEWEST_ACROSS * narrowest:
        return None
    most_nodes = scale.most_nodes + min(around + within, most)
    return replace(
        scale, per_cell=per_cell, most_nodes=most_nodes, sites=sites, narrowest=narrowest
    )


def scales_of(
    count: int,
    is_slope: bool,
    n: int,
    dimension: int,
    sites: Sites | None,
    resolution: float,
    most_nodes: float = np.inf,
) -> dict[str, Scale]:
    """Of a field with ``count`` scales on n rows, by the ends of their parameters' names."""
    # With a cell for each place, predictions are within a few percent of exact kriging's.
    fine = Scale(
        min(1.0, n / 32), min(220 * np.sqrt(n), _MOST_NODES, most_nodes), _SHORT_RANGE, 1.5
    )
    # A coarse mesh keeps a long range, or a slope, from competing for the fine detail.
    coarse = Scale(min(2000.0, n / 32), min(1500, most_nodes / count), _LONG_RANGE, 1.0)
    scales = {"": coarse if is_slope else fine}
    if count == 2:
        scales = {"short": replace(fine, median=None), "long": coarse}
    for part, scale in scales.items():
        if sites is not None and (part != "long" or sites.count < _MANY_SITES):
            most = min(_MOST_FOR_SITES if scale is coarse else _MOST_NODES, 2 * most_nodes)
            most *= np.clip(resolution, 1.0, _USEFUL_RESOLUTIONS[1]) ** dimension
            scale = _into_sites(scale, sites, dimension, most) or scale
        scales[part] = scale.at(resolution, dimension)
    return scales


def read_resolution(resolution: Any) -> float:
    if not isinstance(resolution, Real) or not 0 < float(resolution) < np.inf:
        raise ValueError(f"resolution must be a positive number, such as 1; got {resolution!r}.")
    return float(resolution)


def check_size(resolution: float, scales: dict[str, Scale], n_places: int, dimension: int) -> None:
    """Before any mesh is built."""
    nodes = sum(
        min(
            scale.most_nodes,
            nodes_per_place(dimension) * n_places / scale.per_cell,
            (scale.narrowest or NARROWEST[dimension]) ** -dimension,
        )
        for scale in scales.values()
    )
    meaning = (
        "It is a factor, not a length or a count: 1 gives about one cell for each place, and 2 "
        "halves the cells' width."
    )
    low, high = _USEFUL_RESOLUTIONS
    if resolution > 1 and nodes > (limit := min(_NODE_LIMIT, memory_limit() / _BYTES_PER_NODE)):
        raise ValueError(
            f"resolution={resolution:g} asks for a mesh of about {nodes:,.0f} nodes, and the "
            f"limit here is {limit:,.0f}. {meaning} Lower it."
        )
    if resolution > high or (resolution > 1 and nodes > _SLOW_NODES):
        warn(
            f"resolution={resolution:g} asks for a mesh of about {nodes:,.0f} nodes, which is "
            f"slow and takes about {nodes * _BYTES_PER_NODE / 1e9:.1f} GB. {meaning} Lower it."
        )
    elif resolution < low:
        warn(
            f"resolution={resolution:g} gives the coarsest mesh, which shows no local detail. "
            f"{meaning} Use at least {low:g}."
        )


def check_slopes(count: int, nodes: int) -> None:
    """Each row ties all the varying slopes together, so their cost grows with its square."""
    needed, limit = _BYTES_PER_PAIR * nodes * count**2, memory_limit()
    cost = (
        f"vary gives {count} covariates a field each, on a mesh of {nodes:,} nodes. That needs "
        f"about {needed / 1e9:,.1f} GB of memory"
    )
    fix = "Name in vary only the few columns whose slopes may change from place to place."
    if needed > limit:
        raise ValueError(f"{cost}, and the limit here is {limit / 1e9:,.1f} GB. {fix}")
    if count > _MOST_SLOPES:
        warn(f"{cost} and is slow: a fit is designed for up to {_MOST_SLOPES}. {fix}")


def check_periods(name: str, count: int, n: int, nodes: int, independent: bool) -> None:
    """Of a field for each of ``count`` periods, on a mesh of so many nodes."""
    longer = f"Use longer periods in {name!r}, such as months or years for days"
    if count < 2:
        raise ValueError(f"{name!r} has a single period. Fit several, or drop time=.")
    if n < _FEWEST_ROWS * count:
        raise ValueError(
            f"{name!r} has {count:,} periods for {n:,} rows, too few rows for a field in each. "
            f"{longer}, or give time an effect of its own, such as AR1 or RandomWalk."
        )
    # The separators of a mesh are two nodes wide, and cross all the periods or none.
    widest = 2 * np.sqrt(nodes) if independent else min(nodes, 2 * np.sqrt(nodes) * count)
    if count * nodes > _NODE_LIMIT or 3 * count * nodes * widest**2 > _MOST_FLOPS:
        raise ValueError(
            f"A field on {nodes:,} nodes in each of {count:,} periods would take hours to fit. "
            f"{longer}, or lower resolution."
        )
