"""
Forecasting a panel
===================

Income per head in 48 US states, relative to their average. A dynamic lag model with a fixed
effect for each state is fitted to 1975-1999, and forecasts the next ten years.
"""

import libpysal
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.effects import Fixed

wide = pd.read_csv(libpysal.examples.get_path("usjoin.csv"))
income = wide.loc[:, "1975":].rename(columns=int).rename_axis(index="state", columns="year")
table = np.log(income / income.mean()).stack().rename("relative").reset_index()
past, future = table[table["year"] < 2000], table[table["year"] >= 2000]

# The graph's ids are the row numbers of the wide table.
model = SpatialLagINLA(
    weights=libpysal.examples.get_path("states48.gal"),
    region="state",
    time="year",
    effects=[Fixed("state")],
    dynamic=True,
).fit(past[["state", "year"]], past["relative"])
print(model.summary().round(4))

# %%
# A forecast is a prediction for later rows. Its interval widens with the horizon. The model knows
# only past incomes, and gives all states one error variance, so it misses Wyoming's swings.
rows = future[["state", "year"]]
low, high = model.predict_interval(rows).T
future = future.assign(forecast=model.predict(rows), low=low, high=high)
print(f"Inside their 95% intervals: {future['relative'].between(low, high).mean():.0%}")

names = ["Massachusetts", "California", "Michigan", "Texas", "Wyoming", "Mississippi"]
figure, axes = plt.subplots(2, 3, figsize=(9, 5), sharex=True, layout="constrained")
for ax, name in zip(axes.flat, names, strict=True):
    (state,) = wide.index[wide["Name"] == name]
    seen, ahead = table[table["state"] == state], future[future["state"] == state]
    ends = 100 * np.exp(ahead[["low", "high"]].to_numpy().T)
    ax.plot(seen["year"], 100 * np.exp(seen["relative"]), ".", color="0.2", label="observed")
    ax.plot(ahead["year"], 100 * np.exp(ahead["forecast"]), label="forecast")
    ax.fill_between(ahead["year"], *ends, alpha=0.2, linewidth=0, label="95% interval")
    ax.set_title(name)
figure.supylabel("income, % of the states' average", fontsize="medium")
figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
plt.show()
