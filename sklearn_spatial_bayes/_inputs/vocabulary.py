"""The levels of a text column, for steps that read it first. They are a ``Factor``'s, unchecked."""

import pandas as pd

from .._model.description import Rows
from .factors import _distinct, _order, labels_in
from .keys.ids import canonical, recognise, source_of
from .table import Table


def levels_in(table: Table, position: int) -> pd.Index:
    codes, distinct = _distinct(labels := labels_in(table, position))
    return canonical(distinct[_order(labels, codes, distinct)])


def level_codes(table: Table, position: int, levels: pd.Index) -> Rows:
    """Each row's place among the levels, in any spelling; -1 for a level that is not there."""
    rows, distinct = _distinct(labels_in(table, position))
    return recognise(levels, distinct, source_of(table, position))[rows]
