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
from scipy import stats

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes._estimators.stored import storage
from sklearn_spatial_bayes.effects import IID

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


@pytest.mark.parametrize("name", ["2_general", "3_general", "3_parts", "3_covariates"])
@pytest.mark.slow
def test_mixed_models_and_fields_open_whole(name):
    stored = pickle.loads((STORED / f"format_{name}.pickle").read_bytes())
    assert len(stored) >= 3
    for model, X, expected in stored:
        np.testing.assert_allclose(answers(model, X), expected, rtol=1e-5, atol=1e-7)


def test_an_earlier_format_says_that_its_error_is_unknown():
    model = pickle.loads((STORED / "format_2_general.pickle").read_bytes())[0][0]
    assert model.tol is None and "surrogate" in model.integration_.method
    assert model.integration_.error.reindex(model.summary().index, fill_value=0).isna().all()


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_results_open_without_pyarrow_or_private_names(tmp_path):
    data = simulate(40)
    X = data.located.assign(town=[f"t{k % 4}" for k in range(40)]).rename(index="r{}".format)
    lag = ssb.SpatialLagINLA(coords=["east", "north"], rho_prior=stats.beta(2, 2))
    mixed = ssb.SpatialEffectsINLA(effects=[IID("town", by="a")]).fit(X, data.y)
    plain, grid = X.drop(columns="town"), {"metric": ["euclidean"], "n_neighbors": [3, 4]}
    average = ssb.ModelAverage(lag, grid).fit(plain, data.y)
    search = ssb.GridSearchIC(lag, grid).fit(plain, data.y)
    selector = ssb.FeatureSelectorIC(lag).fit(plain, data.y)
    marginals = [average.marginal("rho"), search.marginal("a"), mixed.marginal("sigma2_town:a")]
    fitted = [mixed, average, search]
    answers = [m.summary().to_numpy() for m in fitted], [m.ppf(0.3) for m in marginals]
    stored = pickle.dumps((fitted, marginals, selector, answers))
    assert b"sklearn_spatial_bayes._" not in stored and b"pyarrow" not in stored
    (tmp_path / "all").write_bytes(stored)
    code = """
import sys; sys.modules["pyarrow"] = None
import pathlib, pickle, numpy
fitted, marginals, selector, answers = pickle.loads(pathlib.Path(sys.argv[1]).read_bytes())
for model, expected in zip(fitted, answers[0]):
    numpy.testing.assert_allclose(model.summary(), expected, rtol=1e-8)
assert [m.ppf(0.3) for m in marginals] == answers[1]
assert list(fitted[0].effect("town:a").index) == ["t0", "t1", "t2", "t3"]
assert len(selector.results_) == 4 and fitted[2].results_["param_metric"][0] == "euclidean"
"""
    subprocess.run([sys.executable, "-c", code, tmp_path / "all"], check=True)


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="this SciPy has no new-style priors")
def test_new_style_priors_are_stored_by_name():
    data = simulate(40)
    new, old = (
        ssb.SpatialLagINLA(weights=data.graph, rho_prior=prior).fit(data.X, data.y)
        for prior in (stats.Uniform(a=-1.1, b=0.9), stats.uniform(-1.1, 2))
    )
    stored = pickle.dumps((new, new.marginal("rho")))
    assert b"scipy.stats._" not in stored
    opened, marginal = pickle.loads(stored)
    np.testing.assert_allclose(opened.summary(), old.summary(), rtol=1e-6)
    assert marginal.median() == pytest.approx(old.marginal("rho").median())


def test_n_jobs_holds_after_loading():
    data = simulate(40)
    model = ssb.SpatialLagINLA(weights=data.graph, n_jobs=2).fit(data.X, data.y)
    opened = pickle.loads(pickle.dumps(model))
    assert opened._fitted.posterior.engine.n_threads == 2
    assert opened.set_params(n_jobs=3)._fitted.posterior.engine.n_threads == 3
