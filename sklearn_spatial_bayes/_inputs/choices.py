"""Arguments that take one of a few values."""

from typing import Any

from .table import listed


def check_choice(value: Any, choices: Any, argument: str) -> None:
    if not isinstance(value, str | int) or value not in choices:
        raise ValueError(f"{argument} must be one of {listed(choices, 20)}; got {value!r}.")
