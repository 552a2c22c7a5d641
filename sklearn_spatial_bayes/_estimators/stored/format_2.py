"""The migration of stored format 2 to format 3. It deals in stored names, not in classes.

Format 3 keeps a fit's nodes in its integral, beside the method and the error. Format 2 recorded
neither of those, so the error is unknown. It also held a hint to the search in each variance.
"""

from typing import Any

import numpy as np

from ..._storage.portable import TAG, Parts, rewritten

_METHODS = {"lattice": "a lattice on", "scatter": "importance sampling of"}


def _fit(parts: Parts) -> Parts:
    integral, rest = dict(parts["integral"]["parts"]), dict(parts)
    on_evidence = integral.pop("exact", True)
    source = "the evidence" if on_evidence else "a surrogate of the evidence"
    integral |= {
        "method": f"{_METHODS[integral['rule'][TAG]]} {source}",
        "error": np.array(np.nan),
        "on_evidence": on_evidence,
        "nodes": rest.pop("nodes"),
    }
    return {**rest, "integral": {TAG: "integral", "parts": integral}}


def _migrated(kind: str, parts: Parts) -> Parts:
    if kind == "variance":
        return {name: part for name, part in parts.items() if name != "on_ridge"}
    return _fit(parts) if kind == "fit" else parts


def to_format_3(state: dict[str, Any]) -> dict[str, Any]:
    return {"format": 3, "content": rewritten(state["content"], _migrated)}
