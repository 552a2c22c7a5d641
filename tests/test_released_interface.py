"""Calls that were valid in release 0.1.0 stay valid, and its fitted attributes stay.

``released_interface.json`` is ``interface()`` of that release. Never rewrite it.
"""

import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import Pipeline

import sklearn_spatial_bayes as ssb

RECORD = Path(__file__).with_name("released_interface.json")
MODULES = [ssb, ssb.datasets, ssb.diagnostics, ssb.effects, ssb.model_selection, ssb.plot]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}


def arguments(function):
    """``name`` or ``name=default`` for each. A keyword-only one starts with a colon."""
    marks = {"KEYWORD_ONLY": ":", "VAR_POSITIONAL": "*", "VAR_KEYWORD": "**"}
    return [
        marks.get(p.kind.name, "") + p.name + (f"={p.default!r}" * (p.default is not p.empty))
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def fitted(name):
    """A small fit of an estimator, or a marginal; None for another name."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(40, 3)), columns=["a", "east", "north"])
    y, place = X["a"] + rng.normal(size=40), {"coords": ["east", "north"]}
    lag = ssb.SpatialLagINLA(**place)
    if name == "marginal":
        return lag.fit(X, y).marginal("rho")
    if name.endswith("INLA"):
        model = PUBLIC[name](**place)
        return model.fit(X, 1 * (y > 0) if hasattr(model, "model") else y)
    options = {
        "FeatureSelectorIC": {"search": "exhaustive"},
        "GridSearchIC": {},
        "ModelAverage": {},
    }
    if name in options:
        return PUBLIC[name](lag, **options[name]).fit(X, y)
    return ssb.make_spatial_pipeline(lag).fit(X, y) if name == "SpatialPipeline" else None


def members(name):
    """The arguments of each method that the package defines, and None for each attribute."""
    found = {"": arguments(PUBLIC[name])} if name in PUBLIC else {}
    thing = fitted(name)
    thing = PUBLIC[name] if thing is None else thing
    for member in dir(thing):
        if member[0] == "_" or not hasattr(thing, member):
            continue
        value = getattr(thing, member)
        if member.endswith("_"):
            found[member] = None
        elif inspect.isroutine(value):
            ours = str(getattr(value, "__module__", "")).startswith(ssb.__name__)
            found |= {member: arguments(value)} if ours else {}
    return found


def interface():
    """Each distinct member, with the public names that have it."""
    owners = {}
    for name in [*PUBLIC, "marginal"]:
        for member, given in members(name).items():
            key = member if given is None else f"{member}({'; '.join(given)})"
            owners.setdefault(key, []).append(name)
    return {
        "modules": {module.__name__: " ".join(module.__all__) for module in MODULES},
        "members": {key: " ".join(names) for key, names in owners.items()},
    }


def released():
    return json.loads(RECORD.read_text())


def test_every_name_stays_in_its_module():
    today = {module.__name__: set(module.__all__) for module in MODULES}
    for module, names in released()["modules"].items():
        assert set(names.split()) <= today[module]


@pytest.mark.parametrize("name", sorted({*" ".join(released()["members"].values()).split()}))
def test_every_call_and_attribute_stays(name):
    today = members(name)
    for key, owners in released()["members"].items():
        if name not in owners.split():
            continue
        member, is_call, given = key.removesuffix(")").partition("(")
        assert member in today
        # The release passed any arguments on to the model, whose own methods are compared.
        # And a constructor that is scikit-learn's own has that library's defaults.
        inherited = not member and PUBLIC[name].__init__ is Pipeline.__init__
        if is_call and "*args" not in given and not inherited:
            old, new = given.split("; ") if given else [], today[member]
            by_position = [own for own in old if own[0] not in ":*"]
            assert new[: len(by_position)] == by_position, key
            # The same names and defaults; and whatever is new has a default.
            old, new = ({own.lstrip(":") for own in side} for side in (old, new))
            assert old <= new and all("=" in own or "*" in own for own in new - old), key
