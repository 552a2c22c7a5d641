"""
A survey in several years, to an index
======================================

A simulated trawl survey: 80 tows at new places in each of four years, in a sea of 100 by 60 km.
Many tows catch nothing. The fish prefer shallow water, their shoal drifts east, and the stock
shrinks. How much fish is there in each year?
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_spatial_bayes import SpatialINLA
from sklearn_spatial_bayes.effects import Field, Fixed
from sklearn_spatial_bayes.plot import SurfaceDisplay

# The grid has a row for each cell of 5 by 5 km, in each year. Densities are in kg per km².
cells = {"year": [2018, 2019, 2021, 2022], "x": np.arange(2.5, 100, 5), "y": np.arange(2.5, 60, 5)}
grid = pd.MultiIndex.from_product(cells.values(), names=cells).to_frame(index=False)
grid["depth"], age = 100 + 2 * grid["y"] + 20 * np.sin(grid["x"] / 8), grid["year"] - 2018
shoal = np.exp(-((grid["x"] - 30 - 10 * age) ** 2 + (grid["y"] - 25) ** 2) / 800)
density = np.exp(3.5 - 0.01 * grid["depth"] + 2.5 * shoal - 0.2 * age)

rng, tows = np.random.default_rng(0), grid.groupby("year").sample(80, random_state=0)
root = np.sqrt(density[tows.index])
catch = rng.gamma(rng.poisson(root / 2), 2 * root)  # a Tweedie, with the power 1.5
print(f"{np.mean(catch == 0):.0%} of the tows are empty.")

# %%
# Each year gets a level of its own, so that the model does not smooth the index. Each also gets
# a field, which resembles the previous year's. The model fills in 2020, which had no survey.
field = Field(["x", "y"], time="year", resolution=0.5)
model = SpatialINLA(model="effects", family="tweedie", effects=[Fixed("year"), field])
print(model.fit(tows, catch).summary().round(3))

# %%
# The expected density. Each cell of the map takes its depth from the grid.
SurfaceDisplay.from_estimator(model, X=grid, of="mean", extent=(0, 100, 0, 60), grid_resolution=20)
plt.show()

# %%
# The index adds up the grid. A cell has 25 km², so a weight of 0.025 gives tonnes. The cells that
# were towed are fitted rows, and ``kind="smoothed"`` lets them use their own catch.
index = model.predict_total(grid, by="year", weights=0.025, kind="smoothed")
index["truth"] = 0.025 * density.groupby(grid["year"]).sum()
print(index.round())

_, ax = plt.subplots(figsize=(6, 3.5), layout="constrained")
ax.vlines(index.index, index["2.5%"], index["97.5%"], label="95% interval")
ax.plot(index["mean"], "o", label="estimate")
ax.plot(index["truth"], "kx", label="truth")
ax.set(xticks=index.index, ylabel="biomass, in tonnes", ylim=(0, None))
ax.legend(frameon=False)
plt.show()
