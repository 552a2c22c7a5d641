"""A hurdle has scikit-learn's manners, and truncates its counts however they are wrapped."""

import numpy as np
import pytest
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes import _hurdle

PRESENCE, COUNTS = ssb.SpatialLogitINLA(model="effects"), ssb.SpatialPoissonINLA(model="effects")


def test_wrapped_counts_are_truncated_or_refused():
    """The positive counts have the mean 1.58, which an untruncated fit would take for the rate."""
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 1)), rng.poisson(1.0, 400)
    pipeline = ssb.make_spatial_pipeline(FunctionTransformer(), COUNTS)
    for amount in (COUNTS, pipeline, ssb.GridSearchIC([COUNTS])):
        intercept = ssb.HurdleRegressor(PRESENCE, amount).fit(X, y).marginal("amount:intercept")
        assert abs(intercept.mean()) < 2 * intercept.std()
    search = ssb.GridSearchIC(pipeline, {"spatialpoissoninla": [COUNTS]})
    with pytest.raises(ValueError, match="came from a param_grid"):
        ssb.HurdleRegressor(PRESENCE, search).fit(X, y)


def expected_failures(hurdle):
    reason = "A weight scales the precision of one row, which is not the same as repeating it."
    return {f"check_sample_weight_equivalence_on_{k}_data": reason for k in ("dense", "sparse")}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks(
    [ssb.HurdleRegressor(PRESENCE, ssb.SpatialEffectsINLA())],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_checks(estimator, check, monkeypatch):
    """The checks' responses are all positive, so the lowest of them stands for a zero."""
    split = _hurdle._split

    def with_a_zero(y, table):
        return split(y * (np.arange(len(y)) != np.argmin(y)), table)

    monkeypatch.setattr(_hurdle, "_split", with_a_zero)
    check(estimator)
