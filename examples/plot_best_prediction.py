"""
The best prediction of prices, with intervals
=============================================

A blend averages a spatial model with boosted trees. This one is fitted to 3,000 house sales in
Lucas County, Ohio, and predicts 3,000 others. A tenth of the lot sizes are set to NaN, to show
that a blend accepts missing values.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import train_test_split

from sklearn_spatial_bayes import BlendRegressor, SpatialFieldINLA
from sklearn_spatial_bayes.datasets import load_house_sales

house = load_house_sales()
table = house.data.copy()
table.loc[table.index[::10], "loglotsize"] = np.nan
X, new, y, truth = train_test_split(
    table, house.target, train_size=3000, test_size=3000, random_state=0
)
blend = BlendRegressor(SpatialFieldINLA(coords=["x", "y"])).fit(X, y)
low, high = blend.predict_interval(new, level=0.9).T
print(
    f"held-out R²: {blend.score(new, truth):.3f}, with a weight of {blend.weight_:.2f} on the trees"
)
print(f"prices inside their 90% interval: {truth.between(low, high).mean():.1%}")

# %%
# The response is the log price, so the exponential of an interval is one in dollars.
predicted = np.exp(blend.predict(new)) / 1000
shown = np.argsort(predicted)[::30]
_, ax = plt.subplots(layout="constrained")
ends = np.exp([low[shown], high[shown]]) / 1000
ax.vlines(predicted[shown], *ends, color="lightsteelblue", label="90% interval")
ax.scatter(predicted[shown], np.exp(truth.iloc[shown]) / 1000, s=10, zorder=3, label="sale")
ax.set(xscale="log", yscale="log", xlabel="predicted price, $1,000", ylabel="price, $1,000")
ax.legend()
plt.show()
