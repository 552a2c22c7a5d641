"""What the names of ordered categories say of their order and their spacing.

``pd.Categorical(values, ordered=True)`` sorts text by the alphabet, which looks just like an
order that the user chose. So an alphabetical order is doubted, unless the names bear it out.
"""

import re
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._warnings import warn
from ..table import listed
from .spelling import calendar_of, dates_in

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: k for k, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, None)
}
# Words in their true order, some of which the alphabet happens to put in that order too.
_SCALES = (
    "a b c d e f g h i j k l m n o p q r s t u v w x y z",
    "i ii iii iv v vi vii viii ix x",
    "first second third fourth",
    "false no maybe true yes",
    "absent none mild moderate present severe",
    "bad poor fair average good great",
    "low medium mid middle moderate high top upper",
    "disagree negative neutral agree positive",
    "decrease down flat same increase up",
    "early late",
    "mon monday tue tuesday wed wednesday thu thursday fri friday sat saturday sun sunday",
)
_NUMBER = re.compile(r"(?<![\w.])-?\d+\.\d+(?![.\d])|(?<![\w)\]] )(?<![\w.])-\d+|\d+")
# How many parts a year may be cut into: halves, quarters, months or weeks.
_PARTS = (2, 4, 12, 52)


def _numbers(names: list[str]) -> np.ndarray | None:
    """The numbers that vary between names that are otherwise the same; a column for each.

    A month's name counts as its number.
    """
    names = [re.sub("[a-z]+", lambda m: f" {_MONTH_NUMBERS.get(m[0], m[0])} ", n) for n in names]
    if len({_NUMBER.sub("#", name) for name in names}) > 1:
        return None
    numbers = np.array([[float(text) for text in _NUMBER.findall(name)] for name in names])
    varying = numbers[:, np.ptp(numbers, axis=0) > 0]
    return varying if varying.size else None


def _are_years(numbers: np.ndarray) -> np.ndarray:
    return np.asarray(((numbers >= 1000) & (numbers < 3000)).all(axis=0))


def _on_a_scale(words: list[str]) -> bool:
    for scale in map(str.split, _SCALES):
        if set(words) <= set(scale):
            steps = np.diff([scale.index(word) for word in words])
            # Grades may skip a letter, but H, L and M are initials.
            if (steps > 0).all() and (scale[0] != "a" or words[0] == "a" or steps.max() == 1):
                return True
    return False


def _plainly_ordered(names: list[str]) -> bool:
    if (numbers := _numbers(names)) is not None:
        if _are_years(numbers)[0]:
            return all(a < b for a, b in pairwise(numbers.tolist()))
        return bool((np.diff(numbers, axis=0) >= 0).all())
    # Otherwise the first word that differs must rank them, as in "1 low" or "stage IV".
    words = [re.findall(r"-?\d+(?:\.\d+)?|[^\W\d_]+", name) for name in names]
    columns = zip_longest(*words, fillvalue="")
    firsts = list(next((column for column in columns if len(set(column)) > 1), [""]))
    if all(first[-1:].isdecimal() for first in firsts):
        return all(a < b for a, b in pairwise(map(float, firsts)))
    return _on_a_scale(firsts)


def warn_of_alphabet(categories: pd.Index, source: str) -> None:
    if categories.inferred_type != "string" or len(categories) < 2:
        return
    given, names = list(categories), [name.casefold() for name in categories]
    if (given == sorted(given) or names == sorted(names)) and not _plainly_ordered(names):
        warn(
            f"{source} has categories in alphabetical order, which is taken for their true "
            f"order: {listed(categories)}. If it is not, give that, as in pd.Categorical(values, "
            "categories=[first, second, ...], ordered=True). If it is, number them to say so."
        )


def _within_years(years: np.ndarray, parts: np.ndarray) -> np.ndarray:
    count = next((count for count in _PARTS if parts.max() <= count), _PARTS[-1])
    longer = parts > count  # a 53rd week
    return np.asarray(count * years + parts + np.cumsum(longer) - longer)


def _times_named(names: list[str]) -> np.ndarray | None:
    if (numbers := _numbers(names)) is None:
        return None
    if set(names) <= _MONTH_NUMBERS.keys():  # they may run into the next year
        return np.cumsum(np.diff(numbers[:, 0], prepend=0) % 12)
    years = _are_years(numbers)
    if numbers.shape[1] == 2 and years.sum() == 1:
        year, part = numbers[:, years][:, 0], numbers[:, ~years][:, 0]
        seasons = ((year + 1) % 100 == part).all()  # such as 2019/20
        return year if seasons else _within_years(year, part)
    return numbers[:, 0] if numbers.shape[1] == 1 or years.all() else None


def times_of(labels: pd.Index) -> pd.Index | None:
    """The numbers or dates that some labels are or name; None if they name none."""
    times = dates_in(pd.Index(labels.to_numpy()))
    if times.inferred_type == "string":
        named = _times_named([name.casefold() for name in times])
        return None if named is None else pd.Index(named)
    return times if times.dtype.kind in "iuf" or calendar_of(times) else None


def moments_of(labels: pd.Index) -> Array | None:
    """``times_of`` as distinct numbers, in some unit."""
    times = times_of(labels)
    if times is None or not times.is_unique:
        return None
    return np.asarray(getattr(times, "asi8", times), dtype=float)
