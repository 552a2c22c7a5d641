"""
Turnout in Italy: two modes
===========================

The combined model of Gómez-Rubio, Bivand and Rue (2020), on the 2001 election data of Ward
and Gleditsch, *Spatial Regression Models* (2008), which the book's website publishes. The
CSV needs the columns ``TURNOUT01``, ``GDPCAP``, and ``x`` and ``y`` in metres. Run
``python examples/turnout.py turnout.csv``.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats
from sklearn.neighbors import radius_neighbors_graph

from sklearn_spatial_bayes import SpatialCombinedINLA
from sklearn_spatial_bayes.plot import JointDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="the districts, as CSV")
districts = pd.read_csv(parser.parse_args().path)
districts["logGDPCAP"] = np.log(districts["GDPCAP"])

model = SpatialCombinedINLA(
    weights=radius_neighbors_graph(districts[["x", "y"]], 50_000),
    coef_precision=1e-3,
    precision_prior=stats.gamma(0.01, scale=100),
)

# %%
# Without covariates rho and lambda can swap roles, and the fit warns of two modes.
_, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, columns in zip(axes, ([], ["logGDPCAP"]), strict=True):
    print(model.fit(districts[columns], districts["TURNOUT01"]).summary().round(3))
    JointDisplay.from_estimator(model, ax=ax).ax_.set_title(", ".join(["intercept", *columns]))
plt.show()
