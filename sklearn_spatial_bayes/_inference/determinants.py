"""Which log-determinants are estimated from traces, and how closely.

The modes are first found with a rough series. Their places and widths then say how good the
final one must be: an error e in its slope moves a correlation by e times its variance.
"""

from itertools import product

import numpy as np

from .evidence.engine import Engine
from .integration.modes import Mode
from .plan import Plan

# The sd of the shift that a series may cause in the posterior, in posterior sds.
_SHIFT = 0.005


def starts_rough(engine: Engine, plan: Plan) -> bool:
    jacobians = engine.model.jacobians.values()
    if plan.budget:
        return any(own.invites_series for own in jacobians)
    # A small graph can be slow to factorise too, if it links distant regions.
    slow = (own.factor_seconds > 0.3 for own in jacobians)
    return plan.large or (engine.is_free and any(slow))


def roughen(engine: Engine) -> None:
    for own in engine.model.jacobians.values():
        own.roughen(engine.n_threads)


def refine(engine: Engine, modes: list[Mode], final: bool) -> bool:
    """Choose log-determinants that hold around some modes. Gives whether they changed.

    Unless ``final``, they were found with rough ones.
    """
    model, changed = engine.model, not final
    # Room is left for a rough mode to move.
    sds = 5.0 if final else 6.0
    for own in dict.fromkeys(model.jacobians.values()):
        reach, sd = 0.0, 1e-12
        axes = [model.axis_of[name] for name, other in model.jacobians.items() if other is own]
        for mode, k in product(modes, axes):
            parameter, width = model.hyperparameters[k], np.linalg.norm(mode.root[k])
            ends = parameter.usable(mode.point[k] + width * np.array([-sds, sds]))
            reach = max(reach, np.abs(ends).max())
            sd = max(sd, len(axes) * np.ptp(ends) / (2 * sds))
        if not final:
            own.choose_method(reach + 0.01 * (own.bound - reach), _SHIFT / sd, engine.n_threads)
        elif own.series is not None:
            # A series is wrong by different amounts at different modes.
            apart = len(modes) > 1 and own.series.error > 0.01 and own.factor_seconds < np.inf
            short = reach > own.series.reach * own.bound
            if apart or short or own.slope_error() * sd > 1.2 * _SHIFT:
                own.choose_method(reach, 1e-9 if apart else _SHIFT / sd, engine.n_threads)
                changed = True
    if changed:
        engine.known.clear()
    return changed
