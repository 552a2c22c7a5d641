"""The schema keeps up with the classes that it stores."""

from dataclasses import MISSING, fields, is_dataclass

from sklearn_spatial_bayes._estimators.stored.schema import SCHEMA


def test_each_part_is_a_field_and_each_required_field_is_a_part():
    for kind, (cls, parts) in SCHEMA.items():
        if is_dataclass(cls):
            stored = {word.split("=")[-1] for word in parts.split()}
            required = {f.name for f in fields(cls) if f.default is f.default_factory is MISSING}
            assert required <= stored <= {f.name for f in fields(cls)}, kind
