"""
Boston's censored tracts
========================

For 16 tracts, the census gives the house value only as "at least $50,000". Gómez-Rubio, Bivand and
Rue treat those values as missing, and predict them. A Tobit model also uses the lower bound.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_spatial_bayes import SpatialLagINLA, SpatialTobitINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.diagnostics import compare

boston = load_boston_tracts()
X, censored = boston.data.drop(columns="B"), boston.target.isna()
lag = SpatialLagINLA(weights=boston.weights).fit(X, boston.target)
centre, ends = np.exp(lag.predict(X[censored])), np.exp(lag.predict_interval(X[censored]))

_, ax = plt.subplots(layout="constrained")
ax.errorbar(centre, range(16), xerr=np.abs(ends.T - centre), fmt="o")
ax.axvline(50, color="0.5", linestyle="--")
ax.set(yticks=range(16), yticklabels=boston.frame["TOWN"][censored])
ax.set_xlabel("predicted value, with its 95% interval ($1,000)")
plt.show()

# %%
# The tracts of central Boston are far dearer than their covariates suggest. Once the Tobit
# model has to account for them, its sigma2 is larger.
tobit = SpatialTobitINLA(weights=boston.weights, right=np.log(50))
tobit.fit(X, np.log(boston.frame["CMEDV"]))
print(compare({"missing": lag, "Tobit": tobit}, spread="sd", criteria=[]))
