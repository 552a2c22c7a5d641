"""Maps that are mostly empty: small sites, such as plots or towns, that lie far apart.

From a place in a site, the distance r_k to the k-th nearest place jumps as k passes the
number of places in that site. On a filled plane r_2k / r_k is 1.4, and on a line 2.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from .._linalg.arrays import Array
from .chart import Chart
from .places import Places

_PROBES = 48
# Fewer places show no surface within their site.
_LEAST_PLACES = 8
# The least r_2k / r_k. At k = 8 on a line, chance gives it to 2% of the places.
_JUMP = 4.0
# A larger site, in extents, is served by the cells and the priors of the whole map.
_LARGEST = 0.1


@dataclass(frozen=True)
class Sites:
    size: float  # across a typical one, in chart units
    places: float  # in a typical one
    count: float

    @classmethod
    def of(cls, chart: Chart, points: Array) -> "Sites | None":
        """None unless at least half of the distinct places lie in sites."""
        places = Places.of(chart(points)).points
        n = len(places)
        ranks = np.arange(_LEAST_PLACES - 1, n - 1)
        probes = places[np.linspace(0, n - 1, min(n, _PROBES)).astype(int)]
        found = []
        for tried, probe in enumerate(probes, 1):
            radii = np.sort(cdist(probe[None], places)[0])
            beyond = radii[np.minimum(2 * ranks, n - 1)]
            jumps = ranks[(beyond > _JUMP * radii[ranks]) & (radii[ranks] < _LARGEST)]
            if len(jumps):
                # The site ends at the widest step within the first jump.
                first = jumps[0]
                last = first + np.argmax(np.diff(np.log(radii[first : 2 * first + 1])))
                found.append((radii[last], last + 1))
            if 2 * (tried - len(found)) > len(probes):
                return None
        sizes, members = np.transpose(found)
        if (size := float(np.median(sizes))) >= _LARGEST:
            return None
        # Chance makes a few jumps within a site, which would count as many small ones.
        typical = float(np.median(members))
        count = n * np.sum(1 / np.maximum(members, typical / 2)) / len(probes)
        return cls(size, typical, float(count))
