"""Matching labels to ids, across the types that the same id arrives in."""

import re

import numpy as np
import pandas as pd

from .._model.description import Rows
from .table import listed


def canonical(labels: pd.Index) -> pd.Index:
    """Whole numbers as int64, and everything else but floats as plain objects."""
    if isinstance(labels, pd.MultiIndex):
        return labels.to_flat_index()
    if labels.dtype == np.int64:
        return labels.rename(None)
    values = labels.to_numpy()
    if values.dtype == object:
        values = pd.Series(values, dtype=object).infer_objects().to_numpy()
    if values.dtype.kind in "iu" or (
        values.dtype.kind == "f" and np.all(np.abs(values) <= 2.0**53) and np.all(values % 1 == 0)
    ):
        return pd.Index(values.astype(np.int64))
    return pd.Index(
        values, dtype=float if values.dtype.kind == "f" else object, tupleize_cols=False
    )


def is_range(labels: pd.Index, start: int = 0) -> bool:
    return labels.dtype == np.int64 and np.array_equal(
        labels, np.arange(start, start + len(labels))
    )


def find(ids: pd.Index, labels: pd.Index) -> Rows:
    """Each label's position among the unique ``ids``; -1 where it is absent.

    17 and "17" are one id, since files of weights are read as text.
    """
    if (ids.dtype == np.int64) != (labels.dtype == np.int64) and object in (
        ids.dtype,
        labels.dtype,
    ):
        as_text = ids.astype(str)
        if as_text.is_unique:
            return as_text.get_indexer(labels.astype(str))
    return ids.get_indexer(labels)


def _bare(label: object) -> str:
    return re.sub(r"^0+(?=.)|\.0$", "", str(label).strip().lower())


def require(ids: pd.Index, labels: pd.Index, source: str, graph: str, fix: str = "") -> Rows:
    """``find``, with an error for the labels that are absent."""
    positions = find(ids, labels)
    if (positions >= 0).all():
        return positions
    absent = labels[positions < 0].unique()
    alike = {_bare(known): known for known in ids}
    if (twin := alike.get(_bare(absent[0]))) is not None:
        fix = (
            f"{listed(absent[:1])} looks like its {listed([twin])}, but for the type, leading "
            "zeros, case or spaces. Write the ids one way in both, for example by reading "
            "the column with dtype=str or padding it with .str.zfill."
        )
    raise ValueError(
        f"{source} has {len(absent)} id(s) that {graph} lacks: {listed(absent)}. Its ids "
        f"are {listed(ids[:3])}, and so on. {fix}".strip()
    )


def require_unique(labels: pd.Index, source: str) -> None:
    if not labels.is_unique:
        raise ValueError(
            f"{source} has duplicate ids: {listed(labels[labels.duplicated()].unique())}. "
            "Each region must have one row: aggregate or drop the repeats."
        )
