"""What custom families and effects share: a user's function, and a prior for each parameter."""

import inspect
from collections.abc import Mapping
from dataclasses import fields
from typing import Any


def check_signature(
    function: Any, argument: str, first: list[str], priors: Mapping[str, Any]
) -> None:
    """The function must take the ``first`` arguments by position, and the priors' names."""
    call = f"{argument}({', '.join([*first, *(f'{name}=...' for name in priors)])})"
    if not callable(function) or hasattr(function, "rvs"):
        raise ValueError(
            f"{argument} must be a function that is called as {call}; got {function!r}."
        )
    try:
        inspect.signature(function).bind(*first, **priors)
    except TypeError as error:
        raise ValueError(
            f"The function cannot be called as {call}: {error}. Give Custom one prior for each of "
            "its parameters, under the same name."
        ) from None


class WithPriors:
    """A dataclass whose last field, ``priors``, holds its keyword arguments."""

    priors: dict[str, Any]

    @property
    def arguments(self) -> dict[str, Any]:
        instance: Any = self
        return {f.name: getattr(self, f.name) for f in fields(instance)[:-1]} | self.priors

    def __repr__(self) -> str:
        def shown(value: Any) -> str:
            if not hasattr(value, "dist"):
                return getattr(value, "__name__", None) or repr(value)
            words = [*map(repr, value.args), *(f"{k}={v!r}" for k, v in value.kwds.items())]
            return f"{value.dist.name}({', '.join(words)})"

        return f"Custom({', '.join(f'{k}={shown(v)}' for k, v in self.arguments.items())})"
