"""Ticks whose labels do not overlap. Importing this module needs Matplotlib."""

from typing import Any

import numpy as np
from matplotlib import category, dates, ticker

# A character's width, and the gap between two labels, in font sizes: of digits in the default font.
_CHARACTER, _GAP = 0.64, 0.8
# The room for a concise date, such as "Jan" or "2020", in font sizes.
_DATE = 4.5
_STEPS = [1, 2, 2.5, 5, 10]


def _room(axis: Any) -> float:
    """The length of a horizontal axis, in font sizes of its labels."""
    size = axis.get_major_ticks(1)[0].label1.get_fontsize()
    return axis.axes.bbox.width * 72 / axis.figure.dpi / size


class SpacedLocator(ticker.MaxNLocator):
    """Matplotlib's ticks, but fewer if their labels are too long for them."""

    def __init__(self, integer: bool = False) -> None:
        super().__init__("auto", steps=_STEPS, integer=integer)
        self.integer = integer

    def __call__(self) -> Any:
        axis: Any = self.axis
        ticks, (low, high) = super().__call__(), sorted(axis.get_view_interval())
        for bins in range(len(ticks) - 2, 0, -1):
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if _CHARACTER * longest + _GAP <= _room(axis) * np.diff(ticks)[0] / (high - low):
                break
            fewer = ticker.MaxNLocator(bins, steps=_STEPS, integer=self.integer)
            ticks = fewer.tick_values(low, high)
        return ticks


def space_ticks(axis: Any, integer: bool = False) -> None:
    """Of a horizontal axis of numbers, dates or periods' names. Ticks that were set stay."""
    locator = axis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        # With under 7, no interval suits some spans.
        locator = dates.AutoDateLocator(locator.tz, 2, max(int(_room(axis) / _DATE), 7))
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator, locator.tz))
    elif isinstance(locator, category.StrCategoryLocator):
        axis.set_major_locator(SpacedLocator(integer=True))
    elif type(locator) is ticker.AutoLocator:
        axis.set_major_locator(SpacedLocator(integer))
