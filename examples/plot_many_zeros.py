"""
Counts with many zeros, to a map of risks
=========================================

The counties of Georgia and their populations are real, and come with libpysal. The cases are
simulated. Their risk rises with poverty and towards the south, and they vary more than Poisson
counts would. A quarter of the counties report no cases, whatever they had.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
from libpysal.examples import get_path

from sklearn_spatial_bayes import SpatialINLA, families
from sklearn_spatial_bayes.plot import MapDisplay

counties = gpd.read_file(get_path("G_utm.shp")).rename(columns={"TotPop90": "people"})
rng, south = np.random.default_rng(0), 32.7 - counties["Latitude"]
expected = counties["people"] * np.exp(-7 + 0.03 * (counties["PctPov"] - 19) + 0.3 * south)
cases = rng.poisson(rng.gamma(5, expected / 5)) * (rng.random(len(counties)) > 0.25)
X = counties[["PctPov", "people", "geometry"]]

# %%
# The negative binomial allows for the extra variation, and zero inflation for the counties that do
# not report. The marginal likelihood strongly favours the model with zero inflation.
dispersed = families.NegativeBinomial(exposure="people")
for family in (dispersed, families.ZeroInflated(dispersed)):
    model = SpatialINLA(weights="queen", model="besag", family=family).fit(X, cases)
    print(f"{type(family).__name__}: {model.log_marginal_likelihood_:.1f}")
print(model.summary().round(3))

# %%
# A relative risk is a county's rate over the state's. So give every county the population in
# which the state's rate yields one case. Both rates count only reported cases, so the chance of
# reporting cancels. ``kind="smoothed"`` uses each county's own count too.
one_expected = X.assign(people=X["people"].sum() / cases.sum())
risks = model.sample_predictions(one_expected, 2000, kind="smoothed", of="mean", random_state=0)
maps = {
    "Raw": (cases * one_expected["people"] / X["people"], "relative risk", 3),
    "Estimated": (risks.mean(axis=0), "relative risk", 3),
    "Chance of a risk above 1": ((risks > 1).mean(axis=0), "probability", 1),
}
_, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
for ax, (title, (values, label, top)) in zip(axes, maps.items(), strict=True):
    MapDisplay(X.geometry, np.asarray(values), label).plot(ax, cmap="YlOrRd", vmin=0, vmax=top)
    ax.set_title(title)
plt.show()
