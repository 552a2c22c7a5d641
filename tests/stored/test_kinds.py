"""What release 0.1.0 stored opens, and gives the answers that it gave then."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

from .make_kinds import answers, marginal_answers

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS, MARGINALS = (
    pickle.loads((Path(__file__).parent / f"format_1_{name}.pickle").read_bytes())
    for name in ("kinds", "marginals")
)


def opened(stored):
    return pickle.loads(lzma.decompress(stored))


def assert_same_answers(found, expected):
    for name, value in expected.items():
        if np.asarray(value).dtype.kind == "f":
            # An interval's end can lie near 0 by chance, so its width is its scale.
            width = np.ptp(value, axis=1).min() if name.endswith("interval") else 0.0
            atol = max(1e-7, 1e-6 * width)
            np.testing.assert_allclose(found[name], value, rtol=1e-5, atol=atol, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], value, err_msg=name)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_model_opens_whole(name):
    model, X, arguments, expected = opened(MODELS[name])
    found = answers(model, X, **arguments)
    if name == "poisson, laplace":
        # That release's search for these quantiles did not converge: they were not even in order.
        assert (np.diff(found["impacts"][:, 2:]) >= 0).all()
        assert np.abs(found["impacts"][:, 3]).max() < 100
        found["impacts"], expected["impacts"] = found["impacts"][:, :2], expected["impacts"][:, :2]
    assert_same_answers(found, expected)


@pytest.mark.parametrize("name", MARGINALS)
def test_marginal_opens_whole(name):
    marginal, expected = opened(MARGINALS[name])
    assert_same_answers(marginal_answers(marginal), expected)
