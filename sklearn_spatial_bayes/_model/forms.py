"""The spatial models, by the names that ``model=`` takes."""

from typing import NamedTuple

from .terms.structures import CONDITIONAL


class Form(NamedTuple):
    lag: bool = False
    structure: str | None = "iid"  # of u; None: the model is on no graph
    durbin: bool = False
    field: bool = False  # whether it has a Matérn field


CAR_STRUCTURES = (*CONDITIONAL, "bym", "bym2")
FORMS = {
    "lag": Form(lag=True),
    "error": Form(structure="sar"),
    "durbin": Form(lag=True, durbin=True),
    "durbin_error": Form(structure="sar", durbin=True),
    "slx": Form(durbin=True),
    "combined": Form(lag=True, structure="sar"),
    **{name: Form(structure=name) for name in CAR_STRUCTURES},
    "effects": Form(structure=None),
    "field": Form(structure=None, field=True),
}
