"""Users' names, which Matplotlib must draw as they were typed.

It would set what lies between two dollars as a formula, and leave a label that starts with an
underscore out of a legend. Every name from a user's table passes through here.
"""

from typing import Any

from .._extras import require_extra

# A space of no width, which hides an underscore while the legend collects its entries.
_GUARD = "\u200b"


def as_typed(name: Any) -> str:
    """The text that Matplotlib draws as ``name``."""
    settings = require_extra("matplotlib", "plot").rcParams
    text = "" if name is None else str(name)
    return (
        text.replace("$", r"\$") if settings["text.parse_math"] or settings["text.usetex"] else text
    )


def legend_entry(name: Any) -> str:
    """The ``label`` of a line that ``draw_legend`` shows as ``name``."""
    text = as_typed(str(name))
    return _GUARD + text if text[:1] in ("_", "") else text


def draw_legend(ax: Any, **options: Any) -> None:
    for text in ax.legend(frameon=False, **options).get_texts():
        text.set_text(text.get_text().removeprefix(_GUARD))


def label_axes(ax: Any, x: Any, y: Any) -> None:
    ax.set(xlabel=as_typed(x), ylabel=as_typed(y))
