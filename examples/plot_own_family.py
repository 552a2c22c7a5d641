"""
A family of your own
====================

How long does a water pipe last? Lifetimes often follow a Weibull distribution, which is not among
the built-in families. The pipes here are simulated: 300 of them in 20 districts. Acid soil
shortens their lives, and the Weibull's shape is 3.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sklearn_spatial_bayes import SpatialINLA, families
from sklearn_spatial_bayes.effects import IID
from sklearn_spatial_bayes.plot import MarginalDisplay

rng = np.random.default_rng(0)
pipes = pd.DataFrame({"acidity": rng.uniform(0, 3, 300), "district": rng.integers(0, 20, 300)})
log_scale = 4 - 0.3 * pipes["acidity"] + rng.normal(0, 0.2, 20)[pipes["district"]]
years = np.exp(log_scale) * rng.weibull(3, 300)


# %%
# Write a function from a row's latent value, ``eta``, to a SciPy distribution. Its other arguments
# are the family's parameters, and each needs a prior.
def weibull(eta, shape):
    return stats.weibull_min(shape, scale=np.exp(eta))


family = families.Custom(weibull, shape=stats.lognorm(1, scale=2))
model = SpatialINLA(model="effects", family=family, effects=[IID("district")]).fit(pipes, years)
print(model.summary().round(2))

# %%
# The fit works like any other. Its criteria compare with a built-in family's, and higher is better.
other = SpatialINLA(model="effects", family="lognormal", effects=[IID("district")])
other.fit(pipes, years)
print(f"Leave-one-out score: Weibull {model.loo_:.1f}, log-normal {other.loo_:.1f}")

new = pd.DataFrame({"acidity": np.linspace(0, 3, 30), "district": 20})  # one not yet seen
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
MarginalDisplay.from_estimator(model, "shape", ax=left)
right.plot(pipes["acidity"], years, ".", color="0.6", markersize=4)
right.plot(new["acidity"], model.predict(new), label="mean, in a new district")
right.fill_between(new["acidity"], *model.predict_interval(new).T, alpha=0.2, label="95% interval")
right.set(xlabel="acidity", ylabel="lifetime, in years")
right.legend(frameon=False)
plt.show()
