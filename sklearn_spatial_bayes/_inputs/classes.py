"""The labels of a classifier, as the numbers 0, 1, ... with NaN for the unknown ones."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._warnings import warn
from .keys.categories import warn_of_alphabet
from .response import for_rows
from .table import Table, listed, order_of

# Beyond this many, ordered labels are a measurement.
_MOST_LABELS = 30


def encode_labels(labels: NDArray[Any], classes: NDArray[Any]) -> Array:
    known = np.flatnonzero(~pd.isna(labels))
    codes = np.full(len(labels), np.nan)
    for code, label in enumerate(classes):
        codes[known[labels[known] == label]] = code
    if len(unseen := known[np.isnan(codes[known])]):
        raise ValueError(f"y has labels that were not fitted: {listed(pd.unique(labels[unseen]))}.")
    return codes


def _sorted_classes(labels: NDArray[Any]) -> NDArray[Any]:
    known = labels[~pd.isna(labels)]
    if known.dtype == object:
        known = pd.Series(known, dtype=object).infer_objects().to_numpy()
    if known.dtype.kind == "f" and np.isinf(known).any():
        raise ValueError("y contains infinity. An unknown label is NaN or None.")
    try:
        classes = np.unique(known)
    except TypeError as error:
        raise ValueError(
            f"y mixes labels of several types: {listed(pd.unique(known))}. Use one type."
        ) from error
    if len(classes) < 2:
        raise ValueError(
            f"y needs two classes, but has only one class: {listed(classes)}."
            if len(classes)
            else "y is all NaN or None, so there is nothing to fit."
        )
    return classes


def _refuse_continuous(classes: NDArray[Any], most: int, wanted: str) -> None:
    if len(classes) > most and classes.dtype.kind == "f" and np.any(classes % 1):
        raise ValueError(
            f"Unknown label type: continuous. y must hold {wanted}; for a continuous "
            "response use a Gaussian model, such as SpatialLagINLA."
        )


def read_classes(values: Any, table: Table) -> tuple[Array, NDArray[Any]]:
    """Each row's number, and the two labels."""
    labels = for_rows(values, table)
    classes = _sorted_classes(labels)
    _refuse_continuous(classes, 2, "two labels")
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes)} classes: "
            f"{listed(classes)}. If they are ordered, use SpatialOrderedProbitINLA. Otherwise "
            "merge them into two, or use NaN or None for unknown ones."
        )
    return encode_labels(labels, classes), classes


def read_ordered(values: Any, table: Table) -> tuple[Array, NDArray[Any]]:
    """Each row's number, and the labels that occur, from the lowest."""
    labels = for_rows(values, table)
    classes = _sorted_classes(labels)
    if (order := order_of(values)) is not None:
        warn_of_alphabet(order.categories, "y")
        classes = classes[np.argsort(order.categories.get_indexer(classes))]
        if len(unused := order.categories.difference(classes, sort=False)):
            warn(
                f"y has labels that never occur: {listed(unused)}. They are left out of "
                "classes_, and are never predicted."
            )
    elif classes.dtype.kind not in "biuf":
        raise ValueError(
            f"y has labels with no order: {listed(classes)} ({table.where(~pd.isna(labels))}). "
            "Give their order, as in pd.Categorical(y, categories=['low', 'mid', 'high'], "
            "ordered=True), or use numbers."
        )
    else:
        _refuse_continuous(classes, min(_MOST_LABELS, table.n // 3), "a few ordered labels")
    if len(classes) > _MOST_LABELS:
        raise ValueError(
            f"y has {len(classes)} labels, and an ordered probit takes at most {_MOST_LABELS}. "
            "Merge some, or use a Gaussian or a count model."
        )
    return encode_labels(labels, classes), classes
