"""GAL and GWT files, to links between ids.

Both start with a line that is ``n`` or ``0 n map id_column``. A GAL file then gives, for each
region, a line ``id count`` and a line of its neighbours. A GWT file has a line
``focal neighbor value`` for each link, where GeoDa writes a distance and libpysal a weight; it
may lack the first line. Ids stay text, so that leading zeros survive.
"""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from ..._linalg.arrays import Array
from ..._linalg.patterns import Sparse
from ..._warnings import warn
from ..keys.ids import as_row_numbers, ascending
from ..table import listed
from .distances import form_triangles
from .links import Links, as_numbers

SUFFIXES = (".gal", ".gwt")

Lines = Iterator[tuple[int, list[str]]]

_FIELD = re.compile(r'"([^"]+)"|(\S+)')


@dataclass(frozen=True)
class WeightFile:
    links: Links  # with the ids in the order of their first appearance
    complete: bool  # it names as many regions as its header counts
    values: Array | None = None  # the third column of a GWT file

    def by_position(self, argument: str) -> Links:
        """The links, with the ids in the order that rows without ids are taken to have.

        Programs write a file region by region, in the order of their table. Lines that were
        shuffled, or sorted as text, have lost that order, and only ids that count can restore it.
        """
        links, numbered = self.links, as_row_numbers(self.links.ids)
        by_region = (np.diff(links.focal) >= 0).all() and links.focal[-1] == len(links.ids) - 1
        if by_region and (np.diff(ascending(links.ids)) > 0).all():
            return links
        as_text = links.ids.astype(str).is_monotonic_increasing
        if numbered is None and not by_region:
            raise ValueError(
                f"The lines of {argument} do not go region by region, so they give the regions "
                "no order, and nothing can be matched to them by position. Put the ids in a "
                "column of X and pass region=, and give every graph its ids."
            )
        if numbered is not None:
            # A count with a few regions out of place, as in libpysal's mexico.gal.
            nearly = np.mean(np.diff(numbered) == 1) > 0.5
            links = links.in_order(numbered) if as_text or nearly or not by_region else links
        if by_region and (as_text or numbered is not None):
            warn(
                f"The regions of {argument} are not listed in the order of their numbers, so a "
                "match by position is ambiguous. They are taken in the order of "
                f"{'the file' if links is self.links else 'their numbers'}. To be sure, put the "
                "ids in a column of X and pass region=, and give every graph its ids."
            )
        return links

    def warn_of_weights(self, argument: str) -> None:
        """Warn if the unused third column varies within a row, and does not hold distances."""
        if self.values is None:
            return
        links = self.links
        real = (links.focal != links.neighbor) & np.isfinite(self.values)
        rows, values, of_row = links.focal[real], self.values[real], np.empty(len(links.ids))
        of_row[rows] = values
        if np.allclose(values, of_row[rows], rtol=1e-6, atol=0):
            return
        matrix = Sparse(links.weighted(np.where(real, self.values, 0.0)))
        matrix.eliminate_zeros()
        if not form_triangles(matrix):
            warn(
                f"The third column of {argument}, a GWT file, varies, but is taken for a distance "
                "and not used: every link has the weight 1. If it holds weights, pass "
                "libpysal.graph.read_gwt(path). For the links alone, add .transform('b') to that."
            )


def _text(path: Path) -> str:
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = None
    if text is None or "\0" in text:
        raise ValueError("it is not UTF-8 text; save it with that encoding")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS programs


def _lines(text: str) -> Lines:
    """The number and the fields of each line that has any."""
    for number, line in enumerate(text.splitlines(), 1):
        fields = [a or b for a, b in _FIELD.findall(line)] if '"' in line else line.split()
        if fields:
            yield number, fields


def _unexpected(number: int, fields: list[str], expected: str) -> ValueError:
    return ValueError(f"line {number} is {' '.join(fields)[:60]!r}, but should be {expected}")


def _size(number: int, fields: list[str]) -> int:
    if not (size := fields[len(fields) > 1]).isdecimal():
        raise _unexpected(number, fields, "the header, 'n' or '0 n map id_column'")
    return int(size)


def _gal(first: tuple[int, list[str]], lines: Lines) -> WeightFile:
    size = _size(*first)
    try:
        return WeightFile(_regions(lines, size), True)
    except ValueError as error:
        if len(first[1]) == 2:
            raise ValueError(f"{error}; if its first line is a region, it lacks a header") from None
        raise


def _regions(lines: Lines, size: int) -> Links:
    regions: dict[str, list[str]] = {}
    for number, fields in lines:
        if len(fields) != 2 or not fields[1].isdecimal() or fields[0] in regions:
            raise _unexpected(number, fields, "a new id and its number of neighbours")
        region, count = fields[0], int(fields[1])
        # A link to itself keeps an island among the ids.
        regions[region] = row = [region]
        while len(row) <= count and (line := next(lines, None)):
            row += line[1]
        if len(row) != count + 1:
            raise ValueError(
                f"line {number} gives {region!r} {count} neighbour(s), but another number follows"
            )
    focal = [region for region, row in regions.items() for _ in row]
    neighbor = [other for row in regions.values() for other in row]
    links = Links.between(pd.Index(focal, dtype=object), pd.Index(neighbor, dtype=object))
    if len(regions) != size:
        raise ValueError(f"its header counts {size} regions, but it describes {len(regions)}")
    if len(links.ids) > size:
        raise ValueError(f"the neighbours {listed(links.ids[size:])} have no entry of their own")
    return links


def _gwt(first: tuple[int, list[str]], lines: Lines) -> WeightFile:
    # The third field of a header is a name.
    headless = len(first[1]) == 3 and not np.isnan(as_numbers(pd.Series(first[1]))[2])
    size = None if headless else _size(*first)
    focal, neighbor, values = [], [], []
    for number, fields in chain([first] * headless, lines):
        if len(fields) != 3:
            raise _unexpected(number, fields, "two ids and a distance")
        focal.append(fields[0])
        neighbor.append(fields[1])
        values.append(fields[2])
    links = Links.between(pd.Index(focal, dtype=object), pd.Index(neighbor, dtype=object))
    if size is not None and not 0 < len(links.ids) <= size:
        raise ValueError(f"its header counts {size} regions, but it links {len(links.ids)}")
    codes, distinct = pd.Index(values, dtype=object).factorize()
    return WeightFile(links, len(links.ids) == size, as_numbers(pd.Series(distinct))[codes])


def read_file(path: Path, argument: str) -> WeightFile:
    kind = path.suffix[1:].upper()
    try:
        lines = _lines(_text(path.expanduser()))
        return (_gal if kind == "GAL" else _gwt)(next(lines, (1, [""])), lines)
    except FileNotFoundError:
        raise FileNotFoundError(
            f"{argument} is the path {str(path)!r}, but there is no file at {path.absolute()}. "
            "Correct the path."
        ) from None
    except ValueError as error:
        raise ValueError(
            f"{argument}, {str(path)!r}, cannot be read as a {kind} file: {error}. Correct "
            "the file, or export it again."
        ) from None
