"""
From polygons and a formula to a table of impacts
=================================================

What do income and housing do to crime in a neighbourhood of Columbus, and in those around it? The
shapefile is that of Anselin (1988), which libpysal installs. This needs the extras ``[geo]``,
``[formula]`` and ``[plot]``.
"""

import geopandas as gpd
import libpysal
import matplotlib.pyplot as plt
import numpy as np

from sklearn_spatial_bayes import SpatialLagINLA, make_spatial_pipeline
from sklearn_spatial_bayes.preprocessing import Formula

columbus = gpd.read_file(libpysal.examples.get_path("columbus.shp"))
X = columbus[["INC", "HOVAL", "geometry"]].assign(area=np.where(columbus.CP, "core", "periphery"))
formula = Formula("np.log(INC) + HOVAL + I(HOVAL**2) + area")
model = make_spatial_pipeline(formula, SpatialLagINLA(weights="queen")).fit(X, columbus.CRIME)
print(model.summary().round(3))

# %%
# The formula turned the house value into two columns, and income into its log. With ``inputs``,
# each gets one impact: the change in crimes per 1,000 households when it rises by $1,000. The
# impact of ``area`` compares the periphery with the core.
print(model.impacts(inputs=X).round(2))

# %%
# Because of the log, $1,000 more matters most where incomes are low.
impact = model.impacts(per_region=True, inputs=X)["total", "INC"]
ax = columbus.assign(impact=impact).plot("impact", legend=True, edgecolor="white")
ax.set_title("Change in crimes per 1,000 households, if all incomes rise by $1,000")
ax.set_axis_off()
plt.show()
