"""Totals of predictions, beside the joint draws that they summarise."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.effects import IID

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RNG.normal(size=160), "g": np.arange(160) // 8})
Y = RNG.poisson(np.exp(0.5 * TABLE.a + 0.5 * RNG.normal(size=20)[TABLE.g]))
X, NEW = TABLE[:140], TABLE[140:].assign(area=np.linspace(1, 2, 20), zone=list("ns") * 10)
COUNTS = ssb.SpatialPoissonINLA(model="effects", effects=[IID("g")])
MODELS = {
    "counts": COUNTS,
    "pipeline": ssb.make_spatial_pipeline(StandardScaler(), COUNTS),
    "average": ssb.ModelAverage(COUNTS, {"coef_precision": [0.1, 1.0]}),
    "hurdle": ssb.HurdleRegressor(
        ssb.SpatialLogitINLA(model="effects", effects=[IID("g")]), COUNTS
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_totals_summarise_the_joint_draws(name):
    model, rows = MODELS[name].fit(X, Y[:140]), NEW[["a", "g"]]
    found, sums = (
        model.predict_total(NEW, "zone", "area"),
        pd.get_dummies(NEW.zone).mul(NEW.area, axis=0),
    )
    assert list(found.index) == ["n", "s"] and found.index.name == "zone"
    np.testing.assert_allclose(found["mean"], model.predict(rows) @ sums)
    draws = model.sample_predictions(rows, 20_000, of="mean", random_state=1) @ sums.to_numpy()
    np.testing.assert_allclose(found["sd"], draws.std(axis=0), rtol=0.06)
    for column, q in (("2.5%", 0.025), ("50%", 0.5), ("97.5%", 0.975)):
        np.testing.assert_allclose((draws < found[column].to_numpy()).mean(axis=0), q, atol=0.015)
    whole = model.predict_total(rows, weights=4)
    assert whole.loc["total", "mean"] == pytest.approx(4 * model.predict(rows).sum())


def test_bad_totals():
    model, rows = COUNTS.fit(X, Y[:140]), NEW[["a", "g"]]
    for arguments, message in [
        ({"X": X}, "no joint distribution"),
        ({"X": rows, "by": "h"}, "by"),
        ({"X": rows, "weights": [1, 2]}, "weights"),
        ({"X": rows, "weights": np.nan}, "NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.predict_total(**arguments)
