"""
What if the air were cleaner?
=============================

Cut nitric oxides by a fifth in Cambridge alone. The reduced form gives the change in prices
there, and what spills over to other tracts.
"""

import matplotlib.pyplot as plt
from matplotlib.colors import LogNorm

from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.plot import ImpactDisplay, MapDisplay

boston = load_boston_tracts()
X, cambridge = boston.data.drop(columns="B"), boston.frame["TOWN"] == "Cambridge"
model = SpatialLagINLA(weights=boston.weights).fit(X, boston.target)

cleaner = X.assign(NOX2=X["NOX2"].mask(cambridge, 0.8**2 * X["NOX2"]))
gain = 100 * (model.predict(cleaner, kind="reduced_form") - model.predict(X, kind="reduced_form"))
print(f"Cambridge's tracts gain {gain[cambridge].mean():.1f}% on average.")
print(f"{gain[~cambridge].sum() / gain.sum():.0%} of the whole gain falls outside it.")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
ImpactDisplay.from_estimator(model, ["NOX2", "logDIS", "logRAD", "logLSTAT"], ax=left)
near = (boston.frame["DIS"] < 4.5).to_numpy()
places = boston.frame.loc[near, ["LON", "LAT"]]
MapDisplay(places, gain[near], "gain in price, %").plot(
    right, cmap="YlGnBu", norm=LogNorm(0.01, 15, clip=True), edgecolors="0.6", linewidths=0.3
)
right.collections[-1].colorbar.set_ticks([0.01, 0.1, 1, 10], labels=["0.01", "0.1", "1", "10"])
left.set_xlabel("impact of one unit on the log price")
right.set_title("If Cambridge alone had cleaner air", fontsize="medium")
plt.show()
