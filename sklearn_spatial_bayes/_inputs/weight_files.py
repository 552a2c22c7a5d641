"""GAL and GWT files, to links between ids.

Both start with a line that is ``n`` or ``0 n map id_column``. A GAL file then gives, for each
region, a line ``id count`` and a line of its neighbours. A GWT file has a line
``focal neighbor distance`` for each link. Ids stay text, so that leading zeros survive.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from .links import Links
from .table import listed

SUFFIXES = (".gal", ".gwt")

Lines = Iterator[tuple[int, list[str]]]

_FIELD = re.compile(r'"([^"]+)"|(\S+)')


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


def _size(lines: Lines) -> int:
    number, fields = next(lines, (1, [""]))
    if not (size := fields[len(fields) > 1]).isdecimal():
        raise _unexpected(number, fields, "the header, 'n' or '0 n map id_column'")
    return int(size)


def _gal(lines: Lines, size: int) -> Links:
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


def _gwt(lines: Lines, size: int) -> Links:
    focal, neighbor = [], []
    for number, fields in lines:
        if len(fields) != 3:
            raise _unexpected(number, fields, "two ids and a distance")
        focal.append(fields[0])
        neighbor.append(fields[1])
    links = Links.between(pd.Index(focal, dtype=object), pd.Index(neighbor, dtype=object))
    if not 0 < len(links.ids) <= size:
        raise ValueError(f"its header counts {size} regions, but it links {len(links.ids)}")
    return links


def read_file(path: Path, argument: str) -> tuple[Links, int]:
    """The links, and the number of regions; a GWT file counts islands but may not name them."""
    kind = path.suffix[1:].upper()
    try:
        lines = _lines(_text(path.expanduser()))
        size = _size(lines)
        return (_gal if kind == "GAL" else _gwt)(lines, size), size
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
