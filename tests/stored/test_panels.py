"""Stored panel models open, and give the answers that they gave."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from sklearn_spatial_bayes._storage.portable import revived

from .make_panels import answers
from .test_kinds import opened

pytestmark = pytest.mark.filterwarnings("ignore")

MODELS = pickle.loads((Path(__file__).parent / "format_2_panels.pickle").read_bytes())


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_model_opens_whole(name):
    model, X, expected = opened(MODELS[name])
    np.testing.assert_allclose(answers(model, revived(X)), expected, rtol=1e-5, atol=1e-7)
