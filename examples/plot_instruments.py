"""
An endogenous covariate
=======================

Does spending on roads raise a county's growth? Counties that expect to grow also spend more, so
the ordinary slope is too large. A grant that is allotted by lot moves spending and nothing else,
which makes it an instrument. The data are simulated, with a true slope of 0.5.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from sklearn_spatial_bayes import SpatialIVINLA, SpatialLagINLA
from sklearn_spatial_bayes.diagnostics import compare

rng, n = np.random.default_rng(0), 1500
counties = pd.DataFrame(rng.normal(size=(n, 2)), columns=["schooling", "grant"])
counties[["east", "north"]] = places = rng.random((n, 2))
prospects = rng.normal(size=n)  # which nobody records
counties["roads"] = counties.grant + prospects + rng.normal(size=n)
local = 0.5 * counties.roads + counties.schooling + prospects
neighbours, growth = KDTree(places).query(places, 7)[1][:, 1:], local.to_numpy()
for _ in range(30):
    growth = local.to_numpy() + 0.4 * growth[neighbours].mean(axis=1)

where = {"coords": ["east", "north"], "n_neighbors": 6}
models = {
    "ordinary": SpatialLagINLA(**where).fit(counties.drop(columns="grant"), growth),
    "instrumented": SpatialIVINLA(endogenous=["roads"], instruments=["grant"], **where),
}
model = models["instrumented"].fit(counties, growth)
print(compare(models, impacts=True, criteria=[], digits=2))

# %%
# A first-stage F well above 10 says that the instruments are strong. A p-value that is not small
# says that they agree with each other.
print(model.first_stage_.round(0))
print(f"over-identification: p = {model.overidentification_.pvalue:.2f}")

slopes = np.linspace(0.3, 1.0, 300)
for name, fitted in models.items():
    plt.plot(slopes, fitted.marginal("roads").pdf(slopes), label=name)
plt.axvline(0.5, color="black", linestyle=":", label="truth")
plt.gca().set(xlabel="slope of roads", ylabel="posterior density")
plt.legend()
plt.show()
