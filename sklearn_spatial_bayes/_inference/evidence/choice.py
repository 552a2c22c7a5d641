"""The one place where a model gets its engine."""

from ..._model.latent import Model
from .closed_form import ClosedForm
from .engine import Engine
from .within import Within, fixed_roles


def choose_engine(model: Model, n_threads: int = 1) -> Engine:
    if model.revealed.all() and model.row_term and model.row_term.has_fixed_pieces:
        if not model.effects:
            return ClosedForm(model, n_threads)
        if roles := fixed_roles(model):
            return Within(model, n_threads, roles)
    return Engine(model, n_threads)
