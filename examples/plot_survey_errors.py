"""
A covariate with published standard errors
==========================================

Surveys publish each tract's estimate with a standard error, and suppress some. Taken at face value,
such a column gets too small a slope. Here the survey is simulated from Boston's share of
lower-status residents, so that the fit to the true values can be shown beside it.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_spatial_bayes import SpatialLagINLA
from sklearn_spatial_bayes.datasets import load_boston_tracts
from sklearn_spatial_bayes.diagnostics import compare
from sklearn_spatial_bayes.effects import Uncertain

boston, rng = load_boston_tracts(), np.random.default_rng(0)
true, y = boston.data[["logLSTAT", "CRIM"]], boston.target
survey = true.assign(se=rng.uniform(0.1, 0.6, len(true)))
survey["logLSTAT"] += survey.se * rng.normal(size=len(true))
survey.loc[survey.se > 0.55, "logLSTAT"] = np.nan

model = SpatialLagINLA(weights=boston.weights, effects=[Uncertain("logLSTAT", sd="se")])
filled = survey.drop(columns="se").fillna(survey.mean())
models = {
    "true values": SpatialLagINLA(weights=boston.weights).fit(true, y),
    "at face value": SpatialLagINLA(weights=boston.weights).fit(filled, y),
    "Uncertain": model.fit(survey, y),
}
print(compare(models, criteria=[], digits=2))

# %%
# The fit also estimates the true values, from the neighbours, the other covariates and the prices.
_, axes = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
estimates = {"survey": survey.logLSTAT, "posterior mean": model.effect("logLSTAT")["mean"]}
for ax, (name, values) in zip(axes, estimates.items(), strict=True):
    ax.scatter(true.logLSTAT, values, s=8)
    ax.axline((2, 2), slope=1, color="black", linewidth=1)
    ax.set(xlabel="true value", ylabel=name)
plt.show()
