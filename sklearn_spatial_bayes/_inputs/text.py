"""Telling numbers that were saved as text from categories, and saying what made them text."""

import re
from collections.abc import Iterable
from numbers import Number
from typing import Any

_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Groups of three digits, or of two before the last group as in India.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.'\u2019\s])(\d{2,3}\1)*\d{3}([.,]\d+)?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_BRACKETED = re.compile(r"[(\[](.*)[)\]]")
_SYMBOLS = re.compile(r"°[NSEW]?|[$€£¥₹%<>*\u2212]")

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
