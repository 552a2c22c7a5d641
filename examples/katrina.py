"""
Businesses that reopened after Katrina
======================================

The analysis of Gómez-Rubio, Bivand and Rue (2021), on the data of LeSage, Pace, Lam,
Campanella and Liu (2011). They are published as ``Katrina`` in the R package spatialprobit.
Save that table as CSV, and run ``python examples/katrina.py katrina.csv``.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats

from sklearn_spatial_bayes import ModelAverage, SpatialProbitINLA
from sklearn_spatial_bayes.plot import SearchDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="the Katrina table, as CSV")
firms = pd.read_csv(parser.parse_args().path)
X = firms.loc[:, "flood_depth":"owntype_national_chain"].join(firms[["long", "lat"]])
y = firms["y1"]  # reopened within three months

model = SpatialProbitINLA(
    coords=["long", "lat"], metric="haversine", n_neighbors=11, coef_precision=1e-4
)
print(model.fit(X, y).summary().round(3))
print(model.impacts().xs("flood_depth", level="covariate").round(4))

# %%
# Average over the number of neighbours, under a flat prior and one that prefers few.
model.set_params(rho_prior=stats.uniform(0, 1), coef_precision=1e-12)
priors = {"uniform": None, "1 / k²": lambda params: params["n_neighbors"] ** -2}
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for ax, (name, prior) in zip(axes, priors.items(), strict=True):
    average = ModelAverage(model, {"n_neighbors": range(5, 36)}, prior).fit(X, y)
    SearchDisplay.from_estimator(average, ax=ax).ax_.set_title(f"prior: {name}")
    print(name, average.marginal("flood_depth"))
plt.show()
