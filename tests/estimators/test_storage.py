"""Stored models. tests/stored has one file for each format; they are never rewritten."""

import io
import os
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators import storage

from ..conftest import needs_cholmod
from ..data import simulate
from ..stored.make import answers, models

STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("number", range(1, storage.FORMAT + 1))
def test_every_format_opens_whole(number):
    stored = pickle.loads((STORED / f"format_{number}.pickle").read_bytes())
    assert len(stored) == 7
    for model, X, expected in stored:
        np.testing.assert_allclose(answers(model, X), expected, rtol=1e-5, atol=1e-7)


def test_round_trips_hold_only_public_paths():
    for model, X in models():
        stored, file = pickle.dumps(model), io.BytesIO()
        texts = {
            argument for _, argument, _ in pickletools.genops(stored) if isinstance(argument, str)
        }
        ours = {text for text in texts if text.startswith("sklearn_spatial_bayes")}
        assert ours and not any("._" in text for text in ours)
        joblib.dump(model, file, compress=1)
        file.seek(0)
        for opened in (pickle.loads(stored), joblib.load(file)):
            np.testing.assert_allclose(answers(opened, X), answers(model, X), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("model", [ssb.SpatialLagINLA(), ssb.GridSearchIC(ssb.SpatialLagINLA())])
def test_newer_format_is_refused(model, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", storage.FORMAT + 1)
        stored = pickle.dumps(model)
    with pytest.raises(ValueError, match=r"newer release.*Upgrade"):
        pickle.loads(stored)


@needs_cholmod
def test_stored_with_cholmod_opens_without_it(tmp_path, monkeypatch):
    data = simulate()
    with monkeypatch.context() as patch:
        patch.setenv("SKLEARN_SPATIAL_BAYES_BACKEND", "cholmod")
        model = ssb.SpatialProbitINLA(weights=data.graph).fit(data.X, data.y > 1)
        joblib.dump((model, data.X, model.predict_proba(data.X)), tmp_path / "model")
    code = """
import sys; sys.modules["sksparse"] = None
import joblib, numpy
model, X, expected = joblib.load(sys.argv[1])
numpy.testing.assert_allclose(model.predict_proba(X), expected, rtol=1e-8)
"""
    environment = {**os.environ, "SKLEARN_SPATIAL_BAYES_BACKEND": ""}
    subprocess.run([sys.executable, "-c", code, tmp_path / "model"], check=True, env=environment)
