"""``region`` may name a level of the index, wherever an estimator is wrapped."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.preprocessing import StandardScaler

import sklearn_spatial_bayes as ssb

from ..comparison import assert_same_fit
from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("family", "levels"), [(ssb.SpatialLagINLA, ["year", "id"]), (ssb.SpatialEffectsINLA, ["id"])]
)
def test_a_level_is_as_good_as_a_column(family, levels):
    data, ids = simulate(beta=(0.5, 1.0, 0.0)), [f"r{k}" for k in range(60)]
    order = data.rng.permutation(60)
    with_column, y = data.X.assign(id=ids).iloc[order], data.y[order]
    with_level = with_column.assign(year=2020).set_index(levels)[["a", "b"]]
    graph = pd.DataFrame(data.graph.toarray(), ids, ids)
    model = family(weights=graph if family is ssb.SpatialLagINLA else None, region="id")
    selector = ssb.FeatureSelectorIC(model)
    for steps in ([StandardScaler()], [StandardScaler(), selector]):
        first, second = (
            clone(ssb.make_spatial_pipeline(*steps, model)).fit(X, y)
            for X in (with_column, with_level)
        )
        assert_same_fit(first[-1], second[-1])
        np.testing.assert_allclose(
            second.predict(with_level[::-3]), first.predict(with_column)[::-3]
        )
    for inner in (model, ssb.make_spatial_pipeline(StandardScaler(), model)):
        first, second = (ssb.FeatureSelectorIC(inner).fit(X, y) for X in (with_column, with_level))
        assert second.best_score_ == pytest.approx(first.best_score_)
        assert second.transform(with_level).equals(with_level[["a"]])
