"""The migration of stored format 1 to format 2. It deals in stored names, not in classes.

Format 1 is an object's attributes as they are, with its fit under ``_fit`` as dicts that
have a ``kind``. The hyperparameters, z and the evidence mean the same in both formats.
"""

from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.arrays import Array
from ..._storage.portable import TAG, portable

Old = dict[str, Any]


def _new(kind: str, **parts: Any) -> Old:
    return {TAG: kind, "parts": parts}


def _same(old: Any, **changes: Any) -> Any:
    """An object whose kind and parts kept their names; a change to None drops that part."""
    if type(old) is tuple:
        return tuple(map(_same, old))
    if not isinstance(old, dict):
        return old
    if old["kind"] == "sparse":
        return sparse.csr_array(tuple(map(np.array, old["parts"])), shape=old["shape"])
    kept = {name: _same(part) for name, part in old.items() if name not in ("kind", *changes)}
    return _new(old["kind"], **kept, **{k: v for k, v in changes.items() if v is not None})


def _terms(old: Old) -> tuple[Old, ...]:
    parameter = {p["name"]: _same(p) for p in old["hyperparameters"]}.get
    field = _new(
        "autoregression",
        label="field",
        structure=old["structure"],
        rho=parameter("rho"),
        correlation=parameter("lambda"),
        variance=parameter("sigma2"),
        row_standardize=old["row_standardize"],
        weighted=old["likelihood"]["kind"] in ("gaussian", "tobit"),
    )
    effects = [
        _same(
            {**effect, "kind": "groups"},
            correlation=parameter(f"lambda_{effect['label']}"),
            variance=parameter(f"sigma2_{effect['label']}"),
        )
        for effect in old["effects"]
    ]
    walks = [
        _same({**smooth, "kind": "walk"}, column=k, variance=parameter(f"sigma2_{smooth['label']}"))
        for k, smooth in enumerate(old["smooths"])
    ]
    return (field, *effects, *walks)


def _exposure(offset: Array) -> Array:
    """Undo the log, to the last bit where the exposure was a round number."""
    rounded = np.round(np.exp(offset), 6)
    with np.errstate(divide="ignore"):
        return np.where(np.log(rounded) == offset, rounded, np.exp(offset))


def _rule(old: Old) -> Old:
    if old["index"] is None:
        return _same({**old, "kind": "scatter"}, frame=None, index=None)
    return _same({**old, "kind": "lattice"}, frame=None, steps=old["frame"])


def _fit(posterior: Old, labels: Old) -> Old:
    specification, regions = posterior["specification"], posterior["regions"]
    features, y = regions["features"], regions["response"]
    columns, likelihood = labels["columns"], specification["likelihood"]
    has_site = ~np.isnan(y) & ~(
        (y > likelihood.get("left", np.inf)) & (y < likelihood.get("right", np.inf))
    )
    solved, evidence = posterior.get("evidence", (None, None))
    dropped = dict.fromkeys(["lag", "structure", "smooths", "effects", "hyperparameters"])
    exposure = _exposure(features["offset"])
    return _new(
        "fit",
        specification=_same(specification, terms=_terms(specification), **dropped),
        regions=_same(
            regions,
            features=_same(
                features,
                smoothed=None,
                offset=None,
                numbers=features["smoothed"],
                exposure=exposure,
            ),
        ),
        labels=_same(labels, columns=_same(columns, smoothed=None, numbers=columns["smoothed"])),
        integral=_same(posterior["integral"], rule=_rule(posterior["integral"]["rule"])),
        nodes=_same(posterior["nodes"]),
        solved=solved,
        evidence=_same(evidence),
        sites=tuple((key, a[has_site], b[has_site]) for key, a, b in posterior.get("sites", ())),
    )


def to_format_2(state: Old) -> Old:
    content = portable(
        {name: value for name, value in state.items() if name not in ("format", "_fit")}
    )
    if fit := state.get("_fit"):
        content["_fit"] = _fit(**fit)
    return {"format": 2, "content": content}
