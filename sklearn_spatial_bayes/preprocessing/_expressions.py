"""The text of a formula: which columns its factors read, and what its dummies are called."""

import ast
import re
from collections.abc import Iterable
from typing import Any

_QUOTED = re.compile(r"`([^`]*)`")
# C(column), perhaps with contrasts or levels after the column.
_AS_CATEGORIES = re.compile(r"C\((?:`([^`]*)`|(\w+))(?:,.*)?\)")


def _names_in_code(code: str) -> list[str]:
    """Its variables: bare, in backticks or in Q('...'), but not the functions that it calls."""
    names = _QUOTED.findall(code)
    nodes = list(ast.walk(ast.parse(_QUOTED.sub("(0)", code).strip(), mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    functions = [call.func for call in calls]
    names += [node.id for node in nodes if isinstance(node, ast.Name) and node not in functions]
    quoted = [call.args[0] for call in calls if getattr(call.func, "id", "") == "Q" and call.args]
    return names + [str(node.value) for node in quoted if isinstance(node, ast.Constant)]


def names_in(terms: Iterable[Any]) -> list[str]:
    """What the terms may read from a table. formulaic's own list misses some, as in scale(a)."""
    names = []
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.append(factor.expr)
        elif factor.eval_method.value == "python":
            names += _names_in_code(factor.expr)
    return list(dict.fromkeys(names))


def plain_name(name: str, categorical: Iterable[str]) -> str:
    """``kind[T.b]`` as ``kind[b]``, and ``C(zone)[T.2.0]`` as ``zone[2]``."""
    for factor in categorical:
        wrapped = _AS_CATEGORIES.fullmatch(factor)
        column = wrapped[1] or wrapped[2] if wrapped else factor
        pattern = rf"(^|:){re.escape(factor)}\[(?:T\.)?(?:(-?\d+)\.0(?=\]))?"
        name = re.sub(pattern, r"\1" + column.replace("\\", r"\\") + r"[\2", name)
    return name
