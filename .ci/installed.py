"""A plain install, outside the checkout, fits a lag model, a field and a panel."""

import numpy as np
import pandas as pd

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.datasets import load_boston_tracts, load_house_sales
from sklearn_spatial_bayes.effects import Fixed

assert "site-packages" in ssb.__file__

boston = load_boston_tracts()
lag = ssb.SpatialLagINLA(weights=boston.weights).fit(boston.data, boston.target)
assert lag.score(boston.data, boston.target) > 0.8

sales = load_house_sales()
X, y = sales.data.iloc[::20], sales.target.iloc[::20]
field = ssb.SpatialFieldINLA(coords=["x", "y"]).fit(X, y)
assert field.score(sales.data.iloc[10::20], sales.target.iloc[10::20]) > 0.7

rng, weights = np.random.default_rng(0), lag.weights_.toarray()
x = rng.normal(size=(4, len(weights)))
outcome = np.linalg.solve(np.eye(len(weights)) - 0.4 * weights, (x + rng.normal(size=x.shape)).T).T
year, tract = np.indices(x.shape).reshape(2, -1)
panel = ssb.SpatialLagINLA(
    weights=lag.weights_, region="tract", time="year", effects=[Fixed("tract")]
).fit(pd.DataFrame({"x": x.ravel(), "tract": tract, "year": year}), outcome.ravel())
assert abs(panel.rho_ - 0.4) < 0.1
print(f"Version {ssb.__version__} fitted a lag model, a field and a panel.")
