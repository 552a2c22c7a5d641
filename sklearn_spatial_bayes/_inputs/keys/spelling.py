"""When two labels are one key: a region, a group or a period.

Labels with the same *value* differ only in type, as 17, 17.0 and "17" do, or a date and its
timestamp. They are one key. Labels with the same *bare* form differ also in leading zeros, case
or spaces. They are probably one key, which the user must be told.
"""

import datetime
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

# A whole number that went through a float: as pandas writes it, and as R or Excel does.
_WHOLE = r"-?(0|[1-9]\d*)\.0|[1-9](\.\d+)?[eE]\+\d\d"
_ISO_DATE = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?)?"
_TYPED_TEXT = re.compile(f"(?P<whole>{_WHOLE})|(?P<date>{_ISO_DATE})")
_LEADING_ZEROS = re.compile(r"0(?<![\d.]0)0*(?=\d)")
_INVISIBLE = re.compile("[\u200b-\u200d\u2060\ufeff]")
_TRUTHS = {"true": "1", "false": "0"}
# Below this, float32 keeps two decimals, so rounding to it merges no labels that a person wrote.
_FLOAT32_FRACTIONS = 1e5


def _date_value(label: Any) -> str:
    stamp = pd.Timestamp(label)
    stamp = stamp if stamp.tz is None else stamp.tz_convert("UTC")
    return str(stamp.isoformat()).removesuffix("T00:00:00")


def value_of(label: Any) -> str:
    """The same text for the same value, whatever its type."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        if typed := _TYPED_TEXT.fullmatch(label):
            with suppress(ValueError):
                return value_of(Decimal(label)) if typed["whole"] else _date_value(label)
        return label
    if isinstance(label, datetime.date | np.datetime64):
        return _date_value(label)
    if isinstance(label, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(label))
    if isinstance(label, float | np.floating | Decimal):
        whole = np.isfinite(float(label)) and label == int(label)
        return str(int(label) if whole else float(label))
    if isinstance(label, int | np.integer | np.bool_):
        # A 64-bit hash is one key whether it is held with a sign or without.
        return str(int(label) + 2**64 * (int(label) < -(2**62)))
    if isinstance(label, tuple):
        return " , ".join(map(value_of, label))
    return value_of(str(label))


def values_of(labels: pd.Index) -> pd.Index:
    return pd.Index([value_of(label) for label in labels.tolist()], dtype=object)


def _as_number(text: str) -> str:
    try:
        number = Decimal(text)
        if abs(number) < _FLOAT32_FRACTIONS:
            return value_of(np.float32(number))
        return value_of(number) if np.isfinite(float(number)) else text
    except (ArithmeticError, ValueError):
        return text


def bare_forms(labels: pd.Index, numeric: bool = False) -> pd.Index:
    """``numeric``: they are compared with numbers, so "1.10" is 1.1. Among text it is not."""
    items = labels.tolist()
    if labels.inferred_type != "string":
        items = [value_of(label) for label in items]
    # As one text, which is several times quicker than label by label.
    text = "\0".join(items)
    if text.count("\0") >= len(items):
        text = "\0".join(item.replace("\0", "") for item in items)
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    text = " ".join(text.replace("_", " ").split()).replace(" \0", "\0").replace("\0 ", "\0")
    if any(mark in text for mark in ".:+"):
        text = "\0".join(map(value_of, text.split("\0")))
    forms = _LEADING_ZEROS.sub("", text.casefold()).split("\0")[: len(items)]
    forms = [_TRUTHS.get(form, form) for form in forms]
    return pd.Index([_as_number(form) for form in forms] if numeric else forms, dtype=object)


def as_times(labels: pd.Index) -> pd.Index:
    """Dates, durations and periods in pandas' own index for them; any others as they are."""
    if labels.dtype != object:
        return labels
    if labels.inferred_type in ("date", "datetime", "datetime64"):
        zones = {getattr(label, "tzinfo", None) for label in labels}
        if None in zones and len(zones) > 1:
            return labels
        with suppress(ValueError):  # such as the year 9999, in nanoseconds
            return pd.to_datetime(labels, utc=len(zones) > 1)
        if zones == {None}:
            return pd.DatetimeIndex(np.array(labels.tolist(), "datetime64[us]"))
    return labels.infer_objects()


def calendar_of(labels: pd.Index) -> str | None:
    """Times can be compared only if this is the same. None for labels that are no times."""
    labels = as_times(labels)
    if isinstance(labels, pd.DatetimeIndex):
        return "dates" if labels.tz is None else "dates with a time zone"
    if isinstance(labels, pd.PeriodIndex):
        return f"periods of frequency {labels.freqstr}"
    return "durations" if isinstance(labels, pd.TimedeltaIndex) else None


def dates_in(labels: pd.Index) -> pd.Index:
    """As ``as_times``, which also reads text if all of it is ISO dates."""
    if labels.inferred_type == "string" and all(re.fullmatch(_ISO_DATE, text) for text in labels):
        with suppress(ValueError):
            labels = pd.Index([pd.Timestamp(text) for text in labels], dtype=object)
    return as_times(labels)
