"""The sizes of figures, fonts and dots, so that a plot suits its data and its axes.

Lengths on axes are in points, and figures are in inches.
"""

from typing import Any

import numpy as np

from .._extras import require_extra
from ._text import as_typed

# In points: the smallest font that prints legibly, and the one that a new figure makes room for.
SMALLEST_FONT, _ROW_FONT = 5.0, 8.0
# The height of a line of text, in font sizes.
_LEADING = 1.15
# In inches: the room for an axis with its labels.
_MARGIN = 0.9
# The share of their width that a colour bar leaves to axes.
_BESIDE_BAR = 0.8
# A map's dots together cover about this share of it. Beyond that, clusters become blots.
_COVERED = 0.2
# A dot's area: at least this many square points, and at most this share of the map.
_SMALLEST_DOT, _LARGEST_DOT = 1.5, 1 / 1200


def usual_size() -> tuple[float, float]:
    width, height = require_extra("matplotlib", "plot").rcParams["figure.figsize"]
    return width, height


def size_for_rows(count: float) -> tuple[float, float]:
    """Of a figure with a name on each of so many lines."""
    width, height = usual_size()
    return width, max(height, _MARGIN + count * _ROW_FONT * _LEADING / 72)


def size_for_map(ratio: float) -> tuple[float, float]:
    """Of a figure that a map fills. ``ratio`` is its height over its width."""
    width, height = usual_size()
    return width, float(np.clip(_BESIDE_BAR * width * ratio + _MARGIN / 2, height / 2, width))


def extent_of(ax: Any) -> tuple[float, float]:
    """The width and the height that the axes may fill."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return box.width * 72 / ax.figure.dpi, box.height * 72 / ax.figure.dpi


def font_for(spacing: float, axis: Any) -> float:
    """The font size of the axis, or a smaller one if its lines of text are that close."""
    return min(axis.get_major_ticks(1)[0].label1.get_fontsize(), spacing / _LEADING)


def drawn_size(ax: Any, ratio: float) -> tuple[float, float]:
    """Of a map beside its colour bar."""
    width, height = extent_of(ax)
    width = min(_BESIDE_BAR * width, height / ratio)
    return width, width * ratio


def dot_size(ax: Any, ratio: float, count: int) -> float:
    width, height = drawn_size(ax, ratio)
    return max(width * height * min(_COVERED / count, _LARGEST_DOT), _SMALLEST_DOT)


def colour_bar(ax: Any, ratio: float, label: str) -> dict[str, Any]:
    """The options of one that is about as tall as the map, and is as thick at any height."""
    shrink = float(np.clip(drawn_size(ax, ratio)[1] / extent_of(ax)[1], 0.45, 0.85))
    return {"label": as_typed(label), "shrink": shrink, "aspect": 25 * shrink, "pad": 0.03}


def ratio_of(width: float, height: float) -> float:
    """A map's height over its width. Places on a line, or at one spot, still get some room."""
    return float(np.clip(height / width, 0.1, 10)) if width > 0 else 1.0
