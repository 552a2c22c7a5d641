"""
House prices with a field, curves and varying slopes
====================================================

Predict the prices of houses in Lucas County, Ohio, from 2,000 other sales. Then map what the
place adds to a price, and where living area is worth the most.
"""

import matplotlib.pyplot as plt
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import train_test_split

from sklearn_spatial_bayes import SpatialFieldINLA
from sklearn_spatial_bayes.datasets import load_house_sales
from sklearn_spatial_bayes.plot import EffectDisplay, SurfaceDisplay

sales = load_house_sales()
X = sales.data.assign(x=sales.data["x"] / 1000, y=sales.data["y"] / 1000)  # kilometres
X_train, X_test, y_train, y_test = train_test_split(
    X, sales.target, train_size=2000, test_size=2000, random_state=0
)

curves = ["age", "loglotsize", "logTLA"]
model = SpatialFieldINLA(coords=["x", "y"], smooth=curves, vary=["logTLA"]).fit(X_train, y_train)
boosting = HistGradientBoostingRegressor(max_iter=500, learning_rate=0.05, early_stopping=True)
boosting.set_params(random_state=0).fit(X_train, y_train)
print(f"Held-out R² of the field: {model.score(X_test, y_test):.3f}")
print(f"Held-out R² of boosting:  {boosting.score(X_test, y_test):.3f}")

low, high = model.predict_interval(X_test).T
print(f"Share of held-out prices in the 95% intervals: {y_test.between(low, high).mean():.3f}")

# %%
# The field is what the place adds to the log price. The slope of ``logTLA`` is the percentage
# that a price gains with 1% more living area. Places far from every sale are blank.
_, axes = plt.subplots(2, 2, figsize=(11, 6.5), sharex=True, sharey=True, layout="constrained")
for row, name in zip(axes, [None, "logTLA"], strict=True):
    SurfaceDisplay.from_estimator(model, name, ax=row[0])
    SurfaceDisplay.from_estimator(model, name, value="sd", ax=row[1], cmap="magma")
for ax in axes.flat:
    ax.label_outer()
plt.show()

# %%
# Each curve includes its covariate's line. ``age`` is in centuries.
_, axes = plt.subplots(1, 3, figsize=(11, 3.2), sharey=True, layout="constrained")
for ax, name in zip(axes, curves, strict=True):
    EffectDisplay.from_estimator(model, name, ax=ax)
plt.show()
