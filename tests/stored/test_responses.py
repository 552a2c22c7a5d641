"""Stored models of the newer responses open, and give the answers that they gave."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from .make_responses import answers
from .test_kinds import opened

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS = pickle.loads((Path(__file__).parent / "format_2_responses.pickle").read_bytes())


@pytest.mark.parametrize("name", MODELS)
def test_model_opens_whole(name):
    model, X, expected = opened(MODELS[name])
    np.testing.assert_allclose(answers(model, X), expected, rtol=1e-5, atol=1e-7)
