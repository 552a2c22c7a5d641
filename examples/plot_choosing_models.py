"""
Choosing neighbours and models
==============================

Each candidate is fitted once, and weighed by its marginal likelihood.
"""

import matplotlib.pyplot as plt

import sklearn_spatial_bayes as ssb
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.plot import MarginalDisplay, SearchDisplay

boston = load_boston_tracts()
X, y = boston.data.drop(columns="B"), boston.target

model = ssb.SpatialLagINLA(coords=["LON", "LAT"], metric="haversine")
average = ssb.ModelAverage(model, {"n_neighbors": range(2, 13)})
average.fit(X.join(boston.frame[["LON", "LAT"]]), y)
print(average.summary().loc[["NOX2", "rho"]].round(3))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
SearchDisplay.from_estimator(average, "waic", ax=left)
SearchDisplay.from_estimator(average, ax=right)
plt.show()

# %%
# The five classical models, on the contiguity graph. They disagree about what pollution
# costs, so the choice matters.
models = {
    "lag": ssb.SpatialLagINLA(weights=boston.weights),
    "error": ssb.SpatialErrorINLA(weights=boston.weights),
    "Durbin": ssb.SpatialDurbinINLA(weights=boston.weights),
    "Durbin error": ssb.SpatialDurbinErrorINLA(weights=boston.weights),
    "SLX": ssb.SpatialLagXINLA(weights=boston.weights),
}
search = ssb.GridSearchIC(list(models.values())).fit(X, y)
columns = ["marginal_likelihood", "dic", "waic", "loo", "probability"]
print(search.results_[columns].set_axis(list(models)).round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
SearchDisplay.from_estimator(search, "marginal_likelihood", ax=left)
fitted = {name: model.fit(X, y) for name, model in models.items()}
MarginalDisplay.from_estimator(fitted, ("total", "NOX2"), ax=right)
plt.show()
