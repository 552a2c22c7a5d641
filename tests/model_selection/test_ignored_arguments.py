"""The candidates of a search share their arguments, so it judges them together."""

import numpy as np
import pytest
from scipy import stats

import sklearn_spatial_bayes as ssb

from ..data import simulate

pytestmark = pytest.mark.filterwarnings("error")

DATA = simulate(60, rho=0.3)


@pytest.mark.parametrize("search", [ssb.GridSearchIC, ssb.ModelAverage])
@pytest.mark.slow
def test_a_search_warns_once_of_what_no_candidate_reads(search):
    priors = dict.fromkeys(["rho_prior", "lambda_prior"], stats.uniform(-1, 2))
    model = ssb.SpatialTobitINLA(weights=DATA.graph, left=DATA.y.min(), **priors)
    grid = {"model": ["lag", "error", "effects"]}
    assert np.isfinite(search(model, grid).fit(DATA.X, DATA.y).results_["loo"]).all()
    with pytest.warns(UserWarning, match="^n_neighbors is ignored") as caught:
        search(model.set_params(n_neighbors=3), grid).fit(DATA.X, DATA.y)
    assert len(caught) == 1
