"""
A probit
========

Which houses in Baltimore have air conditioning? Impacts are changes in its probability.
"""

import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt

from sklearn_spatial_bayes import SpatialProbitINLA
from sklearn_spatial_bayes.plot import MapDisplay, MarginalDisplay

sales = gpd.read_file(libpysal.examples.get_path("baltim.shp"))
X, y = sales[["AGE", "SQFT", "NBATH", "geometry"]], sales["AC"].map({0: "no", 1: "yes"})
model = SpatialProbitINLA(n_neighbors=6).fit(X, y)
print(model.impacts().round(4))
print(f"Leave-one-out accuracy: {model.score(X, y):.2f}")

_, axes = plt.subplots(1, 3, figsize=(12, 3.5), layout="constrained")
MarginalDisplay.from_estimator(model, "rho", ax=axes[0])
MapDisplay.from_estimator(model, X, value="sd", ax=axes[1])
MapDisplay.from_estimator(model, X, value=("total", "AGE"), ax=axes[2])
plt.show()
