"""
A curve, and a value for each town
==================================

In Boston, let the effect of nitric oxides be any smooth curve. Then give each town an
effect of its own.
"""

import matplotlib.pyplot as plt

from sklearn_spatial_bayes import SpatialErrorINLA, SpatialLagXINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.diagnostics import bayes_factor, residual_moran
from sklearn_spatial_bayes.effects import IID, RandomWalk
from sklearn_spatial_bayes.plot import EffectDisplay

boston = load_boston_tracts()
X, y = boston.data.drop(columns=["B", "NOX2"]).join(boston.frame["NOX"]), boston.target

_, ax = plt.subplots(layout="constrained")
for label, estimator in {"error": SpatialErrorINLA, "SLX": SpatialLagXINLA}.items():
    model = estimator(weights=boston.weights, effects=[RandomWalk("NOX")]).fit(X, y)
    EffectDisplay.from_estimator(model, "NOX", ax=ax, label=label)
    print(label, residual_moran(model))
ax.legend()
plt.show()

# %%
# The SLX model has the neighbours' covariates, but takes the errors to be independent. Moran's test
# shows that they are not, so its band is too narrow. The towns are added to the error model.
plain = SpatialErrorINLA(weights=boston.weights).fit(X, y)
towns = SpatialErrorINLA(weights=boston.weights, effects=[IID("TOWN")])
towns.fit(X.join(boston.frame["TOWN"]), y)
print(towns.summary().loc[["lambda", "sigma2", "sigma2_TOWN"]].round(4))
print(f"Log Bayes factor for towns: {bayes_factor(towns, plain, log=True):.1f}")
EffectDisplay.from_estimator(towns, "TOWN")
plt.show()
