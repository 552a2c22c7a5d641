"""
A disease map
=============

Sudden infant deaths in the counties of North Carolina from 1974 to 1978 are fitted by the usual
model for a disease map, that of Besag, York and Mollié (BYM). It gives smoothed rates, relative
risks, and the chance that each risk exceeds 1. Last, it estimates hidden counts so that they add up
to known totals.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import pandas as pd
from libpysal.examples import get_path

from sklearn_spatial_bayes import SpatialPoissonINLA
from sklearn_spatial_bayes.plot import MapDisplay

counties = gpd.read_file(get_path("sids2.shp")).set_index("NAME")
X, deaths = counties[["BIR74", "geometry"]], counties["SID74"]
model = SpatialPoissonINLA(weights="queen", model="bym", exposure="BIR74").fit(X, deaths)
print(model.summary().round(3))

# %%
# With an exposure of 1,000 births, predictions are rates. A smoothed rate uses the county's
# own count; the default prediction uses only the others'.
_, axes = plt.subplots(3, figsize=(7, 7), layout="constrained")
per_thousand = X.assign(BIR74=1000)
raw, style = 1000 * deaths / X["BIR74"], {"vmin": 0, "vmax": 5}
MapDisplay(X.geometry, raw.to_numpy(), "deaths per 1,000").plot(axes[0], **style)
for ax, kind in zip(axes[1:], ["smoothed", "conditional"], strict=True):
    MapDisplay.from_estimator(model, per_thousand, kind=kind, ax=ax, **style)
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

ranked = risks.sort_values("risk")
_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
ax.vlines(range(100), ranked["2.5%"], ranked["97.5%"], color="0.6")
ax.plot(range(100), ranked["risk"], ".")
ax.axhline(1, color="black", linewidth=0.8)
ax.set(yscale="log", xlabel="counties, by rank", ylabel="relative risk, with 95% interval")
ax.set_yticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"])
ax.minorticks_off()
plt.show()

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
area = pd.qcut(hidden.bounds["minx"], 3, labels=["west", "centre", "east"])
totals = hidden["SID74"].groupby(area, observed=True).sum()
model.fit(X, deaths.mask(deaths.index.isin(hidden.index)))
estimates = hidden[["SID74"]].assign(
    plain=model.predict(X.loc[hidden.index]),
    benchmarked=model.predict_benchmarked(X.loc[hidden.index], area, totals),
)
print(estimates.groupby(area, observed=True).sum().round(2))
