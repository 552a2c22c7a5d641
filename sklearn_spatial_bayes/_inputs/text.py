"""Telling numbers and dates that were saved as text from categories."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Groups of three digits, or of two before the last group as in India.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\u2019\s])(\d{2,3}\1)*\d{3}([.,]\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_SYMBOLS = re.compile(r"°[NSEW]?|[$€£¥₹%<>*\u2212]")

_NUMBER = r"[-+~]?\s?\d[\d.,'\s]*"
_WITH_UNIT = re.compile(
    rf"{_NUMBER}(?P<after>[^\W\d][\w./ ]{{0,11}}|[/°\"\u2032\u2030].{{0,8}})"
    rf"|(?P<before>USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|[A-Z]{{1,2}}\$|Rs\.?|kr\.?)\s?{_NUMBER}"
)
# Up to so many values such as "36 months" and "60 months" are more likely categories.
_FEW_WITH_UNIT = 5

_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]{0,6}\.?"
_CLOCK = r"\d\d?:\d\d(:\d\d)?([.,]\d+)?\s?([ap]m)?\s?(z|utc|[-+]\d\d(:?\d\d)?)?"
_DAY = re.compile(
    r"([a-z]{3,9},? )?"
    r"(\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.]) ?\d\d?(?P=b) ?(\d\d){1,2}"
    rf"|\d\d?(st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/, ]*(\d\d){{1,2}}"
    rf"|{_MONTH} \d\d?(st|nd|rd|th)?,? \d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"
    r"|\d{8}t\d{4,6}z?|\d{4}年\d\d?月\d\d?日)"
    rf"([t, ]+{_CLOCK})?"
)
_YEAR = r"(19|20)\d\d"
_PART_OF_DATE = re.compile(
    rf"{_YEAR}[-/m](0?[1-9]|1[0-2])|(0?[1-9]|1[0-2])[-/]{_YEAR}|{_MONTH}[-/ ]({_YEAR}|\d\d)"
    rf"|\d\d?[-/ ]{_MONTH}|{_YEAR}[- ]?(q[1-4]|w\d\d)|q[1-4][- ]{_YEAR}|{_CLOCK}"
)

_STRAY = "entries that are not numbers"
# What can be wrong with a number, in the order of a message: the cause and its fix.
_FIXES = {
    "decimal commas": "Read the file with decimal=','.",
    "thousands separators": "Read the file with thousands={separator!r}, or remove them.",
    "brackets": "Remove them; in accounts, round ones mean a negative number.",
    "symbols": "Remove them, or replace them with what they mean.",
    _STRAY: "Correct them, or list them in na_values= to read them as NaN.",
}


def _faults(text: str) -> set[str]:
    """What keeps ``text`` from being a plain number."""
    text = text.strip()
    if _PLAIN.fullmatch(text):
        return set()
    if _SYMBOLS.search(text):
        return {"symbols"} | _faults(_SYMBOLS.sub("", text))
    if match := _BRACKETED.fullmatch(text):
        return {"brackets"} | _faults(match[1])
    if match := _GROUPED.fullmatch(text):
        has_comma = (match[3] or "").startswith(",")
        return {"thousands separators", *["decimal commas"] * has_comma}
    return {"decimal commas" if _DECIMAL_COMMA.fullmatch(text) else _STRAY}


def _advice(faults: dict[str, set[str]]) -> str:
    """A cause and a fix for each fault that occurs."""
    has_decimal_commas = any("decimal commas" in found for found in faults.values())
    examples: dict[str, str] = {}
    for text, found in faults.items():
        if has_decimal_commas and _DECIMAL_COMMA.fullmatch(text):
            found = {"decimal commas"}  # by itself, "1,234" could be either
        for fault in {_STRAY} if _STRAY in found else found:
            examples.setdefault(fault, text)
    if not examples:
        return f"Convert values such as {next(iter(faults))!r} with pd.to_numeric."
    separator = re.findall(r"\d(\D)\d", examples.get("thousands separators", "1,000"))[0]
    return " ".join(
        f"There are {cause}, as in {examples[cause]!r}. {fix.format(separator=separator)}"
        for cause, fix in _FIXES.items()
        if cause in examples
    )


def numbers_as_text(values: Iterable[Any]) -> str | None:
    """The cause and the fix, if there is text and most of the distinct values are numbers."""
    faults, numbers = {}, set()
    for value in values:
        if isinstance(value, str | bytes):
            text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
            if text not in faults:
                faults[text] = _faults(text)
        elif isinstance(value, Number) and value == value:
            numbers.add(value)
    strays = sum(_STRAY in found for found in faults.values())
    if not faults or 2 * strays >= len(faults) + len(numbers):
        return None
    return f"numbers saved as text. {_advice(faults)}"


def mostly_numbers(counts: Mapping[str, int]) -> str | None:
    """The fix, if most rows hold one of a few numbers, and the rest codes for none."""
    faults = {text: _faults(text) for text in counts}
    numbers = [counts[text] for text, found in faults.items() if _STRAY not in found]
    return _advice(faults) if len(numbers) > 1 and 2 * sum(numbers) > sum(counts.values()) else None


def numbers_with_a_unit(distinct: Iterable[str]) -> str | None:
    """The fix, if most of the values are a number and one unit, as in "120 m2"."""
    matches = [_WITH_UNIT.fullmatch(text) for text in distinct]
    units = {match[0]: (match["after"] or match["before"]).lower() for match in matches if match}
    for unit, count in Counter(units.values()).most_common(1):
        if count > max(_FEW_WITH_UNIT, len(matches) / 2):
            example = next(text for text in units if units[text] == unit)
            return f"They have a unit, as in {example!r}. Remove it, and use pd.to_numeric."
    return None


def dates_as_text(counts: Mapping[str, int], whole_only: bool) -> str | None:
    """An example, if most rows hold a date. Unless ``whole_only``, a month or an hour counts."""
    patterns = [_DAY] if whole_only else [_DAY, _PART_OF_DATE]
    dates = [text for text in counts if any(form.fullmatch(text.lower()) for form in patterns)]
    filled = sum(count for text, count in counts.items() if text)
    return dates[0] if 2 * sum(counts[text] for text in dates) > filled else None
