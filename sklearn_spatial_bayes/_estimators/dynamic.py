"""The lags of a dynamic panel, from its placement and its first period."""

from collections.abc import Sequence

import numpy as np

from .._inputs.location import Placement
from .._inputs.table import listed
from .._inputs.time.panel_map import PanelMap
from .._linalg.arrays import Array
from .._linalg.spectrum import spectral_radius
from .._linalg.traces import power_traces
from .._model import priors
from .._model.description import as_used
from .._model.terms import Term
from .._model.terms.autoregression import Autoregression
from .._model.terms.dynamics import Dynamics
from .._model.terms.fixed import FixedLevels
from ..effects._builder import Builder

# The powers of W that the bias adjustment follows.
_POWERS = 128


def read_dynamics(
    placement: Placement,
    initial: Array,
    field: Autoregression,
    terms: Sequence[Term],
    builder: Builder,
) -> Dynamics:
    location, panel = placement.location, placement.panel
    assert isinstance(location, PanelMap) and panel is not None
    if (unknown := np.isnan(initial)).any():
        raise ValueError(
            f"y is unknown for region {listed(location.names[unknown])} in "
            f"{location.periods.name(0)}. A dynamic model is given its first period, so that "
            "must be complete. Start with a later period, or drop those regions."
        )
    weights = as_used(location.graph, field.row_standardize)
    bound = 1.0 if field.row_standardize else 1 / spectral_radius(weights)
    if field.rho and max(-field.rho.low, field.rho.high) > bound * (1 + 1e-6):
        raise ValueError(
            f"With dynamic=True, rho_prior must lie within ({-bound:.6g}, {bound:.6g}), where "
            "the process can be stable."
        )
    lengths = np.zeros(len(initial), dtype=np.intp)
    np.maximum.at(lengths, panel.unit[builder.observed], panel.period[builder.observed] + 1)
    roles = set()
    for term in terms:
        if not isinstance(term, FixedLevels) or term.grouping is None:
            continue
        groups = builder.groupings[term.grouping].codes(builder.table)
        roles.add(role := panel.role_of(groups))
        # An unknown level would reach later responses through tau and eta, and pin those to zero.
        free = np.bincount(groups, builder.observed)[groups] == 0
        if role != "period" and (free := free & (panel.period + 1 < lengths.max())).any():
            raise ValueError(
                f"y is unknown for region {listed(location.names[np.unique(panel.unit[free])])} "
                f"from {location.periods.name(panel.period[free].min() + 1)} on, which leaves a "
                f"group of Fixed({term.label!r}) with no response. A dynamic model cannot pass "
                "that level on to later periods. Drop those regions, or use IID."
            )
    traces = None
    if "unit" in roles:
        # The periods' effects take up the constant pattern, whose eigenvalue is 1.
        traces = power_traces(bound * weights, _POWERS) - ("period" in roles)
    return Dynamics(
        smooth=priors.correlation("(tau + eta) / (1 - rho)", -1.0, 1.0),
        rough=priors.correlation("(tau - eta) / (1 + rho)", -1.0, 1.0),
        bound=bound,
        initial=initial,
        lengths=lengths,
        traces=traces,
    )
