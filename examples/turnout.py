"""
Turnout in Italy: two modes
===========================

The combined model of Gómez-Rubio, Bivand and Rue (2020), on the 2001 election data of Ward
and Gleditsch, *Spatial Regression Models* (2008). That book's website publishes the districts and
their neighbours. Save the districts as CSV, with ``TURNOUT01`` and ``GDPCAP``. Save the links as
CSV too, with the 0-based row numbers ``focal`` and ``neighbor``. Then run
``python examples/turnout.py turnout.csv turnout_50km.csv``.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse, stats

from sklearn_spatial_bayes import SpatialCombinedINLA
from sklearn_spatial_bayes.plot import JointDisplay

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("path", help="the districts, as CSV")
parser.add_argument("links", help="their neighbours, as CSV")
paths = parser.parse_args()
districts, links = pd.read_csv(paths.path), pd.read_csv(paths.links)
entries = np.ones(len(links)), (links["focal"], links["neighbor"])
districts["logGDPCAP"] = np.log(districts["GDPCAP"])

model = SpatialCombinedINLA(
    weights=sparse.csr_array(entries, shape=(len(districts),) * 2),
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
