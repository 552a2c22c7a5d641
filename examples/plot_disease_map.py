"""
A disease map
=============

Sudden infant deaths in the counties of North Carolina, 1974 to 1978, by a Poisson model
with a BYM field: smoothed rates, relative risks, and the chance that each risk exceeds 1.
Then small-area estimates that add up to known totals.
"""

import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt
import pandas as pd

from sklearn_spatial_bayes import SpatialPoissonINLA
from sklearn_spatial_bayes.plot import MapDisplay

counties = gpd.read_file(libpysal.examples.get_path("sids2.shp")).set_index("NAME")
graph = libpysal.graph.Graph.build_contiguity(counties)
X, deaths = counties[["BIR74", "geometry"]], counties["SID74"]
model = SpatialPoissonINLA(weights=graph, model="bym", exposure="BIR74").fit(X, deaths)
print(model.summary().round(3))

# %%
# With an exposure of 1,000 births, predictions are rates. A smoothed rate uses the county's
# own count; the default prediction uses only the others'.
_, axes = plt.subplots(3, figsize=(7, 7), layout="constrained")
per_thousand = X.assign(BIR74=1000)
MapDisplay(X.geometry, 1000 * deaths / X["BIR74"], "raw rate").plot(axes[0], vmin=0, vmax=5)
MapDisplay.from_estimator(model, per_thousand, kind="smoothed", ax=axes[1], vmin=0, vmax=5)
MapDisplay.from_estimator(model, per_thousand, ax=axes[2], vmin=0, vmax=5)
for ax, title in zip(axes, ["Raw", "Smoothed", "From the other counties"], strict=True):
    ax.set_title(title)
plt.show()

# %%
# Relative risks
# --------------
# A relative risk is a county's rate over the state's. So give every county the number of
# births at which the state's rate yields one death. ``of="mean"`` asks for the interval of the
# risk itself, not of a new count.
one_expected = X.assign(BIR74=X["BIR74"].sum() / deaths.sum())
risks = pd.DataFrame({"risk": model.predict(one_expected, kind="smoothed")}, index=X.index)
risks[["2.5%", "97.5%"]] = model.predict_interval(one_expected, kind="smoothed", of="mean")
draws = model.sample_predictions(one_expected, 4000, kind="smoothed", of="mean", random_state=0)
risks["P(risk > 1)"] = (draws > 1).mean(axis=0)
print(risks.nlargest(8, "risk").round(2))

# %%
# A high estimate may rest on few births. The chance that the risk exceeds 1 shows where the
# evidence is strong.
_, ax = plt.subplots(figsize=(7, 2.6), layout="constrained")
chance = MapDisplay(X.geometry, risks["P(risk > 1)"].to_numpy(), "probability")
chance.plot(ax, cmap="coolwarm", vmin=0, vmax=1)
ax.set_title("Chance that the relative risk exceeds 1")
plt.show()

# %%
# Small-area estimates
# --------------------
# Suppose that every third county published no count, and that only their totals are known,
# for the west, the centre and the east of the state.
hidden = counties.iloc[::3]
area = pd.qcut(hidden.centroid.x, 3, labels=["west", "centre", "east"])
totals = hidden["SID74"].groupby(area, observed=True).sum()
model.fit(X, deaths.mask(deaths.index.isin(hidden.index)))
estimates = hidden[["SID74"]].assign(
    plain=model.predict(X.loc[hidden.index]),
    benchmarked=model.predict_benchmarked(X.loc[hidden.index], area, totals),
)
print(estimates.groupby(area, observed=True).sum().round(2))
