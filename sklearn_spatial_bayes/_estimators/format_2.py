"""The migration of stored format 2 to format 3. It deals in stored names, not in classes.

Format 3 keeps a fit's nodes in its integral, beside the method and the error. Format 2 recorded
neither of those, so the error is unknown.
"""

from typing import Any

import numpy as np

from .._storage.portable import TAG

_METHODS = {"lattice": "a lattice on", "scatter": "importance sampling of"}


def _fit(parts: dict[str, Any]) -> dict[str, Any]:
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


def to_format_3(state: dict[str, Any]) -> dict[str, Any]:
    """An estimator has at most one fit. Those inside it are states of their own."""
    content = state["content"]
    if TAG not in content and (fit := content.get("_fit")):
        content = {**content, "_fit": {TAG: "fit", "parts": _fit(fit["parts"])}}
    return {"format": 3, "content": content}
