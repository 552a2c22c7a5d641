"""How log-determinants are computed: by which factorisation, or from traces, and how closely.

The modes are first found with a rough series. Their places and widths then say how good the
final one must be: an error e in its slope moves a correlation by e times its variance.
"""

from itertools import product

import numpy as np

from .._linalg.cholesky import needs_kernels
from .evidence.engine import Engine
from .integration.modes import Mode
from .plan import Plan

# The sd of the shift that a series may cause in the posterior, in posterior sds.
_SHIFT = 0.005
# The seconds of a slow factorisation. Even a small graph's is slow, if it links distant regions.
_SLOW = 0.3


def share_kernels(engine: Engine) -> None:
    """Small graphs spare a fit the loading of the kernels, unless its system needs them anyway."""
    if engine.is_free:
        return  # a closed form factorises no system
    for term in filter(None, (engine.model.row_term, *engine.model.effects)):
        for determinant in term.determinants:
            determinant.has_kernels = needs_kernels(engine.system.size)


def starts_rough(engine: Engine, plan: Plan) -> bool:
    jacobians = engine.model.jacobians.values()
    if plan.budget:
        return any(jacobian.invites_series for jacobian in jacobians)
    slow = (jacobian.factor_seconds > _SLOW for jacobian in jacobians)
    return plan.large or (engine.is_free and any(slow))


def roughen(engine: Engine) -> None:
    for jacobian in engine.model.jacobians.values():
        jacobian.roughen(engine.n_threads)


def refine(engine: Engine, modes: list[Mode], final: bool) -> bool:
    """Choose log-determinants that hold around some modes. Gives whether they changed.

    Unless ``final``, the modes were found with rough log-determinants.
    """
    model, n_threads, changed = engine.model, engine.n_threads, not final
    # Room is left for a rough mode to move.
    sds = 5.0 if final else 6.0
    for jacobian in dict.fromkeys(model.jacobians.values()):
        reach, sd = 0.0, 1e-12
        axes = [model.axis_of[name] for name, other in model.jacobians.items() if other is jacobian]
        for mode, k in product(modes, axes):
            parameter, width = model.hyperparameters[k], np.linalg.norm(mode.root[k])
            ends = parameter.usable(mode.point[k] + width * np.array([-sds, sds]))
            reach = max(reach, np.abs(ends).max())
            sd = max(sd, len(axes) * np.ptp(ends) / (2 * sds))
        if not final:
            jacobian.choose_method(reach + 0.01 * (jacobian.bound - reach), _SHIFT / sd, n_threads)
        elif (series := jacobian.series) is not None:
            # A series is wrong by different amounts at different modes.
            apart = len(modes) > 1 and series.error > 0.01 and jacobian.factor_seconds < np.inf
            short = reach > series.reach * jacobian.bound
            if apart or short or jacobian.slope_error() * sd > 1.2 * _SHIFT:
                jacobian.choose_method(reach, 1e-9 if apart else _SHIFT / sd, n_threads)
                changed = True
    if changed:
        engine.known.clear()
    return changed
